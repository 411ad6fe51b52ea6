"""Upper bounds on a maximum-weight matching with at most k pairs.

Weights [vertex, vertex] are symmetric and not negative, with a zero diagonal. A *cover* is prices [vertex] such that
no pair weighs more than its two vertices cost. A matching of k pairs then weighs no more than the 2k highest prices.

Reference: A. Schrijver, "Combinatorial Optimization: Polyhedra and Efficiency", Springer, 2003, on matchings,
2-matchings and their dual covers.
"""

import numpy as np

from scheduler.arrays import Floats, chunks

# This many weights are worked on at once, so that the temporary stays in the processor's cache.
_BLOCK_ENTRIES = 80_000


def threshold(prices: Floats, k: int) -> float:
    """The lowest price that counts in the bound for k pairs. Raising lower prices to it costs nothing."""
    lowest_that_counts = np.partition(prices, -2 * k)[-2 * k]
    return max(float(lowest_that_counts), 0.0)


def lifted(prices: Floats, k: int) -> Floats:
    """The prices [vertex], with none below the threshold for k pairs."""
    return np.maximum(prices, threshold(prices, k))


def cover(weights: Floats, guess: Floats, k: int) -> Floats:
    """Make a cover near any guess of the prices.

    Each vertex gets the mean of its price and the best offer that any partner could make at its own price. If the
    guess is a cover already, the result bounds k pairs no less tightly.

    Parameters
    ----------
    weights : array [vertex, vertex]
    guess : array [vertex]
    k : int
        The number of pairs for which the bound should be tight.

    Returns
    -------
    array [vertex]
    """
    prices = lifted(guess, k).astype(weights.dtype)
    n = len(prices)
    best_offers = np.empty(n)
    for rows in chunks(n, _BLOCK_ENTRIES // n):
        best_offers[rows] = (weights[rows] - prices).max(axis=1)
    means: Floats = (prices + best_offers) / 2
    return means


def upper_bounds(prices: Floats) -> Floats:
    """A cover's bound [k] for every number of pairs from 0."""
    highest_first = np.sort(np.maximum(prices, 0.0))[::-1]
    after_each_second = np.cumsum(highest_first)[1::2]
    return np.append(0.0, after_each_second)


def slack(weights: Floats, prices: Floats, k: int) -> Floats:
    """How far [vertex, vertex] below a cover's bound for k pairs any matching with that pair must stay."""
    prices = lifted(prices, k)
    return prices[:, None] + prices - weights
