"""The data for the page's replay, kept within a size that a browser opens at once."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from cosim.report.ground import Ground, cell_outlines_m, shapes_within
from cosim.report.packing import packed
from cosim.report.traffic import Traffic
from cosim.results.load import Run, StoredRun
from scheduler.arrays import Floats

_MOST_BYTES, _MOST_GROUND_BYTES = 7_000_000, 2_000_000
# Even an empty period costs the browser as much as some rows.
_MOST_ROWS, _ROWS_FOR_A_PERIOD = 1_000_000, 10
_ROLES = {"direct": 0, "relay": 1, "aided": 2}
# A share only sets the width of a line. Its square root is kept, in this many steps.
_SHARE_STEPS = 30


def replay_data(run: Run, stored: StoredRun, traffic: Traffic, ground: Ground) -> dict[str, Any] | None:
    """Positions are whole decimetres from the first station, turned so that a straight road lies level."""
    schedulers = run.summary["scheduler"].tolist()
    vehicles = np.bincount(traffic.snapshots["period"], minlength=run.info["periods"])
    periods = int(np.sum((vehicles * len(schedulers) + _ROWS_FOR_A_PERIOD).cumsum() <= _MOST_ROWS))
    shares, background = stored.table("shares.csv", max(periods, 1)), _background(ground)
    while periods:
        moving = _moving(traffic, shares, ground, periods, schedulers, run.scenario["period_s"])
        if (size := len(json.dumps([moving, background]))) <= _MOST_BYTES:
            return moving | {
                "ground": background,
                "periods": periods,
                "start_s": float(
                    run.periods["time_s"].iloc[0] - run.periods["period"].iloc[0] * run.scenario["period_s"]
                ),
                "period_s": run.scenario["period_s"],
                "stream_mbps": run.scenario["demand"].get("rate_mbps", 0),
                "radius_dm": 10 * ground.radius_m,
                "is_road": ground.is_road,
                "turned_deg": round(float(np.degrees(np.arctan2(ground.turn[1, 0], ground.turn[0, 0])))),
                "stations": _placed(ground, ground.stations_m).tolist(),
                "schedulers": schedulers,
                "share_steps": _SHARE_STEPS,
            }
        periods = int(0.95 * periods * _MOST_BYTES / size)
    return None


def _placed(ground: Ground, points_m: Floats) -> Floats:
    return np.asarray(np.rint(10 * (points_m - ground.stations_m[0]) @ ground.turn))


def _background(ground: Ground) -> dict[str, Any]:
    """If the map is too large for the page, the buildings go first, and then the lanes."""

    def table(shapes_m: Sequence[Floats]) -> dict[str, Any]:
        x, y = _placed(ground, np.concatenate([np.zeros((0, 2)), *shapes_m])).T
        return {"lengths": list(map(len, shapes_m)), "x": x, "y": y}

    view_m = ground.corners_m + 0.5 * np.ptp(ground.corners_m, axis=0).max() * np.array([[-1], [1]])
    tables = {
        "cells": table(cell_outlines_m(ground.stations_m, ground.radius_m)),
        "lanes": table(shapes_within(view_m, ground.lanes_m)),
        "buildings": table(shapes_within(view_m, ground.buildings_m)),
    }
    while len((found := packed(tables))["bytes"]) > _MOST_GROUND_BYTES and len(tables) > 1:
        tables.popitem()
    return found


def _moving(
    traffic: Traffic, shares: pd.DataFrame, ground: Ground, periods: int, schedulers: list[str], period_s: float
) -> dict[str, Any]:
    """The first periods. A table `answer` has the rows of `snapshots`. A vehicle is its place in `names`, or -1."""
    snapshots, results, shares = (
        table[table["period"] < periods] for table in (traffic.snapshots, traffic.results, shares)
    )
    names, points = pd.Index(snapshots["vehicle"].unique()), traffic.points[traffic.points["row"].isin(snapshots.index)]
    true, predicted = (_placed(ground, points[[f"{kind}x_m", f"{kind}y_m"]].to_numpy()) for kind in ("", "predicted_"))
    drift = np.nan_to_num(predicted - true)

    def rate(bits: "pd.Series[float]") -> Floats:
        """In kbit/s. A rate under 10 kbit/s is in bit/s instead, and negative."""
        return np.where(bits < 1e4 * period_s, -bits, bits / 1e3) / period_s

    tables: dict[str, dict[str, Any]] = {
        "snapshots": {
            "vehicle": names.get_indexer(pd.Index(snapshots["vehicle"])),
            "period": snapshots["period"],
            "station": snapshots["station"],
            "points": points.groupby("row").size().reindex(snapshots.index, fill_value=0),
            "noncoop": rate(results["noncoop_bits"].iloc[: len(snapshots)]),
        },
        "points": {
            "after_ms": 1000 * points["after_s"],
            "is_predicted": np.isfinite(predicted[:, 0]),
            **dict(zip(("x", "y", "drift_x", "drift_y"), (*true.T, *drift.T), strict=True)),
        },
    }
    rows = pd.MultiIndex.from_frame(snapshots[["vehicle", "period"]])
    for number, scheduler in enumerate(schedulers):
        own, sent = (table[table["scheduler"] == scheduler] for table in (results, shares))
        tables[f"answer{number}"] = {
            "role": own["role"].map(_ROLES).fillna(0),
            "partner": names.get_indexer(pd.Index(own["partner"])),
            "predicted": rate(own["predicted_bits"]),
            "realized": rate(own["realized_bits"]),
            "stall_cs": (100 * own["stall_s"]).mask(own["stall_s"] < 0.01, 0).fillna(-1),
            "buffer_ds": (10 * own["buffered_s"]).fillna(-1),
            "download_ds": (10 * own["download_s"]).fillna(-1),
        }
        sent = sent.assign(row=rows.get_indexer(pd.MultiIndex.from_frame(sent[["vehicle", "period"]])))
        sent = sent[sent["row"] >= 0].sort_values(["row", "slot"], kind="stable")
        tables[f"shares{number}"] = {
            **{name: sent[name] for name in ("row", "station", "slots", "slot")},
            "relay": names.get_indexer(pd.Index(sent["relay"])),
            **{band: np.ceil(_SHARE_STEPS * np.sqrt(sent[f"{band}_share"].to_numpy(float))) for band in ("v2i", "v2v")},
        }
    return {"names": names.tolist(), "traffic": packed(tables)}
