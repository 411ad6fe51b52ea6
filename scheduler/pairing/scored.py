"""Scheduling by scores, for learned policies: what a policy sees of a problem, and the pairs that its scores mean."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from scheduler.arrays import Indices
from scheduler.cell import Problem
from scheduler.pairing.tie_breaking import best_pairing
from scheduler.schedule import Schedule
from scheduler.ties import SAME_PAIRING

COLUMNS = ("present", "x", "y", "vx", "vy", "direct", "two_hop", "can_relay", "buffered")
_FULL_SPEED_MPS = 50.0
# Rates are on a logarithmic scale: 1 Mbit/s is 0, and this many powers of ten away is 1 or -1.
_DECADES = 3.0

Observation = NDArray[np.float32]


class View(NamedTuple):
    """An observation has a row for each member, weakest first, and is padded with zeros."""

    max_vehicles: int
    radius_m: float

    def rows(self, problem: Problem) -> Indices:
        """The vehicle of each row that is not padding."""
        return problem.links.ranking[::-1][: self.max_vehicles]

    def observe(self, problem: Problem) -> Observation:
        """[row, column], within -1 and 1."""
        links, rows = problem.links, self.rows(problem)
        (start_m, next_m), times_s = links.tracks_m[rows, :2].swapaxes(0, 1), links.times_s
        inflow = np.where(links.can_relay, links.direct_bits, 0.0)
        two_hop_bits = np.minimum(inflow, links.v2v_bits[rows]).max(axis=1, initial=0.0)
        mbps = np.stack([links.direct_bits[rows], two_hop_bits], axis=1) / times_s[-1] / 1e6
        observation = np.zeros((self.max_vehicles, len(COLUMNS)), np.float32)
        observation[: len(rows), :-1] = np.column_stack(
            [
                np.ones(len(rows)),
                (start_m - links.station_m) / self.radius_m,
                (next_m - start_m) / times_s[1] / _FULL_SPEED_MPS,
                np.log10(np.maximum(mbps, 1e-9)) / _DECADES,
                links.can_relay[rows],
            ]
        ).clip(-1, 1)
        return self.with_buffers(observation, problem)

    def with_buffers(self, observation: Observation, problem: Problem) -> Observation:
        """A copy with the problem's buffers, which are all that an earlier action can have changed."""
        rows, observation = self.rows(problem), observation.copy()
        observation[: len(rows), -1] = np.minimum(problem.buffered_s[rows] / problem.max_buffer_s, 1)
        return observation

    def schedule(self, problem: Problem, action: Any) -> Schedule:
        """Rows that score below 0 are aided, the lowest first, while willing relays are left for them."""
        links, rows = problem.links, self.rows(problem)
        scores = _checked(action, self.max_vehicles)[: len(rows)]
        wanted = rows[np.argsort(scores, kind="stable")[: np.count_nonzero(scores < 0)]]
        left = links.can_relay.sum() - np.cumsum(links.can_relay[wanted])
        is_aided = np.zeros(problem.n_vehicles, dtype=bool)
        is_aided[wanted[left > np.arange(len(wanted))]] = True
        if not is_aided.any():
            return Schedule()
        order = links.ranking
        aided, relays = order[is_aided[order]], order[(links.can_relay & ~is_aided)[order]]
        v2v_bits = links.v2v_bits[np.ix_(aided, relays)]
        bits = np.minimum(links.direct_bits[relays], links.radio.v2v_share(len(aided)) * v2v_bits)
        tolerance = SAME_PAIRING * float(links.direct_bits.sum())
        pairs = best_pairing(
            links, aided=aided, relays=relays, worth=bits, v2v_bits=v2v_bits, n_pairs=len(aided), tolerance=tolerance
        )
        return Schedule(pairs[::-1])


def _checked(action: Any, size: int) -> NDArray[np.float64]:
    try:
        scores = np.asarray(action, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"an action is an array of {size} scores, not this {type(action).__name__}") from None
    if scores.shape != (size,):
        raise ValueError(f"the action has shape {scores.shape}, but must be ({size},): a score for each row")
    if np.isnan(scores).any():
        raise ValueError("the action has scores that are NaN")
    return scores
