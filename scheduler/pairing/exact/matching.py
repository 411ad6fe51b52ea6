"""Maximum-weight matching with at most k pairs, in a general graph of weights [vertex, vertex].

Weights are symmetric and not negative, with a zero diagonal. Upper bounds come from a *cover*: prices [vertex]
such that no pair weighs more than its two vertices cost. A matching of k pairs then weighs no more than the 2k
highest prices.

Lower bounds come from the *fractional* matching, in which a pair may be taken by half. That is an assignment
problem, and so is quick to solve. It is a true matching unless its halves form a cycle of odd length.

Reference: A. Schrijver, "Combinatorial Optimization: Polyhedra and Efficiency", Springer, 2003, on matchings,
2-matchings and their dual covers.
"""

from typing import NamedTuple

import numpy as np

from scheduler.arrays import Flags, Floats, Indices
from scheduler.pairing.assignment import assign, column_prices


def threshold(prices: Floats, k: int) -> float:
    """The lowest price that counts in the bound. Raising lower prices to it costs nothing."""
    return max(float(np.partition(prices, -2 * k)[-2 * k]), 0.0)


def lifted(prices: Floats, k: int) -> Floats:
    """The prices, with none below the threshold."""
    return np.maximum(prices, threshold(prices, k))


def cover(weights: Floats, guess: Floats, k: int) -> Floats:
    """A cover [vertex] near any guess of the prices [vertex].

    Each vertex gets the mean of its price and the best offer that any partner could make at its own price. If the
    guess is a cover already, the result bounds k pairs no less tightly.
    """
    prices = lifted(guess, k).astype(weights.dtype)
    # Row by row in blocks, so that the temporary stays in the processor's cache.
    rows = max(1, 80_000 // len(prices))
    best_offer: Floats = np.concatenate(
        [(weights[at : at + rows] - prices).max(axis=1) for at in range(0, len(prices), rows)]
    )
    mean: Floats = (prices.astype(float) + best_offer) / 2
    return mean


def ceilings(prices: Floats) -> Floats:
    """A cover's bound [k] for every number of pairs from 0."""
    return np.append(0.0, np.cumsum(np.sort(np.maximum(prices, 0.0))[::-1])[1::2])


def slack(weights: Floats, prices: Floats, k: int) -> Floats:
    """How far below a cover's bound [vertex, vertex] any matching with that pair must stay."""
    prices = lifted(prices, k)
    return prices[:, None] + prices - weights


class Relaxed(NamedTuple):
    """Up to 2k arcs, each half a pair, with at most one leaving and one entering each vertex."""

    tails: Indices
    heads: Indices
    prices: Floats
    wanted: Indices
    """Vertices that were left out, and might do better."""


def relax_among(weights: Floats, active: Indices, k: int, guess: Floats, stand_ins: int, precision: float) -> Relaxed:
    """The best fractional matching of k pairs among a few likely vertices, with prices that cover all vertices.

    The other vertices are replaced by stand-ins, each as good a partner for everyone as the best of them would be.
    If no stand-in is used, leaving them out lost nothing.

    Parameters
    ----------
    weights : array [vertex, vertex]
    active : array of vertices
        The likely ones, at least 2k.
    guess : array [vertex]
        Prices to start from. Good ones make it faster, and any give the same result.
    stand_ins : int
        How many to use.
    precision : float
        How exact the prices must be, in the unit of the weights.
    """
    is_outside = np.ones(len(weights), dtype=bool)
    is_outside[active] = False
    outside, m = np.flatnonzero(is_outside), len(active)
    if len(outside) <= stand_ins:
        active, outside, m, stand_ins = np.arange(len(weights)), outside[:0], len(weights), 0
    rows = weights[active]
    small = np.empty((m + stand_ins, m + stand_ins))
    small[:m, :m] = rows[:, active]
    if stand_ins:
        beyond, among_outside = rows[:, outside], np.where(is_outside, weights[outside], 0).max(axis=1)
        small[m:, :m] = beyond.max(axis=1)
        small[:m, m:], small[m:, m:] = small[m:, :m].T, among_outside.max()
    floor = threshold(guess, k)
    tails, heads, small_prices = _relax(small, k, np.append(guess[active], np.full(stand_ins, floor)), precision)
    prices = np.full(len(weights), small_prices[m:].min() if stand_ins else 0.0)
    prices[active] = small_prices[:m]
    real, wanted = np.maximum(tails, heads) < m, outside[:0]
    if not real.all():
        offers = np.maximum((beyond - small_prices[:m, None]).max(axis=0), among_outside - small_prices[m:].min())
        served = np.minimum(tails, heads)[~real]
        favourites = beyond[served[served < m]].argmax(axis=1)
        wanted = outside[np.union1d(favourites, np.argsort(-offers, kind="stable")[: len(served) + 4])]
    return Relaxed(active[tails[real]], active[heads[real]], prices, wanted)


def _relax(weights: Floats, k: int, guess: Floats, precision: float) -> tuple[Indices, Indices, Floats]:
    """The best fractional matching, as an assignment with 2k entries. Good prices as a guess speed it up."""
    n = len(weights)
    size = 2 * n - 2 * k
    floor = threshold(guess, k)
    guess = np.maximum(guess, floor)
    # Dummy rows and columns take up the vertices that stay unmatched.
    padded = np.full((size, size), -np.inf)
    padded[:n, :n] = weights - guess[:, None] - guess
    padded[:n, n:] = (floor - guess)[:, None]
    padded[n:, :n] = floor - guess
    # Shifting a column changes no choice, and the solver is faster if each is some row's favourite.
    columns = assign(padded - (padded - padded.max(axis=1, keepdims=True)).max(axis=0))
    column_price = column_prices(padded, columns, precision)
    row_price = padded[np.arange(n), columns[:n]] - column_price[columns[:n]]
    tails = np.flatnonzero(columns[:n] < n)
    tails = tails[weights[tails, columns[tails]] > 0]
    return tails, columns[tails], guess + (row_price + column_price[:n]) / 2


def round_to_matching(tails: Indices, heads: Indices, weights: Floats, k: int) -> Indices:
    """Which arcs [arc] to keep as at most k pairs. Nothing is lost unless the arcs have an odd cycle."""
    arc_from = {tail: arc for arc, tail in enumerate(tails.tolist())}
    head, weight = heads.tolist(), weights.tolist()
    entered = set(head)
    # Each path or cycle splits into two matchings. Paths come first, so that each is walked from its start.
    kept: list[int] = []
    optional: list[tuple[float, list[int], list[int]]] = []
    for start in sorted(arc_from, key=entered.__contains__):
        chain, vertex = [], start
        while vertex in arc_from:
            chain.append(arc_from.pop(vertex))
            vertex = head[chain[-1]]
        halves = [chain[0::2], chain[1::2]]
        if len(chain) % 2 and vertex == start:
            halves = [(chain[at:] + chain[:at])[1::2] for at in range(len(chain))]
        worth = [sum(weight[arc] for arc in half) for half in halves]
        if len(halves[0]) == len(halves[1]):
            kept += halves[worth.index(max(worth))]
        else:
            optional.append((worth[0] - worth[1], halves[0], halves[1]))
    # An odd path offers one pair more in its longer half. Spend the spare pairs where they earn most.
    spare = k - len(kept) - sum(len(shorter) for _, _, shorter in optional)
    for rank, (extra, longer, shorter) in enumerate(sorted(optional, reverse=True)):
        kept += longer if rank < spare and extra > 0 else shorter
    return np.array(kept, dtype=np.intp)


def integer_program(first: Indices, second: Indices, weights: Floats, k: int, tolerance: float) -> Flags:
    """Which of these pairs [pair] form the heaviest matching, to within `tolerance`."""
    from scipy.optimize import Bounds, LinearConstraint, milp
    from scipy.sparse import coo_array

    n, pairs = int(max(first.max(), second.max())) + 1, np.arange(len(weights))
    rows = np.concatenate([first, second, np.full(len(pairs), n)])
    uses = coo_array((np.ones(len(rows)), (rows, np.tile(pairs, 3))))
    result = milp(
        -weights / (tolerance * 1e3),  # Scaled so that the solver's own absolute tolerances lie below ours.
        constraints=LinearConstraint(uses.tocsr(), ub=np.append(np.ones(n), k)),
        integrality=np.ones(len(pairs), dtype=int),
        bounds=Bounds(0, 1),
        options={"mip_rel_gap": tolerance / float(np.sort(weights)[-k:].sum())},
    )
    if not result.success or result.x is None:
        raise RuntimeError(f"the matching's integer program failed: {result.message}")
    return result.x > 0.5
