"""The variables of a sparse program, written column by column, as `interior_point.py` takes them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from scheduler.arrays import Floats, Indices


class Entry(NamedTuple):
    """One entry of the constraint matrix in each of some columns."""

    row: ArrayLike
    value: ArrayLike


class Columns(NamedTuple):
    """Some variables x, with their entries in the constraint matrix and their terms in the objective."""

    rows: Indices
    """[entry, column]: where each column's entries are. The shared rows come first, and then block after block."""
    values: Floats
    """[entry, column]"""
    start: Floats
    """[column]: a first guess of the right size, strictly within the bounds."""
    cost: Floats
    """[column]: the factor of x in the objective, which is minimized."""
    log_weight: Floats
    """[column]: the factor of -log(x) in the objective."""
    upper: Floats
    """[column]: the upper bound. The lower one is always 0."""


def columns(
    entries: Sequence[Entry],
    *,
    start: ArrayLike,
    cost: ArrayLike = 0.0,
    log_weight: ArrayLike = 0.0,
    upper: ArrayLike = np.inf,
) -> Columns:
    """Make columns that all have the same number of entries.

    All arguments, and the entries' rows and values, are broadcast against each other and flattened. There is one
    column for each element. `Columns` says what the arguments mean.
    """
    rows = [entry.row for entry in entries]
    values = [entry.value for entry in entries]
    everything = np.broadcast(start, cost, log_weight, upper, *rows, *values)

    def flat(given: ArrayLike) -> Floats:
        full = np.empty(everything.shape)
        full[...] = given
        return full.ravel()

    return Columns(
        rows=np.array([flat(row) for row in rows], dtype=np.intp),
        values=np.array([flat(value) for value in values]),
        start=flat(start),
        cost=flat(cost),
        log_weight=flat(log_weight),
        upper=flat(upper),
    )


def joined(parts: Sequence[Columns]) -> Columns:
    """All these columns side by side. Those with fewer entries than others are padded with zeros."""
    most_entries = max(len(part.rows) for part in parts)
    n_columns = sum(len(part.start) for part in parts)
    rows = np.zeros((most_entries, n_columns), dtype=np.intp)
    values = np.zeros((most_entries, n_columns))
    first = 0
    for part in parts:
        n_entries, width = part.rows.shape
        rows[:n_entries, first : first + width] = part.rows
        values[:n_entries, first : first + width] = part.values
        first += width
    return Columns(
        rows=rows,
        values=values,
        start=np.concatenate([part.start for part in parts]),
        cost=np.concatenate([part.cost for part in parts]),
        log_weight=np.concatenate([part.log_weight for part in parts]),
        upper=np.concatenate([part.upper for part in parts]),
    )
