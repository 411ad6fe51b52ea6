"""A first-order solver for large linear programs, which is quick if an answer within a per cent or so will do.

It is the primal-dual hybrid gradient method (PDHG), with diagonal steps (T. Pock and A. Chambolle, ICCV 2011) and
restarted Halpern iteration (H. Lu and J. Yang, "Restarted Halpern PDHG for linear programming", 2024).

Each constraint has a price. In turn, each variable moves in the direction of its profit at those prices, and each
price moves in the direction of its constraint's excess.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from scheduler.arrays import Floats, Indices, sums
from scheduler.compiled import compiled


class ProgramArrays(NamedTuple):
    """A whole program. Its matrix A has a row for each constraint, and a column for each variable."""

    row: Indices
    """[entry of A]"""
    column: Indices
    """[entry of A]"""
    coefficient: Floats
    """[entry of A]"""
    limit: Floats
    """[constraint]"""
    worth: Floats
    """[variable]"""
    upper: Floats
    """[variable]"""


class ProgramSolution(NamedTuple):
    """Where the solver stopped. The variables keep their bounds, but may pass the constraints' limits a little."""

    values: Floats
    """[variable]"""
    excess: Floats
    """[constraint]: by how much its limit is passed."""


class LinearProgram:
    """Maximize `worth @ x`, subject to `A @ x <= limit` and `0 <= x <= upper`.

    It is built block by block. Variables and constraints are known by their numbers, which come in arrays of any
    shape. So a block can be indexed as the problem suggests, for example by [step, vehicle].
    """

    def __init__(self) -> None:
        self._uppers: list[Floats] = []
        self._limits: list[Floats] = []
        self._objective: list[tuple[Indices, ArrayLike]] = []
        self._rows: list[Indices] = []
        self._columns: list[Indices] = []
        self._coefficients: list[Floats] = []

    def add_variables(self, upper: Floats) -> Indices:
        """Add a variable for each of these upper bounds, and return their numbers in the same shape."""
        return _add_block(self._uppers, upper)

    def add_constraints(self, limit: Floats) -> Indices:
        """Add a constraint for each of these limits, and return their numbers in the same shape."""
        return _add_block(self._limits, limit)

    def add_to_objective(self, variables: Indices, worth: ArrayLike) -> None:
        """Add `worth * variable` to the objective, for each of these distinct variables. `worth` is broadcast."""
        self._objective.append((variables, worth))

    def add_terms(self, constraints: Indices, variables: Indices, coefficient: ArrayLike) -> None:
        """Add `coefficient * variable` to the left side of each constraint. The three are broadcast together."""
        rows, columns, coefficients = np.broadcast_arrays(constraints, variables, coefficient)
        self._rows.append(rows.ravel())
        self._columns.append(columns.ravel())
        self._coefficients.append(coefficients.ravel())

    def arrays(self) -> ProgramArrays:
        """The program as plain arrays, which another solver could take too."""
        upper = np.concatenate(self._uppers, dtype=float)
        worth = np.zeros(len(upper))
        for variables, their_worth in self._objective:
            worth[variables] += np.asarray(their_worth)
        return ProgramArrays(
            row=np.concatenate(self._rows),
            column=np.concatenate(self._columns),
            coefficient=np.concatenate(self._coefficients, dtype=float),
            limit=np.concatenate(self._limits, dtype=float),
            worth=worth,
            upper=upper,
        )

    def solve(self, iterations: int, restart_every: int) -> ProgramSolution:
        """Run a fixed number of iterations. It does best if variables and prices are of about the same size.

        Parameters
        ----------
        iterations : int
        restart_every : int
            After this many iterations, the point that the iterates are pulled towards moves to the latest one.
        """
        program = self.arrays()
        values = _iterate(_prepared(program), iterations, restart_every)
        used = sums(program.row, program.coefficient * values[program.column], len(program.limit))
        return ProgramSolution(values=values, excess=(used - program.limit).clip(min=0))


def _add_block(blocks: list[Floats], block: Floats) -> Indices:
    """Append a block to a list, and return the numbers of its entries among all of the list's."""
    first = sum(len(earlier) for earlier in blocks)
    blocks.append(block.ravel())
    return first + np.arange(block.size).reshape(block.shape)


class _Prepared(NamedTuple):
    """A program with its matrix stored column by column, and its step sizes. Unsigned indices are quicker in Numba."""

    first_entry: NDArray[np.uint32]
    """[variable + 1]: where each column's entries start."""
    row: NDArray[np.uint32]
    coefficient: Floats
    limit: Floats
    worth: Floats
    upper: Floats
    value_step: Floats
    """[variable]"""
    price_step: Floats
    """[constraint]"""


def _prepared(program: ProgramArrays) -> _Prepared:
    """The steps are those of Pock and Chambolle: one over the sum of the magnitudes in each column and each row."""
    by_column = np.argsort(program.column, kind="stable")
    entries_in_column = np.bincount(program.column, minlength=len(program.worth))
    magnitude = np.abs(program.coefficient)
    column_sum = sums(program.column, magnitude, len(program.worth))
    row_sum = sums(program.row, magnitude, len(program.limit))
    return _Prepared(
        first_entry=np.append(0, entries_in_column.cumsum()).astype(np.uint32),
        row=program.row[by_column].astype(np.uint32),
        coefficient=program.coefficient[by_column],
        limit=program.limit,
        worth=program.worth,
        upper=program.upper,
        value_step=1 / np.maximum(column_sum, 1e-9),
        price_step=1 / np.maximum(row_sum, 1e-9),
    )


@compiled
def _iterate(program: _Prepared, iterations: int, restart_every: int) -> Floats:
    """The variables' values after that many iterations from zero.

    Halpern's iteration goes twice as far as a step of PDHG, to the *reflected* point. It then pulls that back towards
    an *anchor*, less and less as the iterations go on. A restart takes the plain step, and makes it the new anchor.
    """
    values = np.zeros(len(program.worth))
    value_anchors = np.zeros(len(program.worth))
    prices = np.zeros(len(program.limit))
    price_anchors = np.zeros(len(program.limit))
    for iteration in range(1, iterations + 1):
        since_restart = (iteration - 1) % restart_every
        pull = 1 / (since_restart + 2)
        # The last step is a plain one too, since only that keeps the variables within their bounds.
        restarts = iteration % restart_every == 0 or iteration == iterations
        used = _move_values(program, values, value_anchors, prices, pull, restarts)
        _move_prices(program, prices, price_anchors, used, pull, restarts)
    return values


@compiled
def _move_values(
    program: _Prepared, values: Floats, anchors: Floats, prices: Floats, pull: float, restarts: bool
) -> Floats:
    """Move each variable in place, by its profit. Returns the constraints' left sides at the reflected point."""
    used = np.zeros(len(prices))
    for column in range(len(values)):
        start = program.first_entry[column]
        stop = program.first_entry[column + 1]
        profit = program.worth[column]
        for entry in range(start, stop):
            profit -= program.coefficient[entry] * prices[program.row[entry]]

        stepped = values[column] + program.value_step[column] * profit
        stepped = min(max(stepped, 0.0), program.upper[column])
        reflected = 2 * stepped - values[column]
        if restarts:
            values[column] = stepped
            anchors[column] = stepped
        else:
            values[column] = reflected + pull * (anchors[column] - reflected)

        for entry in range(start, stop):
            used[program.row[entry]] += program.coefficient[entry] * reflected
    return used


@compiled
def _move_prices(
    program: _Prepared, prices: Floats, anchors: Floats, used: Floats, pull: float, restarts: bool
) -> None:
    """Move each price in place, by how far its constraint's left side is above the limit."""
    for row in range(len(prices)):
        excess = used[row] - program.limit[row]
        stepped = max(prices[row] + program.price_step[row] * excess, 0.0)
        reflected = 2 * stepped - prices[row]
        if restarts:
            prices[row] = stepped
            anchors[row] = stepped
        else:
            prices[row] = reflected + pull * (anchors[row] - reflected)
