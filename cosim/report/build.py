"""From a folder to its report.html and figures/."""

import base64
import hashlib
import shlex
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from cosim.errors import InputError
from cosim.paper.claims import COLUMNS
from cosim.paper.experiments import DROP_COLUMNS
from cosim.report.figures import paper as paper_figures
from cosim.report.figures import run as run_figures
from cosim.report.figures import sweep as sweep_figures
from cosim.report.figures.style import Drawn, house_style, looks, render
from cosim.report.replay import replay_data
from cosim.results.folders import MANIFESTS, read_manifest, write_whole
from cosim.results.load import load_run
from cosim.results.ownership import listed_files, refuse_clashes, relist
from cosim.results.report_files import MOST_GROUPS, report_files
from cosim.results.stored_tables import read_table, reporting_damage
from cosim.sweeps.load import load_study
from scheduler import SCHEDULERS
from scheduler.prediction import PREDICTORS

_PAGE = Path(__file__).with_name("page")
_MOST_ROWS = 2000


def manifest_in(folder: Path) -> str:
    for name in MANIFESTS:
        if (folder / name).is_file():
            read_manifest(folder / name)
            return name
    raise InputError(f"{folder} has no {', '.join(MANIFESTS[:-1])} or {MANIFESTS[-1]}. Name a folder that cosim wrote.")


def build_report(folder: Path) -> Path:
    manifest = manifest_in(folder)
    kind, names = manifest.removesuffix(".json"), report_files(manifest)
    refuse_clashes(folder, names)
    others = listed_files(folder) - set(names)
    relist(folder, manifest, [*others, *names])
    try:
        return _write_report(folder, kind)
    finally:
        relist(folder, manifest, [*others, *(name for name in names if (folder / name).exists())])


def _write_report(folder: Path, kind: str) -> Path:
    with house_style():
        content = {"run": _run, "sweep": _sweep, "paper": _paper}[kind](folder)
    pages = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_PAGE),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    pages.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    pages.filters["number"] = _number
    styles, script = ((_PAGE / name).read_text("utf-8") for name in ("report.css", "replay.js"))
    page = pages.get_template(f"{kind}.html").render(
        **content,
        styles=Markup(styles),
        script=Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        most_rows=_MOST_ROWS,
    )
    write_whole(folder, "report.html", page)
    return folder / "report.html"


def _number(value: float | None, digits: int = 1) -> str:
    return "\N{EN DASH}" if value is None or value != value else f"{value:z.{digits}f}"


def _save(folder: Path, figures: Iterable[Drawn]) -> list[dict[str, Any]]:
    """Write the figures' files, and return what the page needs to show them."""
    shown = []
    for name, caption, figure in figures:
        files = render(figure)
        for kind, content in files.items():
            write_whole(folder, f"figures/{name}.{kind}", content)
        picture = base64.b64encode(files["png"]).decode()
        shown.append({"name": name, "caption": caption, "png": picture, "wide": figure.get_figwidth() > 5})
    return shown


def _run(folder: Path) -> dict[str, Any]:
    run = load_run(folder)
    rows = run.summary.to_dict("records")
    real = [row for row in rows if row["scheduler"] != "hindsight" and row["realized_bits"]]
    with reporting_damage(folder):
        replay = replay_data(run, folder)
    repeat = ["python", "-m", "cosim", "--scenario", "scenario.toml"]
    if not set(names := run.scenario["schedulers"]) <= set(SCHEDULERS):
        repeat += [
            "--schedulers",
            ",".join(name if name in SCHEDULERS else f"YOUR_FILE.py:{name}" for name in names),
        ]
    if run.scenario["predictor"] not in PREDICTORS:
        repeat += ["--predictor", f"YOUR_FILE.py:{run.scenario['predictor']}"]
    return {
        "title": Path(run.info["scenario"]).name,
        "info": run.info,
        "scenario": run.scenario,
        "scenario_toml": (folder / "scenario.toml").read_text("utf-8"),
        "repeat": shlex.join(repeat),
        "rows": rows,
        "most": max(real, key=lambda row: row["realized_bits"], default=None),
        "best_edge": max(real, key=lambda row: row["edge_mbps"], default=None),
        "looks": looks(run.summary["scheduler"]),
        "figures": _save(folder, run_figures.draw(run)),
        "replay": replay,
    }


def _sweep(folder: Path) -> dict[str, Any]:
    study = load_study(folder)
    _, others = sweep_figures.axes_of(study)
    differences = study.differences[study.differences["metric"].isin(["realized_mbps", "gain_pct", "edge_mbps"])]
    scenarios = list(dict.fromkeys(run["scenario"] for run in study.info["runs"]))
    return {
        "title": f"Sweep of {', '.join(Path(name).name for name in scenarios)}",
        "info": study.info,
        "keys": ["scenario"] * (len(scenarios) > 1) + study.info["varied"],
        "rows": study.summary.to_dict("records"),
        "differences": differences.to_dict("records"),
        "looks": looks(study.summary["scheduler"]),
        "figures": _save(folder, sweep_figures.draw(study)),
        "all_drawn": len(study.summary[others].drop_duplicates()) <= MOST_GROUPS or not others,
    }


def _paper(folder: Path) -> dict[str, Any]:
    with reporting_damage(folder):
        drops, claims = (
            read_table(folder / "drops.csv", DROP_COLUMNS, more_text=("experiment", "preset")),
            read_table(folder / "claims.csv", COLUMNS, more_text=set(COLUMNS) - {"value"}),
        )
        drawn = list(paper_figures.draw(drops))
    for figure, data in drawn:
        write_whole(folder, f"figures/{figure.name}.csv", data.to_csv(index=False, lineterminator="\n"))
    return {
        "title": "The paper's experiments, claim by claim",
        "info": read_manifest(folder / "paper.json"),
        "claims": [rows.to_dict("records") for _, rows in claims.groupby("claim", sort=False)],
        "verdicts": claims["verdict"].value_counts().to_dict(),
        "figures": _save(folder, (figure for figure, _ in drawn)),
    }
