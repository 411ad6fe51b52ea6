"""The data for the page's replay, kept within a size that a browser opens at once."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cosim.report.ground import Ground, cell_outlines_m
from cosim.results.load import Run, StoredRun
from scheduler.arrays import Floats

_MOST_BYTES, _MOST_ROAD_BYTES = 10_000_000, 3_000_000
_MOST_MEMBERS = 50_000
_ROLES = {"direct": 0, "relay": 1, "aided": 2}
_PLACES = ["x_m", "y_m", "predicted_x_m", "predicted_y_m"]
_SHARE_UNIT = 1e-4


def replay_data(run: Run, folder: Path, ground: Ground) -> dict[str, Any] | None:
    """Positions are whole decimetres from the first station, turned so that a straight road lies level."""

    def placed(points_m: Floats) -> Any:
        rounded = np.rint(10 * (points_m - ground.stations_m[0]) @ ground.turn)
        return np.where(np.isnan(rounded), None, np.nan_to_num(rounded).astype(int).astype(object))

    schedulers = run.summary["scheduler"].tolist()
    by_scheduler = [
        run.vehicles[(run.vehicles["scheduler"] == name) & (run.vehicles["station"] >= 0)] for name in schedulers
    ]
    most_periods = int(by_scheduler[0]["period"].iloc[:_MOST_MEMBERS].iloc[-1]) + 1
    by_scheduler = [own[own["period"] < most_periods] for own in by_scheduler]
    members, tracks = by_scheduler[0], StoredRun(folder, run.info, run.scenario).table("tracks.csv", most_periods)
    after_s = sorted(set(tracks["after_s"]))
    tracks = tracks[tracks["station"] >= 0].fillna(np.inf)
    by_time = tracks.pivot(index=["period", "vehicle"], columns="after_s", values=_PLACES)
    whole = by_time.loc[list(zip(members["period"], members["vehicle"], strict=True))].to_numpy(dtype=float)
    filled = pd.DataFrame(whole.reshape(-1, len(after_s)).T, after_s).interpolate("index").replace(np.inf, np.nan)
    xy_m = filled.to_numpy().T.reshape(len(members), 2, 2, -1).transpose(0, 3, 1, 2)
    common = {"ids": members["vehicle"].tolist(), **_lists(members, "station", "noncoop_bits")}
    for kind, name in enumerate(("true", "predicted")):
        common[name] = placed(xy_m[:, :, kind]).reshape(len(members), -1).tolist()
    answers = [_answers(own) for own in by_scheduler]
    shares = _shares(run, folder, most_periods)

    periods, size = list[dict[str, Any]](), 0
    for period, time_s in enumerate(run.periods.groupby("period")["time_s"].first().iloc[:most_periods]):
        rows = slice(*members["period"].searchsorted([period, period + 1]))
        entry = {"time_s": time_s, **{name: values[rows] for name, values in common.items()}, "answers": []}
        index = {name: place for place, name in enumerate(entry["ids"])}
        for scheduler, answer in zip(schedulers, answers, strict=True):
            own = {name: values[rows] for name, values in answer.items()}
            own["partner"] = [index.get(name, -1) for name in own["partner"]]
            if (period, scheduler) in shares:
                own["shares"] = _share_rows(shares[period, scheduler], index)
            entry["answers"].append(own)
        if (size := size + _page_bytes(entry)) > _MOST_BYTES:
            break
        periods.append(entry)
    lanes = [placed(lane).ravel().tolist() for lane in ground.lanes_m]
    replay = {
        "period_s": run.scenario["period_s"],
        "radius_dm": 10 * ground.radius_m,
        "after_s": after_s,
        "is_road": ground.is_road,
        "turned_deg": round(float(np.degrees(np.arctan2(ground.turn[1, 0], ground.turn[0, 0])))),
        "stations": placed(ground.stations_m).tolist(),
        "cells": [placed(cell).ravel().tolist() for cell in cell_outlines_m(ground.stations_m, ground.radius_m)],
        "lanes": lanes if _page_bytes(lanes) < _MOST_ROAD_BYTES else [],
        "schedulers": schedulers,
        "share_unit": _SHARE_UNIT,
        "periods": periods,
    }
    return replay if periods else None


def _lists(table: pd.DataFrame, *names: str) -> dict[str, list[Any]]:
    return {name: table[name].tolist() for name in names}


def _answers(rows: pd.DataFrame) -> dict[str, list[Any]]:
    stalls = {"stall_s": rows["stall_s"].round(2).tolist()} if rows["stall_s"].notna().all() else {}
    roles = [_ROLES[role] for role in rows["role"].tolist()]
    return {"role": roles, **_lists(rows, "partner", "predicted_bits", "realized_bits"), **stalls}


def _shares(run: Run, folder: Path, most_periods: int) -> dict[Any, pd.DataFrame]:
    """By period and scheduler."""
    if not run.info["rows"].get("shares.csv"):
        return {}
    table = StoredRun(folder, run.info, run.scenario).table("shares.csv", most_periods)
    return dict(iter(table.groupby(["period", "scheduler"])))


def _share_rows(table: pd.DataFrame, index: dict[str, int]) -> list[list[int]]:
    """Each is slot, slots, relay or -1, vehicle, V2I share and V2V share. A share above zero stays above zero."""
    table = table[table["vehicle"].isin(index)]
    who = [
        [index.get(name, -1) for name in table["relay"].tolist()],
        [index[name] for name in table["vehicle"].tolist()],
    ]
    shares = np.ceil(table[["v2i_share", "v2v_share"]].to_numpy(dtype=float) / _SHARE_UNIT)
    rows: list[list[int]] = np.column_stack([table["slot"], table["slots"], *who, shares]).astype(int).tolist()
    return rows


def _page_bytes(value: object) -> int:
    """Its size in the page, where each character that HTML could misread takes six."""
    text = json.dumps(value, separators=(",", ":"))
    return len(text) + 5 * sum(map(text.count, "<>&'"))
