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

_VALUE_OVER_PRICE_STEP = 2.0
"""The values' steps are multiplied by this, and the prices' steps divided. It halves the iterations of a plan."""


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
    iterations: int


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

    def solve(self, *, tolerance: float, most_iterations: int, restart_every: int) -> ProgramSolution:
        """Iterate from zero until the answer has settled. It does best if variables are a few times their prices.

        The answer is judged only at restarts, and by sums over the whole program. Rounding moves those very little,
        so it all but never changes the number of iterations.

        Parameters
        ----------
        tolerance : float
            The answer has settled when, as shares of the objective, both of these are less than this: what the
            objective has changed since the last restart, and what the constraints' excess is worth at their prices.
        most_iterations : int
            It stops at the first restart after this many, even if the answer has not settled.
        restart_every : int
            After this many iterations, the point that the iterates are pulled towards moves to the latest one.
        """
        program = self.arrays()
        prepared = _prepared(program)
        values = np.zeros(len(program.worth))
        prices = np.zeros(len(program.limit))
        objective = 0.0
        iterations = 0
        while True:
            _iterate(prepared, values, prices, restart_every)
            iterations += restart_every
            excess = (_left_sides(prepared, values) - program.limit).clip(min=0)
            before = objective
            objective = float((program.worth * values).sum())
            unsettled = max(abs(objective - before), (prices * excess).sum())
            if unsettled <= tolerance * abs(objective) or iterations >= most_iterations:
                return ProgramSolution(values=values, excess=excess, iterations=iterations)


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
        value_step=_VALUE_OVER_PRICE_STEP / np.maximum(column_sum, 1e-9),
        price_step=1 / _VALUE_OVER_PRICE_STEP / np.maximum(row_sum, 1e-9),
    )


@compiled
def _iterate(program: _Prepared, values: Floats, prices: Floats, iterations: int) -> None:
    """Move the values [variable] and the prices [constraint] in place, from one restart to the next.

    Halpern's iteration goes twice as far as a step of PDHG, to the *reflected* point. It then pulls that back towards
    the *anchor* at which it began, less and less as the iterations go on.
    """
    value_anchors = values.copy()
    price_anchors = prices.copy()
    for iteration in range(1, iterations + 1):
        pull = 1 / (iteration + 1)
        # The last step is a plain one, since only that keeps the variables within their bounds.
        is_last = iteration == iterations
        used = _move_values(program, values, value_anchors, prices, pull, is_last)
        _move_prices(program, prices, price_anchors, used, pull, is_last)


@compiled
def _move_values(
    program: _Prepared, values: Floats, anchors: Floats, prices: Floats, pull: float, is_last: bool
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
        values[column] = stepped if is_last else reflected + pull * (anchors[column] - reflected)

        for entry in range(start, stop):
            used[program.row[entry]] += program.coefficient[entry] * reflected
    return used


@compiled
def _move_prices(program: _Prepared, prices: Floats, anchors: Floats, used: Floats, pull: float, is_last: bool) -> None:
    """Move each price in place, by how far its constraint's left side is above the limit."""
    for row in range(len(prices)):
        excess = used[row] - program.limit[row]
        stepped = max(prices[row] + program.price_step[row] * excess, 0.0)
        reflected = 2 * stepped - prices[row]
        prices[row] = stepped if is_last else reflected + pull * (anchors[row] - reflected)


@compiled
def _left_sides(program: _Prepared, values: Floats) -> Floats:
    """`A @ values`: an array [constraint]."""
    used = np.zeros(len(program.limit))
    for column in range(len(values)):
        for entry in range(program.first_entry[column], program.first_entry[column + 1]):
            used[program.row[entry]] += program.coefficient[entry] * values[column]
    return used
