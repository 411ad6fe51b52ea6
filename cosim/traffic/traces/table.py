"""What the stages of reading a trace hand on to each other."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cosim.errors import InputError
from cosim.traffic.traces.names import Column, Convention
from scheduler.arrays import Flags, Floats, Indices

MAX_ROWS = 30_000_000
MAX_SPAN_S = 31 * 86_400.0
MAX_COORDINATE_M = 1e8
DATAFRAME_ADVICE = (
    "Turn it into a pandas DataFrame with a row for each vehicle and time, and the columns time, id, x and y "
    "(or lon and lat). Pass that to cosim.run, or save it as CSV."
)
TIME_FORMAT_EXAMPLE = '"%Y.%m.%d_%H.%M.%S"'
TIME_FORMAT_ADVICE = (
    f"For time stamps, set traffic.time_format as for Python's strptime, such as {TIME_FORMAT_EXAMPLE}."
)


@dataclass
class Table:
    path: Path
    convention: Convention
    columns: dict[str, Column]
    """By role."""
    rows: pd.DataFrame
    """A column for each role, in the file's own units. Text is categorical. The index counts the file's rows."""
    empty_times: Floats = field(default_factory=lambda: np.zeros(0))
    """When the road was recorded as empty."""
    unplaced_times: Floats = field(default_factory=lambda: np.zeros(0))
    """The times of the rows that were left out for having no position. A clock may count from one of them."""
    has_dates: bool = False
    """Whether the times came with their dates, so that they cannot start again at midnight."""
    locate: Callable[[int], str] = lambda row: f"row {row + 1}"
    """Where a row is in the file. It may be slow, so it is for messages only."""
    stream: Callable[[], Iterator[pd.DataFrame]] | None = None
    """Set if `rows` is only the file's first part: gives all rows in order of time, whole instants at once."""
    notes: list[str] = field(default_factory=list)

    def error(self, problem: str, row: int | None = None) -> InputError:
        return InputError(f"{self.path}{'' if row is None else f', {self.locate(int(row))}'}: {problem}")

    def numbers(self, role: str) -> Floats:
        """A column, or NaN if there is none."""
        return numbers(self.rows, role)

    @property
    def vehicle(self) -> NDArray[np.integer[Any]]:
        """A number for each row's vehicle."""
        return self.rows["id"].cat.codes.to_numpy()

    def named_unit(self, role: str) -> str | None:
        """The unit that a column's name states, if there is such a column."""
        return self.columns[role].unit if role in self.columns else None

    @property
    def time_key(self) -> str:
        """The key that says how to read the times, for messages."""
        return (
            "traffic.time_format" if self.named_unit("time") == "stamps" else "traffic.time_unit or traffic.time_format"
        )

    def positions(self, rows: Indices | slice) -> Floats:
        """These rows' positions [row, xy], in the file's units."""
        return np.stack([self.numbers("x")[rows], self.numbers("y")[rows]], axis=-1)

    def follows_same_vehicle(self) -> Flags:
        """[row]: whether the row before is of the same vehicle."""
        return np.append(False, np.diff(self.vehicle) == 0)

    def repeats_position(self) -> Flags:
        """[row]: whether the row before is of the same vehicle, at exactly the same place."""
        is_unmoved = (np.diff(self.numbers("x")) == 0) & (np.diff(self.numbers("y")) == 0)
        repeats: Flags = self.follows_same_vehicle() & np.append(False, is_unmoved)
        return repeats


def numbers(rows: pd.DataFrame, role: str) -> Floats:
    return rows[role].to_numpy(dtype=float) if role in rows else np.broadcast_to(np.nan, len(rows))
