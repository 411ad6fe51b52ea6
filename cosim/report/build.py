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
from cosim.report.figures.chart import render, render_something
from cosim.report.figures.style import add_fonts_for, house_style, read_style
from cosim.results import metrics
from cosim.results.figure_names import report_files
from cosim.results.folders import MANIFESTS, read_manifest, write_whole
from cosim.results.ownership import listed_files, refuse_clashes, relist

_PAGE = Path(__file__).with_name("page")
_SCRIPTS = ("data.js", "map.js", "frame.js", "trip.js", "controls.js")


class Report(NamedTuple):
    page: Path
    warnings: list[str]


def manifest_in(folder: Path) -> str:
    for name in MANIFESTS:
        if (folder / name).is_file():
            read_manifest(folder / name)
            return name
    raise InputError(f"{folder} has no {', '.join(MANIFESTS[:-1])} or {MANIFESTS[-1]}. Name a folder that cosim wrote.")


def build_report(
    folder: Path, schedulers: Sequence[str] | None = None, style: Path | None = None, may_fork: bool = False
) -> Report:
    """All is drawn before anything is written. Figures of an earlier report that this one lacks are removed."""
    manifest = manifest_in(folder)
    possible = set(report_files(manifest))
    refuse_clashes(folder, possible)
    files, warnings = _files(folder, manifest, schedulers, style, may_fork)
    listed = listed_files(folder)
    relist(folder, manifest, listed | files.keys())
    for run in (folder / Path(name).parent for name in files if name.endswith("/report.html")):
        relist(run, "run.json", listed_files(run) | {"report.html"})
    for name, content in files.items():
        write_whole(folder, name, content)
    for name in listed & possible - files.keys():
        (folder / name).unlink(missing_ok=True)
    relist(folder, manifest, listed - possible | files.keys())
    return Report(folder / "report.html", warnings)


def get_ready() -> None:
    """Load all that a run's report will need. This takes seconds, which can be spent while SUMO warms up."""
    _page_module("run.json")
    _environment().get_template("run.html")
    with house_style({}):
        render_something()


def _page_module(manifest: str) -> Any:
    """Only the one that is needed is imported, since the others are slow to load."""
    return importlib.import_module(f"cosim.report.{manifest.removesuffix('.json')}_page")


def _files(
    folder: Path, manifest: str, schedulers: Sequence[str] | None, style: Path | None, may_fork: bool
) -> tuple[dict[str, bytes], list[str]]:
    with house_style(read_style(style) if style else {}):
        fields, charts, labels, linked_runs = _page_module(manifest).content(folder, schedulers)
        missing = add_fonts_for(labels)
        try:
            # The largest start first, so that no core is left with one of them at the end.
            by_size = sorted(charts, key=lambda chart: -len(chart.table))
            tasks = [partial(render, chart) for chart in by_size]
            drawn = in_forks(tasks, may_fork)
        except (RuntimeError, ValueError, OSError) as error:
            if style is None:
                raise
            raise InputError(f"{style}: Matplotlib cannot draw with this style. {error}") from error
    advice = (
        "Install one, such as Noto, empty Matplotlib's font cache, and build the report again; or change the labels."
    )
    warnings = [f"No installed font has the letters {missing}, so the figures show boxes for them. {advice}"] * bool(
        missing
    )
    files, figures = dict[str, bytes](), []
    rendered = {chart.name: own for chart, own in zip(by_size, drawn, strict=True)}
    for chart in charts:
        own = rendered[chart.name]
        files |= {f"figures/{chart.name}.{kind}": content for kind, content in own.items()}
        figures.append(chart._asdict() | {"png": base64.b64encode(own["png"]).decode()})
    pages = [partial(_plain_run_page, folder / name) for name in linked_runs]
    for name, page in zip(linked_runs, in_forks(pages, may_fork), strict=True):
        files[f"{name}/report.html"] = page
    page = _page(manifest.replace(".json", ".html"), fields | {"figures": figures, "figure_warnings": warnings})
    return files | {"report.html": page}, warnings


def _plain_run_page(folder: Path) -> bytes:
    with house_style({}):
        fields = _page_module("run.json").content(folder, None).fields
    return _page("run.html", fields | {"figures": [], "figure_warnings": []})


@cache
def _environment() -> jinja2.Environment:
    pages = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_PAGE), autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    pages.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    pages.filters |= {"fixed": metrics.fixed, "rate": metrics.rate}
    pages.globals["metrics"] = metrics
    return pages


def _page(template: str, fields: dict[str, Any]) -> bytes:
    script = "".join((_PAGE / name).read_text("utf-8") for name in _SCRIPTS)
    return (
        _environment()
        .get_template(template)
        .render(
            **fields,
            styles=Markup((_PAGE / "report.css").read_text("utf-8")),
            script=Markup(script),
            script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        )
        .encode(errors="replace")
    )
