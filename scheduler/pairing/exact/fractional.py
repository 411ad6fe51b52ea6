"""The *fractional* matching, in which a pair may be taken by half. It gives both a cover and a good matching.

Each half is an *arc* from one vertex to another. The variables say which arcs are taken.

    maximize    half the sum of the arcs' weights
    subject to  at most one arc leaves each vertex, and at most one enters it
                there are at most 2k arcs

That is an assignment problem, and so is quick to solve. `matching.py` makes a true matching of the arcs.
"""

from typing import NamedTuple

import numpy as np

from scheduler.arrays import Floats, Indices
from scheduler.pairing.assignment import assign, column_prices
from scheduler.pairing.exact.covers import threshold
from scheduler.pairing.tuning import EXACT


class Relaxed(NamedTuple):
    """A fractional matching."""

    tails: Indices
    """[arc]: the vertex that each leaves."""
    heads: Indices
    """[arc]: the vertex that each enters."""
    prices: Floats
    """[vertex]: a cover of all vertices."""
    wanted: Indices
    """Vertices that were left out, and might do better."""


def relax_among(
    weights: Floats, *, active: Indices, k: int, guess: Floats, n_stand_ins: int, precision: float
) -> Relaxed:
    """The best fractional matching of k pairs among a few likely vertices, with prices that cover all vertices.

    The other vertices are replaced by stand-ins, each as good a partner for everyone as the best of them would be.
    If no stand-in is used, leaving them out lost nothing.

    Parameters
    ----------
    weights : array [vertex, vertex]
    active : array of vertices
        The likely ones, at least 2k.
    k : int
        The most pairs.
    guess : array [vertex]
        Prices to start from. Good ones make it faster, and any give the same result.
    n_stand_ins : int
        How many to use, at least one.
    precision : float
        How exact the prices must be, in the unit of the weights.
    """
    is_outside = np.ones(len(weights), dtype=bool)
    is_outside[active] = False
    outside = np.flatnonzero(is_outside)
    if len(outside) <= n_stand_ins:
        return _relax(weights.astype(float), k, guess, precision)

    n_active = len(active)
    active_rows = weights[active]
    to_outside = active_rows[:, outside]
    best_among_outside = np.where(is_outside, weights[outside], 0).max(axis=1)  # [outside]
    small_weights = _with_stand_ins(active_rows[:, active], to_outside, best_among_outside.max(), n_stand_ins)
    small_guess = np.append(guess[active], np.full(n_stand_ins, threshold(guess, k)))
    small = _relax(small_weights, k, small_guess, precision)

    active_prices = small.prices[:n_active]
    stand_in_price = small.prices[n_active:].min()
    prices = np.full(len(weights), stand_in_price)
    prices[active] = active_prices

    is_real = np.maximum(small.tails, small.heads) < n_active
    wanted = np.zeros(0, dtype=np.intp)
    if not is_real.all():
        # Take in the best real partner of each vertex that chose a stand-in, and those with the best offers.
        choosers = np.minimum(small.tails, small.heads)[~is_real]
        best_partners = to_outside[choosers[choosers < n_active]].argmax(axis=1)
        offers_from_active = (to_outside - active_prices[:, None]).max(axis=0)
        offers = np.maximum(offers_from_active, best_among_outside - stand_in_price)
        best_offered = np.argsort(-offers, kind="stable")[: len(choosers) + EXACT.extra_wanted]
        wanted = outside[np.union1d(best_partners, best_offered)]
    return Relaxed(tails=active[small.tails[is_real]], heads=active[small.heads[is_real]], prices=prices, wanted=wanted)


def _with_stand_ins(among_active: Floats, to_outside: Floats, best_outside: float, n_stand_ins: int) -> Floats:
    """The weights among the active vertices, followed by the stand-ins."""
    n_active = len(among_active)
    size = n_active + n_stand_ins
    to_stand_in = to_outside.max(axis=1)
    weights = np.empty((size, size))
    weights[:n_active, :n_active] = among_active
    weights[:n_active, n_active:] = to_stand_in[:, None]
    weights[n_active:, :n_active] = to_stand_in
    weights[n_active:, n_active:] = best_outside
    return weights


def _relax(weights: Floats, k: int, guess: Floats, precision: float) -> Relaxed:
    """The best fractional matching among all vertices, as an assignment of tails (rows) to heads (columns)."""
    n = len(weights)
    lowest_price = threshold(guess, k)
    guess = np.maximum(guess, lowest_price)
    # Dummy rows and columns take up the vertices that stay unmatched, so that 2k real entries are left.
    # Taking the guessed prices off changes no choice, and speeds the solver up.
    size = n + (n - 2 * k)
    padded = np.full((size, size), -np.inf)
    padded[:n, :n] = weights - guess[:, None] - guess
    padded[:n, n:] = (lowest_price - guess)[:, None]
    padded[n:, :n] = lowest_price - guess

    # Shifting a column changes no choice either, and the solver is faster if each is some row's favourite.
    below_rows_best = padded - padded.max(axis=1, keepdims=True)
    columns = assign(padded - below_rows_best.max(axis=0))
    head_prices = column_prices(padded, columns, precision)
    heads = columns[:n]
    tail_prices = padded[np.arange(n), heads] - head_prices[heads]
    prices = guess + (tail_prices + head_prices[:n]) / 2

    tails = np.flatnonzero(heads < n)
    tails = tails[weights[tails, heads[tails]] > 0]
    return Relaxed(tails=tails, heads=heads[tails], prices=prices, wanted=np.zeros(0, dtype=np.intp))
