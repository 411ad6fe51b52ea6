"""The report of the paper's study."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from cosim.plugins.code import Code
from cosim.report.figures import paper as figures
from cosim.report.figures.chart import Content
from cosim.report.figures.looks import chosen_looks
from cosim.results.columns import Row
from cosim.results.folders import read_manifest
from cosim.results.kinds import scheduler_kinds
from cosim.results.stored_tables import read_table, reporting_damage
from cosim.studies.paper.claims import PRESETS, SEARCHES, few_drops_warnings, judge
from cosim.studies.paper.experiments import DROP_COLUMNS


def content(folder: Path, schedulers: Sequence[str] | None) -> Content:
    """What the report of the study in `folder` shows, of these schemes or with None of all."""
    info = read_manifest(folder / "paper.json")
    # This study runs only built-in schedulers, under their own names.
    kinds = scheduler_kinds(Code(), figures.SCHEMES)
    looks = chosen_looks(figures.SCHEMES, schedulers, {"scheduler_kinds": kinds})
    with reporting_damage(folder):
        drops = read_table(folder / "drops.csv", DROP_COLUMNS, more_text=("experiment", "preset"))
        charts = list(figures.charts(drops, looks))
        claims = judge(drops)
    rows_per_claim = len(PRESETS) * len(SEARCHES)
    fields = {
        "title": "The paper's experiments, claim by claim",
        "info": info,
        "warnings": few_drops_warnings(info.get("drops")),
        "claims": [claims[first : first + rows_per_claim] for first in range(0, len(claims), rows_per_claim)],
        "verdicts": {preset: _count_verdicts(claims, preset) for preset in PRESETS},
    }
    return Content(fields=fields, charts=charts, labels=[])


def _count_verdicts(claims: list[Row], preset: str) -> Counter[str]:
    """How many claims got each verdict under this radio, with the full search."""
    return Counter(row["verdict"] for row in claims if row["preset"] == preset and row["search"] == "all")
