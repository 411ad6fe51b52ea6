"""Maximum-weight assignment, and the prices that prove one optimal."""

import numpy as np

from scheduler.arrays import Floats, Indices


def assign(weights: Floats) -> Indices:
    """Give each row a column of its own, so that the sum of their weights is the largest.

    Parameters
    ----------
    weights : array [row, column]
        With no more rows than columns. An entry of minus infinity is never used.

    Returns
    -------
    array [row]
        Each row's column. Among ties the choice is arbitrary: `tie_breaking.py` settles them.
    """
    from scipy.optimize import linear_sum_assignment  # It takes a while to load.

    _, columns = linear_sum_assignment(weights, maximize=True)
    return columns


def column_prices(weights: Floats, columns: Indices, precision: float) -> Floats:
    """The least prices at which every row likes its column of an optimal assignment best.

    A row's profit from a column is its weight less the column's price. Prices start at zero, and each is raised to
    the most that any row would bid for it and still keep its profit. That is the Bellman-Ford method.

    Parameters
    ----------
    weights : array [row, column]
    columns : array [row]
        An optimal assignment, from `assign`.
    precision : float
        Smaller raises are not made. It is in the unit of the weights.

    Returns
    -------
    array [column]
    """
    prices = np.zeros(weights.shape[1])
    bidders = np.arange(len(weights))
    own_weights = weights[bidders, columns]
    for _ in range(len(weights) + 1):
        profits = own_weights[bidders] - prices[columns[bidders]]
        bids = (weights[bidders] - profits[:, None]).max(axis=0)
        is_raised = bids > prices + precision
        np.copyto(prices, bids, where=is_raised)
        # Only the rows whose own column became more expensive will bid higher.
        bidders = np.flatnonzero(is_raised[columns])
        if not len(bidders):
            break
    return prices
