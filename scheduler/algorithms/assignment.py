"""Maximum-weight assignment, and the prices that prove one optimal."""

import importlib.machinery
import importlib.util
import os
from functools import cache
from typing import Any

import numpy as np

from scheduler.arrays import Floats, Indices


def assign(weights: Floats) -> Indices:
    """Each row's column in the heaviest assignment of weights [row, column], with no more rows than columns."""
    columns: Indices = load_solver()(weights, maximize=True)[1]
    return columns


@cache
def load_solver() -> Any:
    """SciPy's `linear_sum_assignment`.

    Importing all of `scipy.optimize` takes most of a second in every process. So the solver's own small module is
    loaded alone, if it is where SciPy has long kept it.
    """
    package = importlib.util.find_spec("scipy")
    folders = [os.path.join(folder, "optimize") for folder in (package and package.submodule_search_locations) or ()]
    spec = importlib.machinery.PathFinder.find_spec("scipy.optimize._lsap", folders)
    if spec is None or spec.loader is None:
        return importlib.import_module("scipy.optimize").linear_sum_assignment
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.linear_sum_assignment


def assign_by_headroom(weights: Floats, v2v_bits: Floats, tolerance: float) -> Indices:
    """As `assign`, but of the assignments that tie, the one with the most V2V capacity.

    Ties are the rule: a relay whose own link is the bottleneck is worth the same to everyone near it.
    Left to rounding, they would make realized bits jump with the last digit of a position. The choice
    costs at most `tolerance` of weight.
    """
    most = float(v2v_bits.max(initial=0.0)) * len(weights)
    return assign(weights + v2v_bits * (tolerance / most if most else 0.0))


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
