"""Where the vehicles of a trace go, which stands in for the lanes of a trace that has no network."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from cosim.traffic.source import Request, Traffic
from scheduler.arrays import Floats

# No more samples than this are read, so that a huge FCD file is not read twice over.
_MOST_SAMPLES = 2_000_000
# Positions are thinned to about this many, which still leaves several under any roof that matters.
_MOST_POSITIONS = 500_000


class TracePositions:
    """Reads the trace a second time, and only when it is first asked.

    Parameters
    ----------
    open_trace : function
        Opens the trace afresh. It must be picklable, since a traffic's facts go to other processes.
    """

    def __init__(self, open_trace: Callable[[], Traffic]) -> None:
        self._open_trace = open_trace

    @cached_property
    def xy_m(self) -> Floats:
        """[position, xy], in the traffic's metres. A vehicle that stands counts once."""
        everyone = Request(stations_m=(), radius_m=np.inf, clocks=())
        parts_m = [np.zeros((0, 2))]
        for batch in self._open_trace().batches(everyone):
            parts_m.append(batch.frames.xy_m)
            if sum(map(len, parts_m)) >= _MOST_SAMPLES:
                break
        xy_m = np.concatenate(parts_m)
        xy_m = np.unique(xy_m[np.isfinite(xy_m).all(axis=1)], axis=0)
        return xy_m[:: len(xy_m) // _MOST_POSITIONS + 1]
