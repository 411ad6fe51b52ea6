"""The report of a calibration."""

from collections.abc import Sequence
from pathlib import Path

from cosim.errors import InputError
from cosim.report.figures import calibrate as figures
from cosim.report.figures.chart import Content
from cosim.results.stored_tables import reporting_damage
from cosim.studies.calibrate.load import load_calibration

_WORST_STATIONS = 10
# A station with fewer rows than this may fit badly by chance.
_LEAST_ROWS = 10


def content(folder: Path, schedulers: Sequence[str] | None) -> Content:
    """What the report of the calibration in `folder` shows."""
    if schedulers:
        raise InputError(f"{folder} holds a calibration, which has no schedulers. Leave --schedulers out.")
    found = load_calibration(folder)
    with reporting_damage(folder):
        worst = found.stations[found.stations["rows"] >= _LEAST_ROWS].nlargest(_WORST_STATIONS, "rms_db")
        fields = {
            "title": f"The radio against measurements, for {found.info['sites']}",
            "info": found.info,
            "sentences": found.sentences(),
            "errors": found.errors.to_dict("records"),
            "worst": worst.to_dict("records"),
            "least_rows": _LEAST_ROWS,
        }
        charts = list(figures.charts(found, worst)) if len(found.points) else []
    return Content(fields=fields, charts=charts, labels=[])
