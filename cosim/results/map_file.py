"""`map.geojson`: the stations, and what vehicles got on each stretch of road.

Time, bits and stalls are booked where a vehicle was at that moment, in steps much shorter than a period. The vehicles
are those of `vehicles.csv`, so that the sums over both agree.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from cosim.results import geojson
from cosim.results.columns import Row
from cosim.results.rows import has_row, plays
from cosim.results.stall_places import joined
from cosim.results.stretches import Stretches
from cosim.simulation.credit import PeriodResult
from cosim.simulation.state import Played, active_s
from cosim.simulation.vehicle_classes import VehicleClasses
from cosim.traffic.maps.globe import Globe, credit_notes
from cosim.traffic.source import Traffic
from scheduler.arrays import Floats, Indices, interpolate, length, sums

MAP_FILE = "map.geojson"

# A vehicle on a motorway covers about a third of a stretch in this time.
_STEP_S = 0.5
# A vehicle that moves less than this in a step keeps the direction that it had.
_STANDING_M = 0.2
# What is summed for each stretch and class.
_SUMS = ("vehicle_s", "bits", "play_s", "stall_s")


class MapTotals:
    """Sums by scheduler, stretch and class, over the periods of a run whose traffic lies on the globe."""

    def __init__(self, traffic: Traffic, globe: Globe, classes: VehicleClasses) -> None:
        self._globe = globe
        self._classes = classes
        self._class_names = classes.classes.names
        self._credits = credit_notes(traffic)
        self._stretches = Stretches(traffic.road_map.lanes.values() if traffic.road_map else [])
        self._sums: dict[str, Floats] = {}
        """By scheduler: [stretch, class, one of `_SUMS`]."""

    def add(self, result: PeriodResult) -> None:
        """Book one period."""
        if not result.period.ids:
            return
        period_s = float(result.truth.times_s[-1])
        times_s = np.linspace(0, period_s, math.ceil(period_s / _STEP_S) + 1)
        present_s = np.clip(active_s(result.truth)[:, None] - times_s[:-1], 0, np.diff(times_s))
        stretch = self._locate(result, times_s, present_s)
        n_classes = len(self._class_names)
        group = stretch * n_classes + self._classes.numbers(result.period.ids)[:, None]
        n_groups = len(self._stretches) * n_classes
        for label, credit in result.credits.items():
            counts = has_row(result, credit, self._classes)
            has_stream = plays(result, credit, self._classes)[:, None]
            bits, stall_s = _in_steps(credit.after.played, times_s)
            values = (present_s, bits, np.where(has_stream, present_s, 0), np.where(has_stream, stall_s, 0))
            added = np.column_stack([sums(group[counts].ravel(), own[counts].ravel(), n_groups) for own in values])
            added = added.reshape(-1, n_classes, len(_SUMS))
            earlier = self._sums.get(label, added[:0])
            added[: len(earlier)] += earlier
            self._sums[label] = added

    def _locate(self, result: PeriodResult, times_s: Floats, present_s: Floats) -> Indices:
        """The stretch [vehicle, step] in the middle of each step. After a vehicle has left, it is its last one."""
        n_vehicles = len(present_s)
        tracks_m = interpolate(result.truth.tracks_m[:n_vehicles], result.truth.times_s, times_s)
        moves_m = np.diff(tracks_m, axis=1)
        middles_m = tracks_m[:, :-1] + moves_m * (present_s / np.diff(times_s))[..., None] / 2
        ahead = _directions(moves_m, result.period.past[0].heading_deg)

        steps = np.arange(present_s.shape[1])
        is_there = (present_s > 0) | (steps == 0)
        stretch = np.zeros(present_s.shape, dtype=np.intp)
        stretch[is_there] = self._stretches.locate(middles_m[is_there], ahead[is_there])
        last_step = is_there.sum(axis=1, keepdims=True) - 1
        return np.take_along_axis(stretch, np.minimum(steps, last_step), axis=1)

    def text(self, stations: Sequence[Row]) -> str:
        """The whole file. `stations` are the rows of `stations.csv`."""
        points = [geojson.point({"kind": "station", **row}) for row in stations]
        return geojson.collection([*points, *self._lines()], self._credits)

    def _lines(self) -> Iterator[geojson.Feature]:
        used = {label: np.argwhere(totals[..., 0] > 0).tolist() for label, totals in self._sums.items()}
        lonlat_of = self._shapes(sorted({stretch for groups in used.values() for stretch, _ in groups}))
        for label, totals in self._sums.items():
            for stretch, number in used[label]:
                vehicle_s, bits, play_s, stall_s = totals[stretch, number].tolist()
                properties = {
                    "kind": "road",
                    "scheduler": label,
                    "class": self._class_names[number],
                    "rate_mbps": round(bits / vehicle_s / 1e6, 6),
                    "stall_pct": round(min(100 * stall_s / play_s, 100.0), 4) if play_s else None,
                    "vehicle_s": round(vehicle_s, 6),
                }
                yield geojson.line(lonlat_of[stretch], properties)

    def _shapes(self, stretches: list[int]) -> dict[int, Floats]:
        """Their points in degrees. All are converted at once, since a projection is slow to call."""
        if not stretches:
            return {}
        shapes_m = [self._stretches.shape_m(stretch) for stretch in stretches]
        ends = np.cumsum([len(shape_m) for shape_m in shapes_m])
        lonlat = self._globe.to_lonlat(np.concatenate(shapes_m))
        return dict(zip(stretches, np.split(lonlat, ends[:-1]), strict=True))


def _directions(moves_m: Floats, heading_deg: Floats) -> Floats:
    """Unit vectors [vehicle, step, xy] along the moves. One that stands keeps its last, or that of the snapshot."""
    heading_rad = np.radians(np.nan_to_num(heading_deg))
    direction = np.column_stack([np.sin(heading_rad), np.cos(heading_rad)])
    moved_m = length(moves_m)
    ahead = np.empty_like(moves_m)
    for step in range(moves_m.shape[1]):
        moves = moved_m[:, step] > _STANDING_M
        direction[moves] = moves_m[moves, step] / moved_m[moves, step, None]
        ahead[:, step] = direction
    return ahead


def _in_steps(played: Sequence[Played], times_s: Floats) -> tuple[Floats, Floats]:
    """The bits and the stalls [vehicle, step] between these times. Within their own steps, both are spread evenly."""
    whole = joined(played)
    so_far = np.stack([whole.bits.T, whole.stall_s.T], axis=-1).cumsum(axis=1)
    so_far = np.pad(so_far, ((0, 0), (1, 0), (0, 0)))
    in_steps = np.diff(interpolate(so_far, whole.times_s, times_s), axis=1).clip(min=0)
    return in_steps[..., 0], in_steps[..., 1]
