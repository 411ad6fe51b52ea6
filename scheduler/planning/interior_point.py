"""One solver for all planners: a primal-dual interior-point method that exploits how few rows the vehicles share.

It minimizes  cost @ x - weight @ log(x)  subject to  A @ x = limit  and  0 <= x <= upper.

Each row of A is either *shared* (a band's time in one slot) or belongs to one *block* (one vehicle's own rows), and
no column touches two blocks. So each Newton step solves many tiny systems, and one the size of the shared rows.

Reference: S. Mehrotra, "On the implementation of a primal-dual interior point method", SIAM J. Optimization, 1992.
A logarithm's weight takes the place of the barrier's vanishing one for that variable.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from scheduler.arrays import Floats, Indices, sums

_MOST_STEPS = 80
# A step goes this far towards the nearest bound.
_STEP_FRACTION = 0.995


class Columns(NamedTuple):
    rows: Indices
    """[entry, column]: where each column's entries are. The shared rows come first, and then block after block."""
    values: Floats
    """[entry, column]"""
    start: Floats
    """[column]: a first guess of the right size, strictly within the bounds."""
    cost: Floats
    weight: Floats
    upper: Floats


def columns(
    entries: Sequence[tuple[ArrayLike, ArrayLike]],
    start: ArrayLike,
    cost: ArrayLike = 0.0,
    weight: ArrayLike = 0.0,
    upper: ArrayLike = np.inf,
) -> Columns:
    """Columns from (rows, values) for each entry. All arguments are broadcast against each other."""
    arrays = np.broadcast_arrays(start, cost, weight, upper, *(part for entry in entries for part in entry))
    flat = np.reshape(arrays, (len(arrays), -1)).astype(float, copy=False)
    return Columns(flat[4::2].astype(np.intp), flat[5::2], *flat[:4])


def joined(parts: Sequence[Columns]) -> Columns:
    """Columns with fewer entries than others are padded with zeros."""
    most, total = max(len(part.rows) for part in parts), sum(len(part.start) for part in parts)
    rows, values, at = np.zeros((most, total), dtype=np.intp), np.zeros((most, total)), 0
    for part in parts:
        block = np.s_[: len(part.rows), at : (at := at + len(part.start))]
        rows[block], values[block] = part.rows, part.values
    return Columns(rows, values, *(np.concatenate(field) for field in list(zip(*parts, strict=True))[2:]))


class PrimalDual(NamedTuple):
    x: Floats
    prices: Floats
    """[row]: what one more unit of each limit would save."""


class _NormalEquations:
    """Solves (A D A') y = r for any diagonal D."""

    def __init__(self, matrix: Columns, n_rows: int, n_shared: int, block_rows: int) -> None:
        self._shared, self._size, self._blocks = n_shared, block_rows, (n_rows - n_shared) // block_rows
        # Row r of A D A' is stored as its shared columns, followed by the columns of its own block.
        first, second = np.triu_indices(len(matrix.rows))
        high, low = (
            np.maximum(matrix.rows[first], matrix.rows[second]),
            np.minimum(matrix.rows[first], matrix.rows[second]),
        )
        place = np.where(low < n_shared, low, n_shared + (low - n_shared) % block_rows)
        # Only the lower triangle is summed up, and its transpose is added. So the diagonal counts half.
        products = matrix.values[first] * matrix.values[second] * np.where(first == second, 0.5, 1.0)[:, None]
        used = np.nonzero(products)
        self._places, self._products, self._columns = (
            (high * (n_shared + block_rows) + place)[used],
            products[used],
            used[1],
        )
        self._length = n_rows * (n_shared + block_rows)

    def factor(self, diagonal: Floats) -> None:
        shared, size = self._shared, self._size
        table = sums(self._places, self._products * diagonal[self._columns], self._length).reshape(-1, shared + size)
        own = table[shared:, shared:].reshape(self._blocks, size, size)
        own = own + own.swapaxes(1, 2)
        own[:, range(size), range(size)] *= 1 + 1e-14
        self._own_inverse = 1 / own if size == 1 else np.linalg.inv(own)
        self._cross = table[shared:, :shared]
        self._reduced = self._apply_own(self._cross)
        corner = table[:shared, :shared] + table[:shared, :shared].T
        corner.flat[:: shared + 1] *= 1 + 1e-13
        self._schur = corner - self._cross.T @ self._reduced

    def solve(self, right: Floats) -> Floats:
        own = right[self._shared :]
        shared = np.linalg.solve(self._schur, right[: self._shared] - own @ self._reduced)
        return np.concatenate([shared, self._apply_own(own[:, None])[:, 0] - self._reduced @ shared])

    def _apply_own(self, right: Floats) -> Floats:
        if self._size == 1:
            return self._own_inverse[:, 0] * right
        return (self._own_inverse @ right.reshape(self._blocks, self._size, -1)).reshape(right.shape)


def solve(matrix: Columns, limit: Floats, n_shared: int, block_rows: int, start_gap: float, gap: float) -> PrimalDual:
    """Solve to within `gap` of the objective's optimum. `start_gap` is a guess of how far off the start is."""
    rows, values, weight = matrix.rows, matrix.values, matrix.weight
    equations, flat_rows = _NormalEquations(matrix, len(limit), n_shared, block_rows), rows.ravel()
    # The room below each upper bound is kept as one more variable, after the columns' own.
    count, capped = len(weight), np.flatnonzero(np.isfinite(matrix.upper))
    x, weight = np.append(matrix.start, (matrix.upper - matrix.start)[capped]), np.append(weight, np.zeros(len(capped)))
    plain = (weight == 0) / np.sum(weight == 0)
    z, y = (weight + start_gap * plain) / x, np.zeros(len(limit))
    infeasible = 1.0

    def times_transpose(vector: Floats) -> Floats:
        product: Floats = np.einsum("ec,ec->c", values, vector[rows])
        return product

    def direction(target: Floats) -> tuple[Floats, Floats, Floats]:
        """The Newton step that moves each product x z by `target`."""
        pull = target / x
        residual = pull[:count] - dual_residual
        residual[capped] -= pull[count:]
        dy = equations.solve(limit - sums(flat_rows, (values * (x[:count] + diagonal * residual)).ravel(), len(limit)))
        dx = diagonal * (times_transpose(dy) + residual)
        dx = np.concatenate([dx, -dx[capped]])
        return dx, dy, pull - ratio * dx

    for _ in range(_MOST_STEPS):
        excess = x * z - weight
        mean = float(excess @ plain)
        if np.abs(excess).sum() + infeasible * start_gap <= gap:
            break
        ratio, dual_residual = z / x, matrix.cost - times_transpose(y) - z[:count]
        stiffness = ratio[:count].copy()
        stiffness[capped] += ratio[count:]
        dual_residual[capped] += z[count:]
        diagonal = 1 / stiffness
        try:
            equations.factor(diagonal)
            dx, dy, dz = direction(-excess)
            reach = 1 / max(1.0, -(dx / x).min(), -(dz / z).min())
            expected = max(float(((x + reach * dx) * (z + reach * dz)) @ plain), 0.0)
            dx, dy, dz = direction(mean * (expected / mean) ** 3 - excess - reach * dx * dz)
        except np.linalg.LinAlgError:  # Rounding has taken over, so this is as near as it gets.
            break
        reach = 1 / max(1.0, -(dx / x).min() / _STEP_FRACTION, -(dz / z).min() / _STEP_FRACTION)
        x, y, z, infeasible = x + reach * dx, y + reach * dy, z + reach * dz, infeasible * (1 - reach)
    return PrimalDual(x[:count], -y)
