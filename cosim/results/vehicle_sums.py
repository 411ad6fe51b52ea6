"""What a run has seen of each vehicle so far: when it was there, and its sums under each scheduler."""

import numpy as np
from numpy.typing import NDArray

from cosim.results.columns import Columns
from cosim.results.trips import Spans
from cosim.scenario.classes import Classes
from cosim.traffic.periods.tracking import index_in
from scheduler.arrays import Flags, Floats, Indices

Records = NDArray[np.void]
"""A NumPy array with named fields."""

_PRESENCE = np.dtype(
    [
        ("periods", int),  # In how many periods the vehicle was present.
        ("first", int),  # The number of the first of them.
        ("last", int),
        ("first_s", float),  # The traffic time of the first one's snapshot.
    ]
)
_SUMS = np.dtype(
    [
        ("rows", float),  # The vehicle's rows that count.
        ("active_rows", float),  # Those of them in which its track lasted past the snapshot.
        ("reached", float),  # Those of them in which its mean rate was at least the stream's.
        ("worse_off", float),  # The rows in which it got less than with no relaying.
        ("counted_bits", float),  # Realized in the rows that count.
        ("realized_bits", float),  # Realized in all its rows.
        ("forwarded_bits", float),  # Handed over to others, as a relay.
        ("handovers", float),
        ("active_s", float),
        ("stall_s", float),
        ("predicted_stall_s", float),
        ("download_s", float),
        ("downloads", float),  # 1 once its download has finished.
    ]
)


class VehicleSums:
    """Each vehicle's presence and sums. Vehicles are numbered in the order in which they first appear.

    A vehicle makes one trip. With `demand.area = "road"` that is its time in the traffic, and with `"cells"` its time
    as a member. A vehicle that spent no such time made none.
    """

    def __init__(self, n_schedulers: int, period_s: float, classes: Classes) -> None:
        self._period_s = period_s
        self._classes = classes
        self._rate_bps = classes.demand().rate_bps
        self._last_period = -1
        self._numbers: dict[str, int] = {}
        # The arrays are longer than the number of vehicles, so that they seldom have to grow.
        self._on_road = np.zeros(0, _PRESENCE)
        self._counted = np.zeros(0, _PRESENCE)
        self._class_of = np.zeros(0, np.intp)
        self._sums = np.zeros((0, n_schedulers), _SUMS)

    def add(
        self, number: int, time_s: float, on_road: Columns, rows: Columns, scheduler: Indices, counts: Flags
    ) -> None:
        """Add one period.

        Parameters
        ----------
        number, time_s
            The period's number from 0, and the traffic time of its snapshot.
        on_road
            The columns `vehicle` and `class`, for all equipped vehicles in the traffic at the snapshot.
        rows
            The period's rows of `vehicles.csv`.
        scheduler, counts
            [row]: the index of each row's scheduler, and whether the row counts.
        """
        self._last_period = number
        numbers = [self._numbers.setdefault(name, len(self._numbers)) for name in on_road["vehicle"]]
        present = np.array(numbers, dtype=np.intp)
        self._make_room()
        self._class_of[present] = index_in(on_road["class"], self._classes.names)
        vehicle = np.array([self._numbers[name] for name in rows["vehicle"]], dtype=np.intp)
        _mark_present(self._on_road, present, number, time_s)
        _mark_present(self._counted, vehicle[counts & (scheduler == 0)], number, time_s)
        rate_bps = self._rate_bps[self._class_of[vehicle]]
        for name, values in _summands(rows, counts, rate_bps).items():
            self._sums[name][vehicle, scheduler] += values

    def _make_room(self) -> None:
        if len(self._numbers) > len(self._sums):
            more = len(self._numbers)
            self._on_road = np.append(self._on_road, np.zeros(more, _PRESENCE))
            self._counted = np.append(self._counted, np.zeros(more, _PRESENCE))
            self._class_of = np.append(self._class_of, np.zeros(more, np.intp))
            self._sums = np.append(self._sums, np.zeros((more, self._sums.shape[1]), _SUMS), axis=0)

    def sums(self, scheduler: int) -> Records:
        """[vehicle]: the fields of `_SUMS`, under the scheduler with this index."""
        return self._sums[: len(self._numbers), scheduler]

    def class_of(self) -> Indices:
        """[vehicle]: the number of its class."""
        return self._class_of[: len(self._numbers)]

    def class_of_trips(self) -> Indices:
        """[trip]: the same for each trip, in the order of `spans`."""
        return self.class_of()[self._duration_s() > 0]

    def is_whole_stay(self) -> Flags:
        """[vehicle]: whether its rows that count begin after the run's first period, and end before its last."""
        counted = self._counted[: len(self._numbers)]
        return np.asarray((counted["first"] > 0) & (counted["last"] < self._last_period))

    def spans(self) -> Spans:
        """When each trip took place."""
        duration_s = self._duration_s()
        has_trip = duration_s > 0
        presence = self._trip_presence()[has_trip]
        return Spans(
            start_s=presence["first"] * self._period_s,
            duration_s=duration_s[has_trip],
            at_start=presence["first"] == 0,
            at_end=presence["last"] == self._last_period,
        )

    def trip_columns(self, scheduler: int) -> Columns:
        """The columns of `trips.csv` under the scheduler with this index, for all trips, in the order of `spans`."""
        sums = self.sums(scheduler)
        duration_s = self._duration_s()
        columns = {
            "vehicle": np.array(list(self._numbers), dtype=object),
            "start_s": self._trip_presence()["first_s"],
            "duration_s": duration_s,
            "realized_bits": sums["realized_bits"].astype(np.int64),
            "stall_s": np.where(self._rate_bps[self.class_of()] > 0, sums["stall_s"].round(6), np.nan),
            "download_s": np.where(sums["downloads"] > 0, sums["download_s"], np.nan),
            "forwarded_bits": sums["forwarded_bits"].astype(np.int64),
            "handovers": sums["handovers"].astype(np.int64),
            "class": np.array(self._classes.names, dtype=object)[self.class_of()],
        }
        return {name: column[duration_s > 0] for name, column in columns.items()}

    def _trip_presence(self) -> Records:
        presence = self._on_road if self._classes.section.area == "road" else self._counted
        return presence[: len(self._numbers)]

    def _duration_s(self) -> Floats:
        """[vehicle]: the length of its trip within the run. A period in which it has no row that counts is whole."""
        sums = self.sums(0)
        periods_without_row = self._trip_presence()["periods"] - sums["rows"]
        duration_s: Floats = sums["active_s"] + periods_without_row * self._period_s
        return duration_s.round(6)


def _summands(rows: Columns, counts: Flags, rate_bps: Floats) -> Columns:
    """What each row adds to each field of `_SUMS`. `rate_bps` [row] is that of its vehicle's stream."""
    bits = rows["realized_bits"]
    active_s = np.where(counts, np.nan_to_num(rows["active_s"]), 0.0)
    is_active = active_s > 0  # A track that ends at the snapshot has no rate.
    return {
        "rows": counts,
        "active_rows": is_active,
        "reached": is_active & (bits >= rate_bps * active_s),
        "worse_off": bits < rows["noncoop_bits"],
        "counted_bits": np.where(counts, bits, 0),
        "realized_bits": bits,
        "forwarded_bits": np.nan_to_num(rows["forwarded_bits"]),
        "handovers": np.nan_to_num(rows["handovers"]),
        "active_s": active_s,
        "stall_s": np.nan_to_num(rows["stall_s"]),
        "predicted_stall_s": np.nan_to_num(rows["predicted_stall_s"]),
        "download_s": np.nan_to_num(rows["download_s"]),
        "downloads": rows["download_s"] >= 0,
    }


def _mark_present(presence: Records, vehicles: Indices, number: int, time_s: float) -> None:
    new = vehicles[presence["periods"][vehicles] == 0]
    presence["first"][new] = number
    presence["first_s"][new] = time_s
    presence["last"][vehicles] = number
    presence["periods"][vehicles] += 1
