"""Which snapshots a replay keeps, if the whole run is too large for a page."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from scheduler.arrays import Flags

# The worst trips may take this share of the room. The rest goes to the first periods, with all their vehicles.
_SHARE_FOR_TRIPS = 0.5
# Even an empty period costs a browser as much as this many snapshots.
_SNAPSHOTS_FOR_A_PERIOD = 3


class Cut(NamedTuple):
    """The part of a run that a replay holds."""

    is_kept: Flags
    """[snapshot]"""
    whole_periods: int
    """The first so many periods have all their vehicles. After them come only the worst trips."""
    periods: int
    """The length of the replay."""

    @property
    def size(self) -> int:
        """The room that it takes, counted in snapshots."""
        return int(self.is_kept.sum()) + _SNAPSHOTS_FOR_A_PERIOD * self.periods


def cut_to(room: int, snapshots: pd.DataFrame, n_periods: int, worst_vehicles: Sequence[str]) -> Cut:
    """As much as fits into the room of so many snapshots. The first of `worst_vehicles` keep their whole trips."""
    period = snapshots["period"].to_numpy()
    whole_run = Cut(np.ones(len(period), dtype=bool), whole_periods=n_periods, periods=n_periods)
    if whole_run.size <= room:
        return whole_run

    trips = snapshots.groupby("vehicle")["period"].agg(["size", "max"]).loc[list(worst_vehicles)]
    room_so_far = trips["size"].cumsum() + _SNAPSHOTS_FOR_A_PERIOD * (trips["max"].cummax() + 1)
    kept_trips = trips[room_so_far <= _SHARE_FOR_TRIPS * room]
    is_of_kept_trip = snapshots["vehicle"].isin(kept_trips.index).to_numpy()
    trip_periods = int(period[is_of_kept_trip].max(initial=-1)) + 1

    others_so_far = np.bincount(period[~is_of_kept_trip], minlength=n_periods).cumsum()
    lengths = np.maximum(np.arange(n_periods) + 1, trip_periods)
    sizes = is_of_kept_trip.sum() + others_so_far + _SNAPSHOTS_FOR_A_PERIOD * lengths
    whole_periods = int(np.count_nonzero(sizes <= room))
    return Cut(is_of_kept_trip | (period < whole_periods), whole_periods, periods=max(whole_periods, trip_periods))
