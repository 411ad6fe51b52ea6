"""The data for the page's replay, kept within a size that a browser opens at once. page/script/data.js reads it."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cosim.report.coverage import coverage_of
from cosim.report.degrees import Degrees
from cosim.report.ground import Ground
from cosim.report.packing import packed
from cosim.report.replay_cut import Cut, cut_to
from cosim.report.replay_map import failures_data, map_data, placed_dm
from cosim.report.traffic import Traffic
from cosim.report.verdict_words import Said
from cosim.report.verdicts import arrived_bits
from cosim.results.load import Run, StoredRun
from cosim.scenario.classes import Classes
from scheduler.arrays import Floats, Indices

# The size of the whole replay in the page.
_MOST_BYTES = 7_000_000
# A replay that is too large is cut to this share of what should just fit, since snapshots differ in size.
_SHARE_TO_KEEP = 0.95
# The rows that a browser unpacks at once. Each snapshot has one for each scheduler.
_MOST_ROWS = 1_000_000

_ROLES = {"direct": 0, "relay": 1, "aided": 2}
# Stands for an empty field, in columns that are never negative.
_UNKNOWN = -1
# A share only sets the width of a line. Its square root is kept, in this many steps.
_SHARE_STEPS = 30
# What has arrived of a download is kept in this many steps of its size.
_DOWNLOAD_STEPS = 10_000
# Under this, whole kbit/s would be too coarse.
_LOW_RATE_BPS = 10_000
# A shorter stall is not marked.
_SHORTEST_STALL_S = 0.01

_Table = dict[str, Any]
"""Columns of numbers, by name."""


class Replay(NamedTuple):
    """A replay, and what the page around it must know."""

    data: dict[str, Any]
    """For the script, as JSON."""
    whole_trips: set[str]
    """The vehicles of which it lacks no snapshot."""


def replay_of(
    run: Run,
    stored: StoredRun,
    traffic: Traffic,
    ground: Ground,
    said: dict[str, list[Said]],
    worst_vehicles: Sequence[str],
) -> Replay | None:
    """The replay of as much of the run as fits into a page. None if not even one period does.

    Parameters
    ----------
    run, stored, traffic, ground
        All of the same run.
    said
        Its verdicts, by scheduler.
    worst_vehicles
        Those whose trips are the most worth keeping, the worst first.
    """
    snapshots = traffic.snapshots
    schedulers = run.summary["scheduler"].tolist()
    names = pd.Index(snapshots["vehicle"].unique())
    degrees = Degrees.fitted_to(traffic.points, run.stations)
    fixed = _settings(run, names) | map_data(ground, coverage_of(traffic, ground), degrees)
    fixed["failures"] = [[failures_data(ground, one) for one in said.get(name, [])] for name in schedulers]

    cut = cut_to(_MOST_ROWS // len(schedulers), snapshots, run.info["periods"], worst_vehicles)
    shares = stored.table("shares.csv", max(cut.periods, 1))
    while cut.whole_periods:
        data = fixed | {"periods": cut.periods, "whole_periods": cut.whole_periods}
        data["traffic"] = packed(_moving(run, traffic, shares, ground, names, cut, no_sinr=fixed["no_sinr"]))
        size = len(json.dumps(data))
        if size <= _MOST_BYTES:
            return Replay(data, whole_trips=set(names) - set(snapshots["vehicle"][~cut.is_kept]))
        room = int(_SHARE_TO_KEEP * cut.size * _MOST_BYTES / size)
        cut = cut_to(room, snapshots, run.info["periods"], worst_vehicles)
    return None


def _settings(run: Run, names: "pd.Index[Any]") -> dict[str, Any]:
    period_s = run.scenario["period_s"]
    first_row = run.periods.iloc[0]
    classes = Classes.stored(run.scenario)
    wanted = {"rate_mbps", "download_mb", "deadline_s"}
    return {
        "names": names.tolist(),
        "start_s": float(first_row["time_s"] - first_row["period"] * period_s),
        "period_s": period_s,
        "run_periods": run.info["periods"],
        "schedulers": run.summary["scheduler"].tolist(),
        "classes": [{"name": name} | wants.model_dump(include=wanted) for name, wants in classes.by_name.items()],
        "is_uplink": classes.is_uplink,
        "counts_outside": run.scenario["demand"]["area"] == "road",
        "share_steps": _SHARE_STEPS,
        "download_steps": _DOWNLOAD_STEPS,
    }


def _moving(
    run: Run, traffic: Traffic, shares: pd.DataFrame, ground: Ground, names: "pd.Index[Any]", cut: Cut, no_sinr: int
) -> dict[str, _Table]:
    """All that changes.

    The table `snapshots` has a row for each vehicle and period that is kept, and so has each scheduler's table
    `answer`. In every table, a vehicle is its place in `names`, or -1 for none.
    """
    period_s = run.scenario["period_s"]
    classes = Classes.stored(run.scenario)
    snapshots = traffic.snapshots[cut.is_kept]
    results = traffic.results[cut.is_kept[traffic.results["row"]]]
    points = traffic.points[cut.is_kept[traffic.points["row"]]]
    common = results.iloc[: len(snapshots)]  # For the columns that are the same under every scheduler.
    last_seen = traffic.snapshots.drop_duplicates("vehicle", keep="last").set_index("vehicle").loc[names]
    tables: dict[str, _Table] = {
        "vehicles": {
            "class": pd.Index(classes.names).get_indexer(pd.Index(last_seen["class"])),
            "last_period": last_seen["period"],
        },
        "snapshots": {
            "vehicle": _places_in(names, snapshots["vehicle"]),
            "period": snapshots["period"],
            "station": snapshots["station"],
            "points": points.groupby("row").size().reindex(snapshots.index, fill_value=0),
            "equal_share": _coded_rates(common["noncoop_bits"], period_s),
            "sinr": (10 * common["sinr_db"]).fillna(no_sinr),
        },
        "points": _points_table(points, ground),
    }
    snapshot_keys = pd.MultiIndex.from_frame(snapshots[["vehicle", "period"]])
    for number, scheduler in enumerate(run.summary["scheduler"]):
        own_results = results[results["scheduler"] == scheduler]
        tables[f"answer{number}"] = _answer_table(own_results, names, period_s, classes)
        tables[f"shares{number}"] = _shares_table(shares[shares["scheduler"] == scheduler], names, snapshot_keys)
    return tables


def _points_table(points: pd.DataFrame, ground: Ground) -> _Table:
    """The true tracks. A predicted point is given by its drift from the true one, which is a smaller number."""
    true_dm = placed_dm(ground, points[["x_m", "y_m"]].to_numpy())
    predicted_dm = placed_dm(ground, points[["predicted_x_m", "predicted_y_m"]].to_numpy())
    drift_dm = np.nan_to_num(predicted_dm - true_dm)
    return {
        "after_ms": 1000 * points["after_s"],
        "is_predicted": np.isfinite(predicted_dm[:, 0]),
        "x": true_dm[:, 0],
        "y": true_dm[:, 1],
        "drift_x": drift_dm[:, 0],
        "drift_y": drift_dm[:, 1],
    }


def _answer_table(results: pd.DataFrame, names: "pd.Index[Any]", period_s: float, classes: Classes) -> _Table:
    """What each vehicle got under one scheduler. Times that end in `_cs` are in hundredths of a second."""
    stall_s = results["stall_s"].mask(results["stall_s"] < _SHORTEST_STALL_S, 0)
    # Rounding up keeps a download that is just late from looking as if it were in time.
    download_cs = np.ceil((100 * results["download_s"].to_numpy(float)).round(6))
    return {
        "role": results["role"].map(_ROLES).fillna(_ROLES["direct"]),
        "partner": _places_in(names, results["partner"]),
        "predicted": _coded_rates(results["predicted_bits"], period_s),
        "realized": _coded_rates(results["realized_bits"], period_s),
        "stall_cs": (100 * stall_s).fillna(_UNKNOWN),
        "buffer_cs": (100 * results["buffered_s"]).fillna(_UNKNOWN),
        "download_cs": np.nan_to_num(download_cs, nan=_UNKNOWN),
        "arrived": _arrived_steps(results, classes),
        "handovers": results["handovers"].fillna(_UNKNOWN),
    }


def _arrived_steps(results: pd.DataFrame, classes: Classes) -> "pd.Series[float]":
    """How much of each row's download has arrived. It is rounded down, so that only a whole one looks whole."""
    steps = pd.Series(np.nan, index=results.index)
    for name, wants in classes.by_name.items():
        if wants.download_mb:
            rows = results[results["class"] == name]
            steps[rows.index] = np.floor(_DOWNLOAD_STEPS * arrived_bits(rows, wants) / (8e6 * wants.download_mb))
    return steps.fillna(_UNKNOWN)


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
