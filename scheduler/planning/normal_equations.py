"""The linear system of each interior-point step, solved block by block.

Each row of the constraint matrix A is either *shared* (a band's time in one slot) or belongs to one *block* (one
vehicle's own rows), and no column touches two blocks. So, for a diagonal D,

    A D A' = [ corner   cross' ]
             [ cross    own    ]

where `own` is block diagonal. Its tiny blocks are inverted one by one. That leaves one system the size of the shared
rows, the Schur complement  corner - cross' own^-1 cross.
"""

import numpy as np

from scheduler.arrays import Floats, sums
from scheduler.planning.columns import Columns

# The diagonals are raised by these fractions, just above rounding, so that no matrix becomes singular.
_OWN_REGULARIZATION = 1e-14
_SHARED_REGULARIZATION = 1e-13


class NormalEquations:
    """Solves (A D A') y = r for any diagonal D. Call `factor` for each D, and then `solve` for each r.

    Parameters
    ----------
    matrix : Columns
        The constraint matrix A.
    n_rows : int
        How many rows it has.
    n_shared : int
        How many of them are shared. They come first.
    block_rows : int
        How many rows each block has.
    """

    def __init__(self, matrix: Columns, *, n_rows: int, n_shared: int, block_rows: int) -> None:
        self._n_shared = n_shared
        self._block_rows = block_rows
        self._n_blocks = (n_rows - n_shared) // block_rows
        # A table holds each row of A D A' as its shared columns, followed by the columns of its own block.
        table_width = n_shared + block_rows
        self._table_shape = (n_rows, table_width)

        # Any two entries of one column of A add a term to the lower triangle of A D A'.
        first, second = np.triu_indices(len(matrix.rows))
        row = np.maximum(matrix.rows[first], matrix.rows[second])
        column = np.minimum(matrix.rows[first], matrix.rows[second])
        table_column = np.where(column < n_shared, column, n_shared + (column - n_shared) % block_rows)
        products = matrix.values[first] * matrix.values[second]
        products[first == second] /= 2  # Adding the transpose will double the diagonal.

        term, self._term_variable = np.nonzero(products)
        self._term_place = (row * table_width + table_column)[term, self._term_variable]
        self._term_product = products[term, self._term_variable]

    def factor(self, diagonal: Floats) -> None:
        """Prepare for a diagonal [column] of D."""
        n_shared = self._n_shared
        n_rows, table_width = self._table_shape
        terms = self._term_product * diagonal[self._term_variable]
        table = sums(self._term_place, terms, n_rows * table_width).reshape(self._table_shape)

        self._own_inverse = self._inverse_blocks(table[n_shared:, n_shared:])
        cross = table[n_shared:, :n_shared]
        self._reduced_cross = self._times_own_inverse(cross)

        lower_corner = table[:n_shared, :n_shared]
        corner = lower_corner + lower_corner.T
        np.fill_diagonal(corner, corner.diagonal() * (1 + _SHARED_REGULARIZATION))
        self._schur_complement = corner - cross.T @ self._reduced_cross

    def solve(self, right: Floats) -> Floats:
        """The solution y [row] for a right-hand side [row]."""
        shared_right = right[: self._n_shared]
        own_right = right[self._n_shared :]
        shared = np.linalg.solve(self._schur_complement, shared_right - own_right @ self._reduced_cross)
        own = self._times_own_inverse(own_right[:, None])[:, 0] - self._reduced_cross @ shared
        return np.concatenate([shared, own])

    def _inverse_blocks(self, lower_triangles: Floats) -> Floats:
        """The inverses [block, row, row] of the blocks whose lower triangles [block * row, row] are given."""
        size = self._block_rows
        lower = lower_triangles.reshape(self._n_blocks, size, size)
        blocks = lower + lower.swapaxes(1, 2)
        on_diagonal = np.arange(size)
        blocks[:, on_diagonal, on_diagonal] *= 1 + _OWN_REGULARIZATION
        if size == 1:
            return 1 / blocks
        return np.asarray(np.linalg.inv(blocks), dtype=float)

    def _times_own_inverse(self, right: Floats) -> Floats:
        """own^-1 times a matrix [block * row, column]."""
        if self._block_rows == 1:
            return self._own_inverse[:, 0] * right
        by_block = right.reshape(self._n_blocks, self._block_rows, -1)
        return (self._own_inverse @ by_block).reshape(right.shape)
