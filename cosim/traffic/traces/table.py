"""What the stages of reading a trace hand on to each other."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cosim.traffic.tables.table import STAMPS, Table
from cosim.traffic.traces.names import Convention
from scheduler.arrays import Flags, Floats, Indices

MAX_SPAN_S = 31 * 86_400.0
MAX_TIME_S = 1e10
MAX_COORDINATE_M = 1e8

ToMetres = Callable[[Floats], Floats]
"""Turns positions [row, xy] in a file's units into metres."""


@dataclass(kw_only=True)
class TraceTable(Table):
    """A trace's samples. It has the roles time, id, x and y, and may have the others of `names.py`.

    Each stage changes it in place. From `select.select_samples` on, its rows are sorted by vehicle and then by time.
    """

    convention: Convention
    empty_times: Floats = field(default_factory=lambda: np.zeros(0))
    """When the road was recorded as empty."""
    unplaced_times: Floats = field(default_factory=lambda: np.zeros(0))
    """The times of the rows that were left out for having no position. A clock may count from one of them."""
    stream: Callable[[], Iterator[pd.DataFrame]] | None = None
    """Set if `rows` is only the file's first part: gives all rows in order of time, whole instants at once."""
    notes: list[str] = field(default_factory=list)
    """For the user: what was left out or assumed."""

    @property
    def vehicle(self) -> NDArray[np.integer[Any]]:
        """[row]: a number for its vehicle."""
        return self.rows["id"].cat.codes.to_numpy()

    @property
    def time_key(self) -> str:
        """The key that says how to read the times, for messages."""
        if self.named_unit("time") == STAMPS:
            return "traffic.time_format"
        return "traffic.time_unit or traffic.time_format"

    def positions(self, rows: Indices | slice) -> Floats:
        """These rows' positions [row, xy], in the file's units."""
        return np.stack([self.numbers("x")[rows], self.numbers("y")[rows]], axis=-1)

    def follows_same_vehicle(self) -> Flags:
        """[row]: whether the row before is of the same vehicle."""
        return np.append(False, np.diff(self.vehicle) == 0)

    def repeats_time(self) -> Flags:
        """[row]: whether the row before is of the same vehicle and time."""
        repeats: Flags = self.follows_same_vehicle() & np.append(False, np.diff(self.numbers("time")) == 0)
        return repeats

    def repeats_position(self) -> Flags:
        """[row]: whether the row before is of the same vehicle, at exactly the same place."""
        is_unmoved = (np.diff(self.numbers("x")) == 0) & (np.diff(self.numbers("y")) == 0)
        repeats: Flags = self.follows_same_vehicle() & np.append(False, is_unmoved)
        return repeats

    def sort(self) -> None:
        """Sort the rows by vehicle, and then by time."""
        self.rows = self.rows.take(np.lexsort((self.numbers("time"), self.vehicle)))

    def convert_times(self, convert: Callable[[Floats], Floats]) -> None:
        """Apply one function to all the times: of the samples, of the empty steps and of the rows with no position."""
        self.rows["time"] = convert(self.numbers("time"))
        self.empty_times = convert(self.empty_times)
        self.unplaced_times = convert(self.unplaced_times)
