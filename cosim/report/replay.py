"""The data for the page's replay, kept within a size that a browser opens at once.

page/data.js reads it. Positions are whole decimetres from the first station, turned so that a straight road lies level.
"""

import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from cosim.report.cells import direction_of
from cosim.report.ground import Ground, shapes_within, widened
from cosim.report.packing import packed
from cosim.report.traffic import Traffic
from cosim.results.kinds import kind_of
from cosim.results.load import Run, StoredRun
from scheduler.arrays import Floats, Indices

# The size of the whole replay in the page, and of its map alone.
_MOST_BYTES = 7_000_000
_MOST_GROUND_BYTES = 2_000_000
# A replay that is too large is cut to this share of the periods that should just fit, since periods differ in size.
_SHARE_TO_KEEP = 0.95
# The rows that a browser unpacks at once. Even an empty period costs it as much as some rows.
_MOST_ROWS = 1_000_000
_ROWS_FOR_A_PERIOD = 10
# The map reaches past the traffic by this share of the traffic's extent.
_MAP_MARGIN = 0.5

# The replay opens with the first of these that ran, since their relaying is the most worth watching.
_SHOWN_FIRST = ("lookahead", "streaming", "planned", "msrs")

_DM_PER_M = 10
_ROLES = {"direct": 0, "relay": 1, "aided": 2}
_UNKNOWN = -1
# A share only sets the width of a line. Its square root is kept, in this many steps.
_SHARE_STEPS = 30
# Under this, whole kbit/s would be too coarse.
_LOW_RATE_BPS = 10_000
# A shorter stall is not marked.
_SHORTEST_STALL_S = 0.01

_Table = dict[str, Any]
"""Columns of numbers, by name."""


def replay_data(run: Run, stored: StoredRun, traffic: Traffic, ground: Ground) -> dict[str, Any] | None:
    """The replay of as many of the run's first periods as fit into a page, as JSON. None if not even one does."""
    schedulers = run.summary["scheduler"].tolist()
    period_s = run.scenario["period_s"]
    vehicles_by_period = np.bincount(traffic.snapshots["period"], minlength=run.info["periods"])
    rows_so_far = np.cumsum(vehicles_by_period * len(schedulers) + _ROWS_FOR_A_PERIOD)
    periods = int(np.count_nonzero(rows_so_far <= _MOST_ROWS))
    shares = stored.table("shares.csv", max(periods, 1))
    background = _background(ground)
    while periods:
        moving = _moving(traffic, shares, ground, periods=periods, schedulers=schedulers, period_s=period_s)
        size = len(json.dumps([moving, background]))
        if size <= _MOST_BYTES:
            return moving | {"ground": background, "periods": periods} | _settings(run, ground)
        periods = int(_SHARE_TO_KEEP * periods * _MOST_BYTES / size)
    return None


def _settings(run: Run, ground: Ground) -> dict[str, Any]:
    period_s = run.scenario["period_s"]
    first_row = run.periods.iloc[0]
    turned_rad = np.arctan2(ground.turn[1, 0], ground.turn[0, 0])
    return {
        "start_s": float(first_row["time_s"] - first_row["period"] * period_s),
        "period_s": period_s,
        "stream_mbps": run.scenario["demand"]["rate_mbps"],
        "radius_dm": _DM_PER_M * ground.typical_radius_m,
        "is_road": ground.is_road,
        "turned_deg": round(float(np.degrees(turned_rad))),
        "stations": _placed_dm(ground, ground.cells.stations_m).tolist(),
        "framed_stations": _placed_dm(ground, ground.framed_m).tolist(),
        "station_ids": ground.cells.ids,
        "antennas": _antennas(ground),
        "schedulers": run.summary["scheduler"].tolist(),
        "shown_first": _shown_first(run),
        "share_steps": _SHARE_STEPS,
    }


def _antennas(ground: Ground) -> list[dict[str, Any]]:
    """What the map labels. Stations that share a site and an azimuth, as on several carriers, are one antenna.

    Each has its site's place `at`, the direction `facing` [xy] of a sector or else None, and its stations' `ids`.
    """
    cells = ground.cells
    sites_dm = _placed_dm(ground, cells.sites_m).tolist()
    antennas: dict[str, dict[str, Any]] = {}
    for station_id, site_dm, azimuth_deg in zip(cells.ids, sites_dm, cells.azimuths_deg, strict=True):
        facing = None
        if not math.isnan(azimuth_deg):
            facing = (direction_of(azimuth_deg) @ ground.turn).round(2).tolist()
        antenna = antennas.setdefault(f"{site_dm} {facing}", {"at": site_dm, "facing": facing, "ids": []})
        antenna["ids"].append(station_id)
    return list(antennas.values())


def _shown_first(run: Run) -> int:
    """The place in the summary of the scheduler with which the replay opens. By default it is the last."""
    built_in = [kind_of(run.info, label)["built_in"] for label in run.summary["scheduler"]]
    for name in _SHOWN_FIRST:
        if name in built_in:
            return built_in.index(name)
    return len(built_in) - 1


def _placed_dm(ground: Ground, points_m: Floats) -> Floats:
    """Points [point, xy] in the replay's own coordinates."""
    offsets_dm = _DM_PER_M * (points_m - ground.cells.stations_m[0])
    return np.asarray(np.rint(offsets_dm @ ground.turn))


def _background(ground: Ground) -> dict[str, Any]:
    """The map. If it is too large for the page, the buildings go first, and then the lanes."""
    view_m = widened(ground.corners_m, _MAP_MARGIN * ground.extent_m)
    tables = {
        "cells": _shapes_table(ground, ground.cells.outlines_m(view_m)),
        "lanes": _shapes_table(ground, shapes_within(view_m, ground.lanes_m)),
        "buildings": _shapes_table(ground, shapes_within(view_m, ground.buildings_m)),
    }
    background = packed(tables)
    for dispensable in ("buildings", "lanes"):
        if len(background["bytes"]) > _MOST_GROUND_BYTES:
            del tables[dispensable]
            background = packed(tables)
    return background


def _shapes_table(ground: Ground, shapes_m: Sequence[Floats]) -> _Table:
    """The points of all shapes, one after the other, and how many each shape has."""
    points_m = np.concatenate([np.zeros((0, 2)), *shapes_m])
    x_dm, y_dm = _placed_dm(ground, points_m).T
    return {"lengths": [len(shape_m) for shape_m in shapes_m], "x": x_dm, "y": y_dm}


def _moving(
    traffic: Traffic, shares: pd.DataFrame, ground: Ground, periods: int, schedulers: list[str], period_s: float
) -> dict[str, Any]:
    """All that changes, in the first `periods`.

    The table `snapshots` has a row for each vehicle and period, and so has each scheduler's table `answer`. In every
    table, a vehicle is its place in `names`, or -1 for none.
    """
    snapshots = traffic.snapshots[traffic.snapshots["period"] < periods]
    results = traffic.results[traffic.results["period"] < periods]
    shares = shares[shares["period"] < periods]
    points = traffic.points[traffic.points["row"].isin(snapshots.index)]
    names = pd.Index(snapshots["vehicle"].unique())
    noncoop_bits = results["noncoop_bits"].iloc[: len(snapshots)]  # They are the same under every scheduler.
    tables = {
        "snapshots": {
            "vehicle": _places_in(names, snapshots["vehicle"]),
            "period": snapshots["period"],
            "station": snapshots["station"],
            "points": points.groupby("row").size().reindex(snapshots.index, fill_value=0),
            "noncoop": _coded_rates(noncoop_bits, period_s),
        },
        "points": _points_table(points, ground),
    }
    snapshot_keys = pd.MultiIndex.from_frame(snapshots[["vehicle", "period"]])
    for number, scheduler in enumerate(schedulers):
        tables[f"answer{number}"] = _answer_table(results[results["scheduler"] == scheduler], names, period_s)
        tables[f"shares{number}"] = _shares_table(shares[shares["scheduler"] == scheduler], names, snapshot_keys)
    return {"names": names.tolist(), "traffic": packed(tables)}


def _points_table(points: pd.DataFrame, ground: Ground) -> _Table:
    """The true tracks. A predicted point is given by its drift from the true one, which is a smaller number."""
    true_dm = _placed_dm(ground, points[["x_m", "y_m"]].to_numpy())
    predicted_dm = _placed_dm(ground, points[["predicted_x_m", "predicted_y_m"]].to_numpy())
    drift_dm = np.nan_to_num(predicted_dm - true_dm)
    return {
        "after_ms": 1000 * points["after_s"],
        "is_predicted": np.isfinite(predicted_dm[:, 0]),
        "x": true_dm[:, 0],
        "y": true_dm[:, 1],
        "drift_x": drift_dm[:, 0],
        "drift_y": drift_dm[:, 1],
    }


def _answer_table(results: pd.DataFrame, names: "pd.Index[Any]", period_s: float) -> _Table:
    """What each vehicle got under one scheduler. Times are in hundredths (`_cs`) or tenths (`_ds`) of a second."""
    stall_s = results["stall_s"].mask(results["stall_s"] < _SHORTEST_STALL_S, 0)
    return {
        "role": results["role"].map(_ROLES).fillna(_ROLES["direct"]),
        "partner": _places_in(names, results["partner"]),
        "predicted": _coded_rates(results["predicted_bits"], period_s),
        "realized": _coded_rates(results["realized_bits"], period_s),
        "stall_cs": (100 * stall_s).fillna(_UNKNOWN),
        "buffer_ds": (10 * results["buffered_s"]).fillna(_UNKNOWN),
        "download_ds": (10 * results["download_s"]).fillna(_UNKNOWN),
    }


def _shares_table(shares: pd.DataFrame, names: "pd.Index[Any]", snapshot_keys: pd.MultiIndex) -> _Table:
    """One scheduler's rows of `shares.csv`, each with the `row` of its vehicle's snapshot."""
    snapshot_rows = snapshot_keys.get_indexer(pd.MultiIndex.from_frame(shares[["vehicle", "period"]]))
    shares = shares.assign(row=snapshot_rows)
    shares = shares[shares["row"] >= 0].sort_values(["row", "slot"], kind="stable")
    return {
        "row": shares["row"],
        "station": shares["station"],
        "slots": shares["slots"],
        "slot": shares["slot"],
        "relay": _places_in(names, shares["relay"]),
        "v2i": np.ceil(_SHARE_STEPS * np.sqrt(shares["v2i_share"].to_numpy(float))),
        "v2v": np.ceil(_SHARE_STEPS * np.sqrt(shares["v2v_share"].to_numpy(float))),
    }


def _places_in(names: "pd.Index[Any]", vehicles: "pd.Series[Any]") -> Indices:
    return names.get_indexer(pd.Index(vehicles))


def _coded_rates(bits: "pd.Series[float]", period_s: float) -> Floats:
    """In kbit/s. A low rate is in bit/s instead, and negative to show that."""
    is_low = bits < _LOW_RATE_BPS * period_s
    return np.where(is_low, -bits, bits / 1e3) / period_s
