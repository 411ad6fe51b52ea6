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

# The paper's road has three lanes each way. It runs along x, and the middle of its nearest lane is this far north.
_N_LANES = 6
_NEAREST_LANE_M = 17.0
_LANES_Y_M = _NEAREST_LANE_M + LANE_WIDTH_M * np.arange(_N_LANES)
_TOP_SPEED_MPS = 35.0
_EAST_DEG = 90.0
_WEST_DEG = 270.0


def road_m(station_m: Point, radius_m: float) -> list[list[Point]]:
    """The centre lines of the lanes beside this station. They reach to twice its radius on either side."""
    x_m, y_m = station_m
    west_m = x_m - 2 * radius_m
    east_m = x_m + 2 * radius_m
    return [[(west_m, lane_y_m), (east_m, lane_y_m)] for lane_y_m in (y_m + _LANES_Y_M).tolist()]


class DropPeriods:
    """Drops as a `PeriodStream`, with one for each period of each of the clocks."""

    reached_s = 0.0

    def __init__(self, scenario: Scenario, drops: Drops, clocks: Sequence[Clock]) -> None:
        self._scenario = scenario
        self._drops = drops
        self._clocks = clocks

    def warm_up(self) -> Iterator[float]:
        """Drops need none."""
        return iter(())

    def __iter__(self) -> Iterator[tuple[Clock, Period]]:
        for clock in self._clocks:
            for number in range(clock.n_periods or 0):
                yield clock, _period(self._drawn(number), clock, number)

    def _drawn(self, number: int) -> Motion:
        """Vehicles uniform over the lanes, within the cell's radius of the station in x. All of them are members."""
        cell = self._scenario.cell
        assert cell.stations_m
        n_vehicles = self._drops.vehicles
        draw = keyed.generator(self._scenario.seed, "drop", number, n_vehicles)
        along, across, pace = draw.random((3, n_vehicles))
        lane = (across * _N_LANES).astype(int)
        from_station_m = np.column_stack([cell.radius_m * (2 * along - 1), _LANES_Y_M[lane]])
        common_mps = self._drops.speed_mps
        return Motion(
            position_m=from_station_m + cell.stations_m[0],
            speed_mps=_TOP_SPEED_MPS * pace if common_mps is None else np.full(n_vehicles, common_mps),
            heading_deg=np.where(lane < _N_LANES / 2, _EAST_DEG, _WEST_DEG),
        )


def _period(now: Motion, clock: Clock, number: int) -> Period:
    """A period in which these vehicles keep their velocity, as they did before its snapshot."""
    n_vehicles = len(now.position_m)
    velocity = velocity_mps(now.speed_mps, now.heading_deg)
    end_m = now.position_m + velocity * clock.period_s
    tracks = Tracks(
        owner=np.repeat(np.arange(n_vehicles), 2),
        times_s=np.tile([0.0, clock.period_s], n_vehicles),
        xy_m=np.stack([now.position_m, end_m], axis=1).reshape(-1, 2),
        last_velocity_mps=velocity,
    )
    ids = tuple(f"drop{number}.{index}" for index in range(n_vehicles))
    return Period(
        number=number,
        time_s=clock.time_s(number),
        ids=ids,
        past={lag_s: now._replace(position_m=now.position_m - velocity * lag_s) for lag_s in clock.lags_s},
        tracks=tracks,
        speed_mps=now.speed_mps,
        size_m=np.tile(CAR_SIZE_M, (n_vehicles, 1)),
        on_road=ids,
        on_road_m=now.position_m,
    )
