"""The report of a placement."""

from collections.abc import Sequence
from pathlib import Path

from cosim.report.figures import place as figures
from cosim.report.figures.chart import Content
from cosim.report.figures.looks import chosen_looks
from cosim.report.ground import read_road_map
from cosim.results.stored_tables import reporting_damage
from cosim.studies.place.load import load_placement


def content(folder: Path, schedulers: Sequence[str] | None) -> Content:
    """What the report of the placement in `folder` shows, of these schedulers or with None of all."""
    found = load_placement(folder)
    info = found.info
    looks = chosen_looks(info["schedulers"], schedulers, info)
    looks = {name: look for name, look in looks.items() if name in info["answers"]}
    with reporting_damage(folder):
        charts = list(figures.charts(found, read_road_map(folder), looks)) if looks else []
        fields = {
            "title": f"Stations for {Path(info['scenario']).name}",
            "info": info,
            "sentences": found.sentences(list(looks)),
            "left_out": [name for name in info["answers"] if name not in looks],
            "looks": looks,
            "columns": found.shown_columns,
            "commands": [command for name, command in found.commands(Path()).items() if name in looks],
            "layouts": found.layouts[found.layouts["scheduler"].isin(list(looks))].to_dict("records"),
        }
    return Content(fields=fields, charts=charts, labels=list(looks))
