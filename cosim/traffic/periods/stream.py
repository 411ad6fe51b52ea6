"""Whole periods, pulled one at a time from a source's samples."""

from collections.abc import Iterator, Sequence
from typing import Protocol

from cosim.traffic.periods.period import Period
from cosim.traffic.periods.window import Window
from cosim.traffic.source import Clock, Request, Traffic


class PeriodStream(Protocol):
    """One pass of traffic, cut into periods by one or more clocks."""

    reached_s: float
    """How far the traffic has been read."""

    def warm_up(self) -> Iterator[float]:
        """Optional: read up to the first snapshot, and yield `reached_s` on the way, for a progress display."""

    def __iter__(self) -> Iterator[tuple[Clock, Period]]: ...


class SampledPeriods:
    """The periods of live or recorded traffic."""

    def __init__(self, traffic: Traffic, radius_m: float, clocks: Sequence[Clock]) -> None:
        self._windows = {clock: Window(clock, traffic, radius_m) for clock in clocks}
        self._batches = traffic.batches(Request(traffic.stations_m, radius_m, tuple(self._windows)))
        self._traffic, self.reached_s = traffic, traffic.first_s

    def warm_up(self) -> Iterator[float]:
        start_s = min(clock.start_s for clock in self._windows)
        while self.reached_s < start_s and self._read():
            yield self.reached_s

    def __iter__(self) -> Iterator[tuple[Clock, Period]]:
        more = True
        while True:
            for clock, window in self._windows.items():
                yield from ((clock, period) for period in window.finished_periods(traffic_ended=not more))
            # A controller is still to be called for the last step. Its traffic then ends by itself.
            if not more or (all(window.done for window in self._windows.values()) and not self._traffic.after_step):
                return
            more = self._read()

    def _read(self) -> bool:
        batch = next(self._batches, None)
        if batch is not None:
            self.reached_s = batch.until_s
            for window in self._windows.values():
                window.add(batch)
        return batch is not None
