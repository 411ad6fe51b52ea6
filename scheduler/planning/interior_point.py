"""One solver for all planners: a primal-dual interior-point method that exploits how few rows the vehicles share.

    minimize    cost @ x - log_weight @ log(x)
    subject to  A @ x = limit
                0 <= x <= upper

With multipliers y for the rows and z for the bounds, the optimum has A' y + z = cost, and x z = log_weight for each
variable. So a logarithm's weight takes the place of the barrier's vanishing one. Each step is a Newton step on
those equations, whose linear system `normal_equations.py` solves.

Reference: S. Mehrotra, "On the implementation of a primal-dual interior point method", SIAM J. Optimization, 1992.
"""

from typing import NamedTuple

import numpy as np

from scheduler.arrays import Floats, sums
from scheduler.planning.columns import Columns
from scheduler.planning.normal_equations import NormalEquations

# After this many steps, the point that was reached is returned. The planners check what it is worth.
_MOST_STEPS = 80
# A step goes this fraction of the way to the nearest bound, so that the point stays strictly inside.
_STEP_FRACTION = 0.995
# Mehrotra's rule: the barrier shrinks by this power of what a step without one would achieve.
_CENTERING_POWER = 3


class PrimalDual(NamedTuple):
    """An optimum, and its prices."""

    x: Floats
    """[column]"""
    prices: Floats
    """[row]: what one more unit of each limit would save."""


class _Point(NamedTuple):
    """A point, or a direction. After the columns' own variables, x and z hold the room below each upper bound."""

    x: Floats
    y: Floats
    z: Floats

    def moved(self, direction: "_Point", length: float) -> "_Point":
        return _Point(x=self.x + length * direction.x, y=self.y + length * direction.y, z=self.z + length * direction.z)

    def step_length(self, direction: "_Point", fraction: float) -> float:
        """The longest step, up to 1, that goes at most this fraction of the way to any x or z being zero."""
        fastest_fall = -min((direction.x / self.x).min(), (direction.z / self.z).min())
        return 1 / max(1.0, float(fastest_fall) / fraction)


def solve(
    matrix: Columns, *, limit: Floats, n_shared: int, block_rows: int, start_gap: float, gap: float
) -> PrimalDual:
    """Solve the program that this module's docstring states.

    Parameters
    ----------
    matrix : Columns
        The variables. No column may have entries in two blocks.
    limit : array [row]
        The right-hand side.
    n_shared : int
        How many rows belong to no block. They come first.
    block_rows : int
        How many rows each block has.
    start_gap : float
        A guess at how far the start is from the optimum, in the objective's unit.
    gap : float
        How near the optimum to stop, in the same unit.
    """
    newton = _NewtonSystem(matrix, limit, n_shared, block_rows)
    room_below_upper = (matrix.upper - matrix.start)[newton.capped]
    x = np.append(matrix.start, room_below_upper)
    log_weight = np.append(matrix.log_weight, np.zeros(len(room_below_upper)))
    # A dot product with this takes the mean over the variables that have no logarithm, and so need the barrier.
    needs_barrier = log_weight == 0
    barrier_mean = np.where(needs_barrier, 1 / needs_barrier.sum(), 0.0)
    point = _Point(x=x, y=np.zeros(len(limit)), z=(log_weight + start_gap * barrier_mean) / x)

    infeasibility = 1.0  # The fraction of the start's residuals that is left.
    for _ in range(_MOST_STEPS):
        excess = point.x * point.z - log_weight
        if np.abs(excess).sum() + infeasibility * start_gap <= gap:
            break
        try:
            direction = _predict_and_correct(newton, point, excess, barrier_mean)
        except np.linalg.LinAlgError:  # Rounding has taken over, so this is as near as it gets.
            break
        length = point.step_length(direction, _STEP_FRACTION)
        point = point.moved(direction, length)
        infeasibility *= 1 - length
    return PrimalDual(x=point.x[: len(matrix.start)], prices=-point.y)


def _predict_and_correct(newton: "_NewtonSystem", point: _Point, excess: Floats, barrier_mean: Floats) -> _Point:
    """Mehrotra's direction. A step straight at the optimum shows how far the barrier may shrink, and what it misses."""
    newton.linearize_at(point)
    predictor = newton.direction(-excess)
    length = point.step_length(predictor, fraction=1.0)
    predicted = point.moved(predictor, length)

    barrier = float(excess @ barrier_mean)
    predicted_barrier = max(float((predicted.x * predicted.z) @ barrier_mean), 0.0)
    next_barrier = barrier * (predicted_barrier / barrier) ** _CENTERING_POWER
    second_order = length * predictor.x * predictor.z
    return newton.direction(next_barrier - excess - second_order)


class _NewtonSystem:
    """The conditions for the optimum, linearized at a point."""

    def __init__(self, matrix: Columns, limit: Floats, n_shared: int, block_rows: int) -> None:
        self._matrix = matrix
        self._limit = limit
        self._n_columns = len(matrix.start)
        self._equations = NormalEquations(matrix, n_rows=len(limit), n_shared=n_shared, block_rows=block_rows)
        self.capped = np.flatnonzero(np.isfinite(matrix.upper))
        """The columns that have an upper bound."""

    def linearize_at(self, point: _Point) -> None:
        n = self._n_columns
        self._x = point.x
        self._z_over_x = point.z / point.x
        self._dual_residual = self._matrix.cost - self._transpose_times(point.y) - point.z[:n]
        self._dual_residual[self.capped] += point.z[n:]
        curvature = self._z_over_x[:n].copy()
        curvature[self.capped] += self._z_over_x[n:]
        self._diagonal = 1 / curvature
        self._equations.factor(self._diagonal)

    def direction(self, change: Floats) -> _Point:
        """The Newton step that removes the residuals, and moves each product x z by `change` [variable]."""
        n = self._n_columns
        change_over_x = change / self._x
        residual = change_over_x[:n] - self._dual_residual
        residual[self.capped] -= change_over_x[n:]
        x_at_same_y = self._x[:n] + self._diagonal * residual
        dy = self._equations.solve(self._limit - self._times(x_at_same_y))
        columns_dx = self._diagonal * (self._transpose_times(dy) + residual)
        dx = np.concatenate([columns_dx, -columns_dx[self.capped]])
        return _Point(x=dx, y=dy, z=change_over_x - self._z_over_x * dx)

    def _times(self, x: Floats) -> Floats:
        """A @ x"""
        return sums(self._matrix.rows.ravel(), (self._matrix.values * x).ravel(), len(self._limit))

    def _transpose_times(self, y: Floats) -> Floats:
        """A' @ y"""
        product: Floats = np.einsum("ec,ec->c", self._matrix.values, y[self._matrix.rows])
        return product
