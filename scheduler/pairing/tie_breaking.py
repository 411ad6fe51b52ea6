"""Chooses among the pairings that are equally good, by rules that rounding cannot move."""

from typing import NamedTuple

import numpy as np

from scheduler.arrays import Flags, Floats, Indices
from scheduler.links import Links
from scheduler.pairing.assignment import assign, column_prices
from scheduler.ties import SAME_BITS

# The margin of a pair's worth is first this many times what is sure to stay within the tolerance. That lifts it
# well above single precision's rounding, and few pairs ever use it up.
_GENEROSITY = 10
# Squared distances tie within this. It is what a millimetre changes at 500 m.
_SAME_SQUARED_DISTANCE_M2 = 1.0
# Places in the ranking are whole numbers, so any margin below 1 will do.
_SAME_RANK = 0.5
# Prices are worked out to this fraction of the margin within which they tie.
_PRICE_PRECISION = 1e-3


class Criterion(NamedTuple):
    """One thing to maximize over the assignments."""

    weights: Floats
    """[row, column]"""
    margin: float
    """An entry that falls short of the best by less than this ties with it."""


class Assignment(NamedTuple):
    """The entries that were chosen, by rising row."""

    rows: Indices
    columns: Indices
    shortfall: float
    """How far their sum is below the best by the first criterion alone."""


def best_pairing(
    links: Links, *, aided: Indices, relays: Indices, worth: Floats, v2v_bits: Floats, n_pairs: int, tolerance: float
) -> list[tuple[int, int]]:
    """The disjoint pairs with the largest total worth.

    Of pairings that tie, it takes the one with the most V2V capacity, which best survives an error of prediction.
    Then it takes the least sum of squared V2V distances. They are squared because, along a straight road, plain
    distances often have the same sum when two vehicles swap their relays. Last, the ranking decides.

    Parameters
    ----------
    links : Links
        The cell.
    aided, relays : arrays of vehicles
        The candidates for each role, in the order of `links.ranking`. No vehicle is in both.
    worth : array [aided, relay]
        What each pair is worth, or minus infinity if it is not allowed.
    v2v_bits : array [aided, relay]
        What each pair's link carries on the whole V2V band.
    n_pairs : int
        How many pairs to choose.
    tolerance : float
        The most worth that settling the ties may cost.

    Returns
    -------
    list of (relay, aided)
        In the order of `aided`.
    """
    rank_apart = np.subtract.outer(np.arange(len(aided)), np.arange(len(relays))).astype(float)
    tie_breakers = [
        Criterion(v2v_bits, margin=SAME_BITS * float(v2v_bits.max())),
        Criterion(-_squared_distances_m2(links, aided, relays), margin=_SAME_SQUARED_DISTANCE_M2),
        Criterion(-(rank_apart**2), margin=_SAME_RANK),
    ]
    # At worst, each pair loses one margin by its own entry, and one by a relay that it leaves unused.
    safe_margin = tolerance / (2 * n_pairs)
    chosen = assign_in_order([Criterion(worth, _GENEROSITY * safe_margin), *tie_breakers], n_pairs)
    if chosen.shortfall > tolerance:
        chosen = assign_in_order([Criterion(worth, safe_margin), *tie_breakers], n_pairs)
    return list(zip(relays[chosen.columns].tolist(), aided[chosen.rows].tolist(), strict=True))


def assign_in_order(criteria: list[Criterion], count: int) -> Assignment:
    """The assignment that is best by the first criterion, then among those that tie by the second, and so on.

    The prices of an optimal assignment describe all the others: each row has a column that it likes best at those
    prices, and every column with a price is taken (complementary slackness). So each criterion narrows the entries
    that the next may use, and adds to the columns that it must fill.

    Parameters
    ----------
    criteria : list of Criterion
        An entry with a weight of minus infinity in the first is never used.
    count : int
        How many entries to choose, with at most one in each row and in each column.
    """
    n_rows, n_columns = criteria[0].weights.shape
    # The rows that stay out take spare columns, all of which must be filled.
    width = n_columns + n_rows - count
    must_fill = np.arange(width) >= n_columns
    is_allowed = np.ones((n_rows, width), dtype=bool)
    is_allowed[:, :n_columns] = np.isfinite(criteria[0].weights)

    totals = []  # By the first criterion, after each step.
    for criterion in criteria:
        weights = np.zeros((n_rows, width))
        weights[:, :n_columns] = criterion.weights
        weights = _within_limits(weights, is_allowed, must_fill, criterion.margin)
        chosen = assign(weights)
        rows = np.flatnonzero(chosen < n_columns)
        totals.append(float(criteria[0].weights[rows, chosen[rows]].sum()))
        if criterion is criteria[-1]:
            break
        prices = column_prices(weights, chosen, _PRICE_PRECISION * criterion.margin)
        profits = weights - prices
        own_profits = profits[np.arange(n_rows), chosen]
        is_allowed = profits >= own_profits[:, None] - criterion.margin
        must_fill |= prices > criterion.margin
        if not _has_alternative(is_allowed, must_fill, chosen):
            break

    return Assignment(rows, columns=chosen[rows], shortfall=totals[0] - totals[-1])


def _within_limits(weights: Floats, is_allowed: Flags, must_fill: Flags, margin: float) -> Floats:
    """Weights [row, column] whose best assignment uses only allowed entries, and fills the columns that it must."""
    spread = float(np.ptp(weights[is_allowed]))
    bonus = 2 * len(weights) * (spread + margin)  # More than any other choice of columns could gain.
    return np.where(is_allowed, weights + np.where(must_fill, bonus, 0.0), -np.inf)


def _has_alternative(is_allowed: Flags, must_fill: Flags, chosen: Indices) -> bool:
    """Whether the allowed entries hold another assignment than the chosen columns [row].

    Another one moves some rows round a cycle, or along a chain that ends in a free column. The chain must start from
    a column that need not be filled.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    n_rows = len(chosen)
    is_free = np.ones(len(must_fill), dtype=bool)
    is_free[chosen] = False
    # A row points to each row whose column it could take. One more node, for the free columns, closes the chains.
    could_move = np.zeros((n_rows + 1, n_rows + 1), dtype=bool)
    could_move[:n_rows, :n_rows] = is_allowed[:, chosen]
    could_move[:n_rows, n_rows] = is_allowed[:, is_free].any(axis=1)
    could_move[n_rows, :n_rows] = ~must_fill[chosen]
    n_components, _ = connected_components(csr_array(could_move), connection="strong")
    return bool(n_components <= n_rows)


def _squared_distances_m2(links: Links, aided: Indices, relays: Indices) -> Floats:
    """The mean [aided, relay] of the squared distances at the period's start and at its end."""
    total_m2 = np.zeros((len(aided), len(relays)))
    for sample in (0, -1):
        for coordinate_m in links.tracks_m[:, sample].T:
            total_m2 += np.subtract.outer(coordinate_m[aided], coordinate_m[relays]) ** 2
    return total_m2 / 2
