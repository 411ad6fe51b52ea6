"""The model written out plainly, with none of the product's tuning, to hold the product against."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, linear_sum_assignment, milp
from scipy.sparse import coo_array

NOISE_DBM = -174 + 10 * np.log10(180e3) + 9


def v2i_block_bps(distance_m, excess_db=27):
    loss_db = 128.1 + 37.6 * np.log10(np.maximum(distance_m, 1) / 1000) + excess_db
    return 180e3 * np.log2(1 + 10 ** ((52 - 10 * np.log10(200) - loss_db - NOISE_DBM) / 10))


def v2v_block_bps(distance_m, power_dbm=34):
    loss_db = 43.9 + 27.5 * np.log10(np.maximum(distance_m, 1))
    return 180e3 * np.log2(1 + 10 ** ((power_dbm - 10 * np.log10(25) - loss_db - NOISE_DBM) / 10))


def relayed_bits(inflow_bps, outflow_bps, step_s, rule):
    """A relay, stepped through rates at the middle of each step."""
    if rule == "bound":
        return min(inflow_bps.sum(), outflow_bps.sum()) * step_s
    held = delivered = 0.0
    for coming, going in zip((inflow_bps * step_s).tolist(), (outflow_bps * step_s).tolist(), strict=True):
        sent = min(held + coming, going)
        held = held + coming - sent if rule == "buffered" else 0.0
        delivered += sent
    return delivered


def pairings(free):
    """Every set of disjoint (relay, aided) pairs."""
    if len(free) < 2:
        yield []
        return
    first, *rest = free
    yield from pairings(rest)
    for other in rest:
        for more in pairings([vehicle for vehicle in rest if vehicle != other]):
            yield [(first, other), *more]
            yield [(other, first), *more]


def every_outcome(problem, rule):
    """Bits [schedule, vehicle] under every possible schedule."""
    two_hop = {k: problem.two_hop_bits(k, rule) for k in range(1, problem.n_vehicles // 2 + 1)}
    outcomes = []
    for pairs in pairings(list(range(problem.n_vehicles))):
        outcomes.append(problem.direct_bits.copy())
        for relay, aided in pairs:
            outcomes[-1][aided] = two_hop[len(pairs)][relay, aided]
    return np.array(outcomes)


def integer_program_optimum(problem, rule, utility=lambda bits: bits, counts=None):
    """The best total utility, by one integer program for each number of pairs."""
    n, best = problem.n_vehicles, 0.0
    for k in counts or range(1, n // 2 + 1):
        gains = utility(problem.two_hop_bits(k, rule)) - utility(problem.direct_bits)
        relay, aided = np.nonzero(gains > 0)
        if len(relay):
            rows, columns = np.concatenate([relay, aided, np.full(len(relay), n)]), np.tile(np.arange(len(relay)), 3)
            scale = gains.max() / 1e3
            result = milp(
                -gains[relay, aided] / scale,
                constraints=LinearConstraint(coo_array((np.ones(len(rows)), (rows, columns))), ub=[*[1] * n, k]),
                integrality=np.ones(len(relay)),
                bounds=Bounds(0, 1),
                options={"mip_rel_gap": 1e-7},
            )
            best = max(best, -result.fun * scale)
    return utility(problem.direct_bits).sum() + best


def sort_then_select_totals(problem):
    """The total for every number of pairs from 0."""
    x_m, y_m = problem.tracks_m[:, 0].T
    order, totals = np.lexsort((-y_m, -x_m, problem.direct_bits)), [problem.direct_bits.sum()]
    for k in range(1, problem.n_vehicles // 2 + 1):
        bits = problem.two_hop_bits(k, "bound")[np.ix_(order[k:], order[:k])]
        totals.append(problem.direct_bits[order[k:]].sum() + bits[linear_sum_assignment(bits, maximize=True)].sum())
    return np.array(totals)
