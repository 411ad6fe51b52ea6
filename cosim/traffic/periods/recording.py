"""A pass of traffic kept in a file, so that other processes can go through its periods."""

import pickle
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from cosim.traffic.periods.period import Period
from cosim.traffic.periods.stream import PeriodStream
from cosim.traffic.source import Clock, Traffic, no_batches


@dataclass
class Recording:
    """A file of periods, which can be gone through like the `PeriodStream` that it was made from."""

    path: Path
    traffic: Traffic
    """Its facts only. It has no samples to give."""
    reached_s: float
    """The traffic time up to which the traffic was read."""

    def __iter__(self) -> Iterator[tuple[Clock, Period]]:
        with self.path.open("rb") as file:
            while file.peek(1):
                yield pickle.load(file)


def record(path: Path, traffic: Traffic, stream: PeriodStream) -> Recording:
    """Go through the whole stream of this traffic, and write its periods to `path`."""
    with path.open("wb") as file:
        for item in stream:
            pickle.dump(item, file)
    return Recording(path, replace(traffic, batches=no_batches), stream.reached_s)
