"""Whole periods, pulled one at a time from a source's samples."""

from collections.abc import Iterator, Sequence
from typing import Protocol

from cosim.traffic.periods.period import Period
from cosim.traffic.periods.window import Window
from cosim.traffic.source import Clock, Request, Traffic


class PeriodStream(Protocol):
    """One pass of traffic, cut into periods by one or more clocks."""

    reached_s: float
    """The traffic time up to which the traffic has been read."""

    def warm_up(self) -> Iterator[float]:
        """Optional: read up to the first snapshot, and yield `reached_s` on the way, for a progress display."""

    def __iter__(self) -> Iterator[tuple[Clock, Period]]:
        """Each period as soon as it is whole, with the clock that cut it."""


class SampledPeriods:
    """The `PeriodStream` of live or recorded traffic.

    Parameters
    ----------
    traffic
        An open source, which nothing has read yet.
    radius_m
        A period has the vehicles that are this near to a station at its snapshot. If infinite, it has everyone.
    clocks
        Those of all the runs that share this pass.
    """

    def __init__(self, traffic: Traffic, radius_m: float, clocks: Sequence[Clock]) -> None:
        self._traffic = traffic
        self._windows = {clock: Window(clock, traffic, radius_m) for clock in clocks}
        self._batches = traffic.batches(Request(traffic.stations_m, radius_m, tuple(self._windows)))
        self.reached_s = traffic.first_s

    def warm_up(self) -> Iterator[float]:
        """Read up to the first snapshot, and yield `reached_s` on the way."""
        start_s = min(clock.start_s for clock in self._windows)
        while self.reached_s < start_s and self._read():
            yield self.reached_s

    def __iter__(self) -> Iterator[tuple[Clock, Period]]:
        traffic_ended = False
        while True:
            for clock, window in self._windows.items():
                for period in window.finished_periods(traffic_ended):
                    yield clock, period
            is_done = all(window.done for window in self._windows.values())
            # A controller is still to be called for the last step. Its traffic then ends by itself.
            if traffic_ended or (is_done and not self._traffic.after_step):
                return
            traffic_ended = not self._read()

    def _read(self) -> bool:
        """Give the next batch to every window. False if the traffic has ended."""
        batch = next(self._batches, None)
        if batch is None:
            return False
        self.reached_s = batch.until_s
        for window in self._windows.values():
            window.add(batch)
        return True
