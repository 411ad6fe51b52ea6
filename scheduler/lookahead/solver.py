"""A first-order solver for large linear programs, which is quick if an answer within a per cent or so will do.

It is the primal-dual hybrid gradient method, with diagonal steps (T. Pock and A. Chambolle, ICCV 2011) and restarted
Halpern iteration (H. Lu and J. Yang, "Restarted Halpern PDHG for linear programming", 2024).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from scheduler.arrays import Floats, Indices, sums
from scheduler.compiled import compiled

_RESTART_EVERY = 50


class ProgramSolution(NamedTuple):
    x: Floats
    excess: Floats
    """[row]: by how much each limit is passed."""


class Program:
    """Maximize `worth @ x`, where `A @ x <= limit` and `0 <= x <= upper`. It is built block by block."""

    def __init__(self) -> None:
        self._limits: list[Floats] = []
        self._columns: list[list[Floats]] = []
        self._entries: list[list[Floats]] = []

    def rows(self, limit: Floats) -> Indices:
        """Add rows, and return their numbers in the shape of `limit`."""
        first = sum(map(len, self._limits))
        self._limits.append(limit.ravel())
        return first + np.arange(limit.size).reshape(limit.shape)

    def columns(self, worth: ArrayLike, upper: ArrayLike = np.inf) -> Indices:
        """The same for variables."""
        first, both = sum(len(block[0]) for block in self._columns), np.broadcast_arrays(worth, upper)
        self._columns.append([part.ravel() for part in both])
        return first + np.arange(both[0].size).reshape(both[0].shape)

    def add(self, rows: Indices, columns: Indices, values: ArrayLike) -> None:
        """Entries of A. The arguments are broadcast against each other."""
        self._entries.append([part.ravel() for part in np.broadcast_arrays(rows, columns, values)])

    def arrays(self) -> tuple[Indices, Indices, Floats, Floats, Floats, Floats]:
        """The rows, columns and values of A; and the limits, the worth and the upper bounds."""
        row, column, value = map(np.concatenate, zip(*self._entries, strict=True))
        worth, upper = (np.concatenate(part, dtype=float) for part in zip(*self._columns, strict=True))
        return row, column, value.astype(float), np.concatenate(self._limits, dtype=float), worth, upper

    def solve(self, iterations: int) -> ProgramSolution:
        """It does best if variables and prices are of about the same size."""
        row, column, value, limit, worth, upper = self.arrays()
        order, first = (
            np.argsort(column, kind="stable"),
            np.append(0, np.bincount(column, minlength=len(worth)).cumsum()),
        )
        x_step = 1 / np.maximum(sums(column, np.abs(value), len(worth)), 1e-9)
        price_step = 1 / np.maximum(sums(row, np.abs(value), len(limit)), 1e-9)
        matrix = first.astype(np.uint32), row[order].astype(np.uint32), value[order]
        x = _iterate(*matrix, limit, worth, upper, x_step, price_step, iterations)
        return ProgramSolution(x, (sums(row, value * x[column], len(limit)) - limit).clip(min=0))


@compiled
def _iterate(
    first: NDArray[np.uint32],
    row: NDArray[np.uint32],
    value: Floats,
    limit: Floats,
    worth: Floats,
    upper: Floats,
    x_step: Floats,
    price_step: Floats,
    iterations: int,
) -> Floats:
    x, x_start = np.zeros(len(worth)), np.zeros(len(worth))
    price, price_start, used = np.zeros(len(limit)), np.zeros(len(limit)), np.zeros(len(limit))
    for iteration in range(1, iterations + 1):
        pull = 1 / ((iteration - 1) % _RESTART_EVERY + 2)
        restarts = iteration % _RESTART_EVERY == 0 or iteration == iterations
        for column in range(len(x)):
            profit, start, stop = worth[column], first[column], first[column + 1]
            for entry in range(start, stop):
                profit -= value[entry] * price[row[entry]]
            best = min(max(x[column] + x_step[column] * profit, 0.0), upper[column])
            reflected = 2 * best - x[column]
            if restarts:
                x[column] = x_start[column] = best
            else:
                x[column] = reflected + pull * (x_start[column] - reflected)
            for entry in range(start, stop):
                used[row[entry]] += value[entry] * reflected
        for at in range(len(price)):
            best = max(price[at] + price_step[at] * (used[at] - limit[at]), 0.0)
            reflected, used[at] = 2 * best - price[at], 0.0
            if restarts:
                price[at] = price_start[at] = best
            else:
                price[at] = reflected + pull * (price_start[at] - reflected)
    return x
