"""Opening a stored calibration."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.results.folders import read_manifest
from cosim.results.stored_tables import damaged, read_table, reporting_damage
from cosim.spreadsheets import unescape
from cosim.studies.calibrate import tables
from cosim.traffic.measurements.reading import typed

MANIFEST = "calibrate.json"


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """What `cosim.calibrate` found. It unpacks to `errors, predictions`.

    Attributes
    ----------
    errors : DataFrame
        The bias and the RMS error, in dB, for each `quantity`, `model` and way of holding points out.
    predictions : DataFrame
        The test's usable rows as they were given, with `predicted_rsrp_dbm` and `predicted_sinr_db`. With no test, they
        are those of the measurements, each predicted while its square was held out.
    stations : DataFrame
        How well the law fits each measured station, the worst first.
    points : DataFrame
        The rows of `predictions` on the map, with the plain model's values too.
    info : dict
        The content of `calibrate.json`.
    folder : Path or None
        Where all this is stored.
    """

    errors: pd.DataFrame
    predictions: pd.DataFrame
    stations: pd.DataFrame
    points: pd.DataFrame
    info: dict[str, Any]
    folder: Path | None = None

    def __iter__(self) -> Iterator[pd.DataFrame]:
        return iter((self.errors, self.predictions))

    def __repr__(self) -> str:
        return f"{' '.join(self.sentences())}\n{self.errors}"

    def sentences(self) -> list[str]:
        """The errors in words."""
        places = {"test": "On the test's rows", "squares": "On squares of 500 m that were held out"}
        rms_db = self.errors.set_index(["held_out", "quantity", "model"])["rms_db"].to_dict()
        found = []
        for held_out, place in places.items():
            parts = [
                f"from {rms_db[held_out, quantity, 'plain']:.1f} to {rms_db[held_out, quantity, 'measured']:.1f} dB in "
                f"{quantity.upper()}"
                for quantity in ("rsrp", "sinr")
                if (held_out, quantity, "measured") in rms_db
            ]
            if parts:
                found.append(f"{place}, the measurements take the RMS error {', and '.join(parts)}.")
        return found or ["No point could be held out, so the error is not known. Name other drives with --test."]


def load_calibration(folder: Path) -> Calibration:
    """Open the folder that `calibrate` wrote. One that did not finish has empty tables."""
    info = read_manifest(folder / MANIFEST)
    lacks = () if info["status"] == "complete" else tables.FILES
    return Calibration(
        errors=read_table(folder / "errors.csv", tables.ERRORS, more_text=tables.ERRORS[:3], lacks=lacks),
        predictions=pd.DataFrame(columns=tables.PREDICTED) if lacks else _predictions(folder / "predictions.csv"),
        stations=read_table(folder / "stations.csv", tables.STATIONS, more_text=["id"], lacks=lacks),
        points=read_table(folder / "points.csv", tables.POINTS, lacks=lacks),
        info=info,
        folder=folder,
    )


def _predictions(path: Path) -> pd.DataFrame:
    """Its columns are the user's own, so their types follow from what they hold."""
    with reporting_damage(path):
        fields = pd.read_csv(path, dtype=str, keep_default_na=False, encoding_errors="replace")
        table = pd.DataFrame({unescape(name): typed(fields[name]) for name in fields.columns})
        for name in tables.PREDICTED:
            if name not in table:
                raise damaged(path, f"it has no column {name}")
            table[name] = pd.to_numeric(table[name]).astype(float)
    return table
