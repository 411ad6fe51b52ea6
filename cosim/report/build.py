"""From a folder to its report.html and figures/."""

import base64
import hashlib
import importlib
from collections.abc import Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
from markupsafe import Markup

from cosim.errors import InputError
from cosim.processes.forked import in_forks
from cosim.report.figures.chart import Chart, render, render_something
from cosim.report.figures.style import add_fonts_for, house_style, read_style
from cosim.report.script import page_script
from cosim.results import metrics
from cosim.results.figure_names import report_files
from cosim.results.folders import MANIFESTS, read_manifest
from cosim.results.ledger import Ledger, replace_files
from cosim.results.relaying_words import relaying_in_words

_PAGE_FOLDER = Path(__file__).with_name("page")
_RUN_TEMPLATES = ("run.html", "base.html", "parts.html", "answer.html", "replay.html", "trips.html")
_STYLE_SHEETS = ("report.css", "studies.css")
# The pages of kept runs are written in batches of this many, since each can take several MB of memory.
_PAGES_AT_ONCE = 40


class Report(NamedTuple):
    """A report that has been written."""

    page: Path
    warnings: list[str]
    """About the report itself, and not about the results."""


def manifest_in(folder: Path) -> str:
    """The name of the folder's manifest, such as "run.json". Raises InputError if it has no readable one."""
    if (folder / "import.json").is_file():
        raise InputError(f"{folder} holds a map, and no results. Run its scenario.toml first.")
    for name in MANIFESTS:
        if (folder / name).is_file():
            read_manifest(folder / name)
            return name
    raise InputError(f"{folder} has no run.json, sweep.json, place.json or paper.json. Name a folder that cosim wrote.")


def build_report(
    folder: Path, schedulers: Sequence[str] | None = None, style: Path | None = None, may_fork: bool = False
) -> Report:
    """Draw the page and the figures of a run, a sweep, a placement or the paper's study.

    All figures are drawn before anything is written. Figures of an earlier report that this one lacks are removed.

    Parameters
    ----------
    folder : Path
        A folder that cosim wrote, and that the caller has claimed.
    schedulers : sequence of str, optional
        The labels of those to show. By default all.
    style : Path, optional
        A `.mplstyle` file, which applies on top of our own style.
    may_fork : bool
        Whether this process is cosim's own, so that it may fork to draw on all cores.
    """
    manifest = manifest_in(folder)
    kind = manifest.removesuffix(".json")
    possible_files = set(report_files(manifest))
    Ledger(folder).refuse_clashes(possible_files)
    with house_style(read_style(style) if style else {}):
        content = _page_module(kind).content(folder, schedulers)
        warnings = _font_warnings(missing_letters=add_fonts_for(content.labels))
        drawn = _draw_all(content.charts, style, may_fork)

    files = {}
    gallery = []
    for chart in content.charts:
        for ending, data in drawn[chart.name].items():
            files[f"figures/{chart.name}.{ending}"] = data
        gallery.append(chart._asdict() | {"png": base64.b64encode(drawn[chart.name]["png"]).decode()})
    _write_run_pages(folder, manifest, content.linked_runs, may_fork)
    shared_fields = {"figures": gallery, "figure_warnings": warnings, "back": _link_to_sweep(folder)}
    files["report.html"] = _page(kind, content.fields | shared_fields)
    replace_files(folder, manifest, files, outdated=possible_files)
    return Report(page=folder / "report.html", warnings=warnings)


def get_ready() -> None:
    """Load all that a run's report will need. This takes seconds, which can be spent while SUMO warms up."""
    _page_module("run")
    for name in _RUN_TEMPLATES:
        _environment().get_template(name)
    with house_style({}):
        render_something()


def _page_module(kind: str) -> Any:
    """The module whose `content` fills this kind of page. Only that one is imported, since each is slow to load."""
    return importlib.import_module(f"cosim.report.{kind}_page")


def _font_warnings(missing_letters: str) -> list[str]:
    if not missing_letters:
        return []
    return [
        f"No installed font has the letters {missing_letters}, so the figures show boxes for them. Install one, such "
        "as Noto, empty Matplotlib's font cache, and build the report again; or change the labels."
    ]


def _draw_all(charts: list[Chart], style: Path | None, may_fork: bool) -> dict[str, dict[str, bytes]]:
    """By the name of each chart, its files by their endings."""
    # The largest start first, so that no core is left with one of them at the end.
    by_size = sorted(charts, key=lambda chart: -len(chart.table))
    try:
        drawn = in_forks([partial(render, chart) for chart in by_size], may_fork)
    except (RuntimeError, ValueError, OSError) as error:
        if style is None:
            raise
        raise InputError(f"{style}: Matplotlib cannot draw with this style. {error}") from error
    return {chart.name: files for chart, files in zip(by_size, drawn, strict=True)}


def _write_run_pages(folder: Path, manifest: str, names: Sequence[str], may_fork: bool) -> None:
    """Give a page to each of these run folders within `folder`."""
    for first in range(0, len(names), _PAGES_AT_ONCE):
        batch = names[first : first + _PAGES_AT_ONCE]
        pages = in_forks([partial(_plain_run_page, folder / name) for name in batch], may_fork)
        replace_files(folder, manifest, {f"{name}/report.html": page for name, page in zip(batch, pages, strict=True)})


def _plain_run_page(folder: Path) -> bytes:
    """The page of a run that a sweep has kept. It has no figures, which would take too long for them all."""
    with house_style({}):
        content = _page_module("run").content(folder, None)
    return _page("run", content.fields | {"figures": [], "figure_warnings": [], "back": _link_to_sweep(folder)})


def _link_to_sweep(folder: Path) -> str | None:
    """The address of the page of the sweep that has kept the run in `folder`. None for any other folder."""
    runs_folder = folder.resolve().parent
    is_kept = runs_folder.name == "runs" and (runs_folder.parent / "sweep.json").is_file()
    return "../../report.html" if is_kept else None


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_PAGE_FOLDER),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.filters |= {"fixed": metrics.fixed, "rate": metrics.rate}
    environment.globals["metrics"] = metrics
    environment.globals["relaying_in_words"] = relaying_in_words
    return environment


def _page(kind: str, fields: dict[str, Any]) -> bytes:
    """A whole page, with its styles and script inside it. The browser runs only the script that has this hash."""
    styles = "".join((_PAGE_FOLDER / name).read_text("utf-8") for name in _STYLE_SHEETS)
    script = page_script()
    script_hash = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    template = _environment().get_template(f"{kind}.html")
    html = template.render(**fields, styles=Markup(styles), script=Markup(script), script_hash=script_hash)
    return html.encode(errors="replace")
