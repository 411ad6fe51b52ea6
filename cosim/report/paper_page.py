"""The report of the paper's study."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from cosim.report.figures import paper as figures
from cosim.report.figures.chart import Content, chosen_looks
from cosim.results.folders import read_manifest
from cosim.results.stored_tables import read_table, reporting_damage
from cosim.studies.paper.claims import PRESETS, SEARCHES, few_drops_warnings, judge
from cosim.studies.paper.experiments import DROP_COLUMNS


def content(folder: Path, schedulers: Sequence[str] | None) -> Content:
    info, looks = read_manifest(folder / "paper.json"), chosen_looks(figures.SCHEMES, schedulers)
    with reporting_damage(folder):
        drops = read_table(folder / "drops.csv", DROP_COLUMNS, more_text=("experiment", "preset"))
        charts = list(figures.charts(drops, looks))
        claims = judge(drops)
    each = len(PRESETS) * len(SEARCHES)
    fields = {
        "title": "The paper's experiments, claim by claim",
        "info": info,
        "warnings": few_drops_warnings(info.get("drops")),
        "claims": [claims[at : at + each] for at in range(0, len(claims), each)],
        "verdicts": Counter(row["verdict"] for row in claims).most_common(),
    }
    return Content(fields, charts, [])
