"""The data for the page's replay, kept within a size that a browser opens at once."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from cosim.results.load import Run, read_growing
from cosim.results.stored_tables import damaged
from scheduler.arrays import Floats

_MOST_BYTES, _MOST_ROAD_BYTES = 10_000_000, 3_000_000
_MOST_MEMBERS = 50_000
# Traffic this many times longer than it is wide is a road: it is turned level, and stretched across.
_ELONGATED = 5.0
_ROLES = {"direct": 0, "relay": 1, "aided": 2}
_PLACES = ["x_m", "y_m", "predicted_x_m", "predicted_y_m"]


def replay_data(run: Run, folder: Path) -> dict[str, Any] | None:
    """Positions are whole decimetres from the first station, turned so that a straight road lies level."""
    if run.vehicles.empty:
        return None
    members = run.vehicles[run.vehicles["scheduler"] == run.scenario["schedulers"][0]]
    most_periods = int(members["period"].iloc[:_MOST_MEMBERS].iloc[-1]) + 1
    tracks = read_growing(folder, "tracks.csv", run.info, run.scenario, most_periods)
    after_s = sorted(set(tracks["after_s"]))
    n_members = len(tracks) // len(after_s)
    if tracks["vehicle"].tolist() != members["vehicle"][members["period"] < most_periods].repeat(len(after_s)).tolist():
        raise damaged(f"{folder / 'tracks.csv'} or vehicles.csv", "they no longer list the same vehicles")
    origin_m = np.array(run.info["stations_m"][0])
    xy_m = tracks[_PLACES].to_numpy(dtype=float)[: n_members * len(after_s)].reshape(n_members, -1, 2, 2) - origin_m
    turn, is_road = _levelling(xy_m[:, :, 0].reshape(-1, 2))

    def placed(points_m: Floats) -> Any:
        rounded = np.rint(10 * points_m @ turn)
        return np.where(np.isnan(rounded), None, np.nan_to_num(rounded).astype(int).astype(object))  # type: ignore[call-overload]

    schedulers = run.summary["scheduler"].tolist()
    times_s = run.periods.groupby("period")["time_s"].first()
    periods: list[dict[str, Any]] = []
    by_period = run.vehicles.groupby("period").indices
    size = at = 0
    for period, time_s in times_s.items():
        rows = run.vehicles.iloc[by_period.get(period, [])]
        own = [rows[rows["scheduler"] == name] for name in schedulers]
        ids = own[0]["vehicle"].tolist()
        index = {name: place for place, name in enumerate(ids)}
        own_rows = slice(at, at := at + len(ids))
        if at > n_members:
            break
        entry = {
            "time_s": time_s,
            "ids": ids,
            "noncoop_bits": own[0]["noncoop_bits"].tolist(),
            "true": placed(xy_m[own_rows, :, 0]).reshape(-1, 2 * len(after_s)).tolist(),
            "predicted": placed(xy_m[own_rows, :, 1]).reshape(-1, 2 * len(after_s)).tolist(),
            "schedules": [
                {
                    "role": [_ROLES[role] for role in one["role"].tolist()],
                    "partner": [index.get(name, -1) for name in one["partner"].tolist()],
                    "predicted_bits": one["predicted_bits"].tolist(),
                    "realized_bits": one["realized_bits"].tolist(),
                }
                for one in own
            ],
        }
        size += _page_bytes(entry)
        if size > _MOST_BYTES:
            break
        periods.append(entry)
    if not periods:
        return None
    lanes = [
        placed(np.array(lane) - origin_m).ravel().tolist()
        for lane in json.loads((folder / "road.json").read_bytes())["lanes_m"]
    ]
    return {
        "period_s": run.scenario["period_s"],
        "radius_dm": 10 * run.scenario["cell"]["radius_m"],
        "after_s": after_s,
        "is_road": is_road,
        "turned_deg": round(float(np.degrees(np.arctan2(turn[1, 0], turn[0, 0])))),
        "stations": placed(np.array(run.info["stations_m"]) - origin_m).tolist(),
        "lanes": lanes if _page_bytes(lanes) < _MOST_ROAD_BYTES else [],
        "schedulers": schedulers,
        "periods": periods,
    }


def _page_bytes(value: object) -> int:
    """Its size in the page, where each character that HTML could misread takes six."""
    text = json.dumps(value, separators=(",", ":"))
    return len(text) + 5 * sum(map(text.count, "<>&'"))


def _levelling(points_m: Floats) -> tuple[Floats, bool]:
    points_m = points_m[~np.isnan(points_m[:, 0])]
    if len(points_m) < 3:
        return np.eye(2), False
    variances, axes = np.linalg.eigh(np.cov(points_m.T))
    if variances[1] <= _ELONGATED**2 * variances[0] or variances[1] < 1:
        return np.eye(2), False
    angle = np.arctan(axes[1, 1] / axes[0, 1]) if axes[0, 1] else np.pi / 2
    angle = 0.0 if abs(angle) < np.radians(1.5) else angle
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]), True
