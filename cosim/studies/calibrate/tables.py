"""The tables that `calibrate` writes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cosim.results import columns
from cosim.simulation.measured import Campaign
from cosim.traffic.measurements.matching import Matched
from cosim.traffic.measurements.reading import Measurements, rows_as_given
from scheduler.arrays import length
from scheduler.radio.measured.held_out import MOST_POINTS, error_of
from scheduler.radio.measured.lattice import Maps
from scheduler.radio.measured.points import Points, Predicted, best_sectors, expected

ERRORS = ("quantity", "model", "held_out", "rows", "bias_db", "rms_db")
PREDICTED = ("predicted_rsrp_dbm", "predicted_sinr_db")
POINTS = ("x_m", "y_m", "rsrp_dbm", "sinr_db", "plain_rsrp_dbm", "plain_sinr_db", *PREDICTED)
STATIONS = ("id", "x_m", "y_m", "carrier_ghz", "rows", "distance_m", "bias_db", "rms_db")
FILES = ("errors.csv", "predictions.csv", "points.csv", "stations.csv")
_DECIMALS = 2


class Trial(NamedTuple):
    """Points that were held out, and what each model says of them. That is NaN for a point that was not predicted."""

    held_out: str
    """ "test" or "squares"."""
    points: Points
    plain: Predicted
    measured: Predicted


def errors_text(trials: Sequence[Trial]) -> str:
    """`errors.csv`. Both models are judged on the same rows, and a quantity with none is left out."""
    rows = []
    for quantity, field in (("rsrp", "rsrp_dbm"), ("sinr", "sinr_db")):
        for trial in trials:
            for model, predicted in (("plain", trial.plain), ("measured", trial.measured)):
                error = error_of(getattr(predicted, field), getattr(trial.points, field))
                if error.rows:
                    figures = (error.rows, round(error.bias_db, 3) + 0.0, round(error.rms_db, 3))
                    rows.append(dict(zip(ERRORS, (quantity, model, trial.held_out, *figures), strict=True)))
    return columns.table(ERRORS, rows)


def predictions_text(trial: Trial, files: Sequence[Measurements], matched: Sequence[Matched]) -> str:
    """`predictions.csv`: the trial's rows as they were given, with what the fitted model predicts."""
    parts = []
    for file, own in zip(files, matched, strict=True):
        given = rows_as_given(file).iloc[own.rows]
        parts.append(given.loc[:, ~given.columns.duplicated()].drop(columns=list(PREDICTED), errors="ignore"))
    table = pd.concat(parts, ignore_index=True)
    for name, values in zip(PREDICTED, trial.measured, strict=True):
        table[name] = values.round(_DECIMALS)
    return _text(table)


def points_text(trial: Trial) -> str:
    """`points.csv`: the first of the trial's points on the map, in their order. The page is drawn from it."""
    values = (*trial.points.xy_m.T, trial.points.rsrp_dbm, trial.points.sinr_db, *trial.plain, *trial.measured)
    table = pd.DataFrame(dict(zip(POINTS, values, strict=True)))
    return _text(table.dropna(subset="predicted_rsrp_dbm").head(MOST_POINTS).round(_DECIMALS))


def stations_text(campaign: Campaign) -> str:
    """`stations.csv`: how far each measured station's signal is from the law with its offset, the worst first.

    The maps are left out here, since they would hide a wrong place by making up for it.
    """
    points = campaign.points
    stations = campaign.channel.stations
    without_maps = replace(campaign.corrections, signal_db=Maps())
    _, law_dbm = best_sectors(expected(campaign.channel).corrected(without_maps), points)
    error_db = pd.Series(law_dbm - points.rsrp_dbm)
    distance_m = pd.Series(length(points.xy_m - stations.xy_m[points.station]))
    rows, n_points = np.unique(points.station, return_counts=True)
    table = pd.DataFrame(
        {
            "id": [stations.ids[row] for row in rows],
            "x_m": stations.xy_m[rows, 0].round(_DECIMALS),
            "y_m": stations.xy_m[rows, 1].round(_DECIMALS),
            "carrier_ghz": stations.carrier_ghz[rows],
            "rows": n_points,
            "distance_m": distance_m.groupby(points.station).median().round(),
            "bias_db": error_db.groupby(points.station).mean().round(_DECIMALS),
            "rms_db": ((error_db**2).groupby(points.station).mean() ** 0.5).round(_DECIMALS),
        }
    )
    return _text(table.sort_values(["rms_db", "id"], ascending=[False, True]))


def _text(table: pd.DataFrame) -> str:
    names = [str(name) for name in table.columns]
    values: dict[str, Any] = {name: table[name].to_numpy() for name in names}
    return columns.table(names, []) + columns.lines(names, values)
