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
    path: Path
    traffic: Traffic
    """Its facts only."""
    reached_s: float

    def __iter__(self) -> Iterator[tuple[Clock, Period]]:
        with self.path.open("rb") as file:
            while file.peek(1):
                yield pickle.load(file)


def record(path: Path, traffic: Traffic, stream: PeriodStream) -> Recording:
    with path.open("wb") as file:
        for item in stream:
            pickle.dump(item, file)
    return Recording(path, replace(traffic, batches=no_batches), stream.reached_s)
