"""Opening a stored run as DataFrames."""

import io
import tomllib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.errors import InputError
from cosim.results import columns
from cosim.results.folders import read_manifest
from cosim.results.summary import Summary
from cosim.system.spreadsheets import unescape

_TEXT = ("scheduler", "vehicle", "role", "partner", "scenario", "compared_to", "metric")


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """One run: the tables of its folder, its `run.json` as `info`, and its resolved scenario."""

    summary: pd.DataFrame
    periods: pd.DataFrame
    vehicles: pd.DataFrame
    info: dict[str, Any]
    scenario: dict[str, Any]
    folder: Path | None = None

    def __repr__(self) -> str:
        shown = self.summary[["scheduler", "predicted_mbps", "realized_mbps", "gain_pct", "edge_mbps"]]
        return f"Run of {self.info['scenario']}: {self.info['status']}, {self.info['periods']} periods\n{shown}"


def load_run(folder: Path) -> Run:
    info = read_manifest(folder / "run.json")
    with reporting_damage(folder):
        scenario = tomllib.loads((folder / "scenario.toml").read_text(encoding="utf-8-sig"))
        periods, vehicles = (read_growing(folder, name, info) for name in ("periods.csv", "vehicles.csv"))
        # A run that was killed, or is still going, has no summary yet.
        unsummed = info["status"] == "running"
        summary = read_table(io.StringIO(_sum_up(periods, vehicles, scenario)) if unsummed else folder / "summary.csv")
    return Run(summary, periods, vehicles, info, scenario, folder)


@contextmanager
def reporting_damage(folder: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{folder}: a file is missing or damaged ({type(error).__name__}: {error}).") from error


def read_growing(folder: Path, name: str, info: dict[str, Any], most_rows: int | None = None) -> pd.DataFrame:
    """The rows of finished periods. Any later ones, whole or torn, are ignored."""
    rows = min(info["rows"][name], most_rows or info["rows"][name])
    header = columns.GROWING[name]
    frame = read_table(folder / name if rows else io.StringIO(columns.table(header, [])), rows)
    if len(frame) < rows or not set(header) <= set(frame.columns):
        raise InputError(f"{folder / name} has lost rows or columns since it was written. Restore it, or rerun.")
    return frame


def read_table(source: Path | io.StringIO, rows: int | None = None, more_text: Collection[str] = ()) -> pd.DataFrame:
    """A table of ours. Text comes back as it went in: `007`, `NA` and `=1` included."""
    text = [*_TEXT, *more_text]
    frame = pd.read_csv(
        source,
        nrows=rows,
        dtype=dict.fromkeys(text, str),
        keep_default_na=False,
        na_values=[""],
        encoding_errors="replace",
    )
    for name in frame.columns.intersection(text):
        frame[name] = frame[name].fillna("")
        if escaped := [value for value in frame[name].unique() if value != unescape(value)]:
            frame[name] = frame[name].mask(frame[name].isin(escaped), frame[name].map(unescape))
    return frame


def _sum_up(periods: pd.DataFrame, vehicles: pd.DataFrame, scenario: dict[str, Any]) -> str:
    summary, at = Summary(scenario["schedulers"], scenario["period_s"]), 0
    ids, realized, noncoop = (vehicles[name].tolist() for name in ("vehicle", "realized_bits", "noncoop_bits"))
    for record in periods.to_dict("records"):
        members = slice(at, at := at + record["vehicles"])
        summary.add(
            {str(key): value for key, value in record.items()},
            ids[members],
            realized[members],
            noncoop[members],
        )
    return columns.table(columns.SUMMARY, summary.rows())
