"""Maximum-weight assignment, and the prices that prove one optimal."""

import numpy as np

from scheduler.arrays import Floats, Indices


def assign(weights: Floats) -> Indices:
    """Each row's column in the heaviest assignment of weights [row, column], with no more rows than columns."""
    from scipy.optimize import linear_sum_assignment  # It takes a while to load.

    return linear_sum_assignment(weights, maximize=True)[1]


def column_prices(weights: Floats, columns: Indices, precision: float) -> Floats:
    """The least prices [column] at which every row likes its column of an optimal assignment best.

    Bellman-Ford, from zero. Callers use prices only in bounds that hold for any prices at all.
    """
    prices = np.zeros(weights.shape[1])
    rows = np.arange(len(weights))
    own = weights[rows, columns]
    for _ in range(len(weights) + 1):
        profit = own[rows] - prices[columns[rows]]
        bids = (weights[rows] - profit[:, None]).max(axis=0)
        raised = bids > prices + precision
        np.copyto(prices, bids, where=raised)
        rows = raised[columns].nonzero()[0]
        if not len(rows):
            break
    return prices
