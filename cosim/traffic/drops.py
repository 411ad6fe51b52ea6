"""The paper's random drops. Each is a period of its own, so no window is needed."""

from collections.abc import Iterator, Sequence

import numpy as np

from cosim.scenario.schema import LANE_WIDTH_M, Drops, Scenario
from cosim.traffic.periods.period import Motion, Period, Tracks
from cosim.traffic.source import Clock
from scheduler import keyed
from scheduler.arrays import Point
from scheduler.prediction import velocity_mps
from scheduler.radio.blockage import CAR_SIZE_M

_LANES_Y_M = 17.0 + LANE_WIDTH_M * np.arange(6)
_TOP_SPEED_MPS = 35.0


def road_m(station_m: Point, radius_m: float) -> list[list[Point]]:
    x_m, y_m = station_m
    return [[(x_m - 2 * radius_m, y_m + y), (x_m + 2 * radius_m, y_m + y)] for y in _LANES_Y_M.tolist()]


class DropPeriods:
    """Drops as a stream of periods."""

    reached_s = 0.0

    def __init__(self, scenario: Scenario, drops: Drops, clocks: Sequence[Clock]) -> None:
        self._scenario, self._drops, self._clocks = scenario, drops, clocks

    def warm_up(self) -> Iterator[float]:
        return iter(())

    def __iter__(self) -> Iterator[tuple[Clock, Period]]:
        cell, seed = self._scenario.cell, self._scenario.seed
        assert cell.stations_m
        for clock in self._clocks:
            for period in _periods(self._drops, clock, cell.stations_m[0], cell.radius_m, seed):
                yield clock, period


def _periods(drops: Drops, clock: Clock, station_m: Point, radius_m: float, seed: int) -> Iterator[Period]:
    """Vehicles uniform along six lanes within `radius_m` of the station in x, all of them members."""
    n = drops.vehicles
    for period in range(clock.n_periods or 0):
        along, across, pace = keyed.generator(seed, "drop", period, n).random((3, n))
        lane = (across * len(_LANES_Y_M)).astype(int)
        position_m = np.stack([radius_m * (2 * along - 1), _LANES_Y_M[lane]], axis=1) + station_m
        speed_mps = _TOP_SPEED_MPS * pace if drops.speed_mps is None else np.full(n, drops.speed_mps)
        heading_deg = np.where(lane < len(_LANES_Y_M) / 2, 90.0, 270.0)
        velocity = velocity_mps(speed_mps, heading_deg)
        past = {lag_s: Motion(position_m - velocity * lag_s, speed_mps, heading_deg) for lag_s in clock.lags_s}
        ends_m = np.stack([position_m, position_m + velocity * clock.period_s], axis=1).reshape(-1, 2)
        tracks = Tracks(np.repeat(np.arange(n), 2), np.tile([0.0, clock.period_s], n), ends_m, velocity)
        ids = tuple(f"drop{period}.{index}" for index in range(n))
        sizes_m = np.tile(CAR_SIZE_M, (n, 1))
        yield Period(period, clock.time_s(period), ids, past, tracks, speed_mps, sizes_m, ids, position_m)
