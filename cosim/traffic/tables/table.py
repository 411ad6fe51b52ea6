"""A table that has been read."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from cosim.errors import InputError
from cosim.traffic.tables.columns import Column
from scheduler.arrays import Floats

STAMPS = "stamps"
"""The unit of a column of times that were stamps, and have been turned into seconds."""


@dataclass(kw_only=True)
class Table:
    """A table's values by role, with all that a message needs to point at one of them."""

    path: Path
    columns: dict[str, Column]
    """By role."""
    rows: pd.DataFrame
    """A column for each role, in the file's own units. Text is categorical. The index counts the file's rows."""
    locate: Callable[[int], str] = lambda row: f"row {row + 1}"
    """Where a row is in the file, from its index. It may be slow, so it is for messages only."""
    has_dates: bool = False
    """Whether the times came with their dates, so that they cannot start again at midnight."""

    def error(self, problem: str, row: int | None = None) -> InputError:
        """An error to raise, which names the file, and the line of a row if its index is given."""
        if row is None:
            return InputError(f"{self.path}: {problem}")
        return InputError(f"{self.path}, {self.locate(int(row))}: {problem}")

    def numbers(self, role: str) -> Floats:
        """A role's numbers [row], or NaN if it has no column."""
        return numbers_of(self.rows, role)

    def named_unit(self, role: str) -> str | None:
        """The unit that a role's column states in its name, if there is such a column."""
        return self.columns[role].unit if role in self.columns else None


def numbers_of(rows: pd.DataFrame, role: str) -> Floats:
    """A role's numbers [row] in some of a table's rows, or NaN if it has no column."""
    if role not in rows:
        return np.broadcast_to(np.nan, len(rows))
    return rows[role].to_numpy(dtype=float)
