"""Scheduling by scores, for learned policies: what a policy sees of a problem, and the pairs that its scores mean."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from scheduler.arrays import Flags, Floats, Indices
from scheduler.cell import Problem
from scheduler.links import Links
from scheduler.pairing.tie_breaking import best_pairing
from scheduler.schedule import Schedule
from scheduler.ties import SAME_PAIRING

COLUMNS = ("present", "x", "y", "vx", "vy", "direct", "two_hop", "can_relay", "buffered")
"""Of an observation. docs/learning.md says what each holds."""
# A velocity of 1 in an observation. Few vehicles are faster.
_FULL_SPEED_MPS = 50.0
# Rates are on a logarithmic scale. This one is 0, and so many powers of ten away is 1 or -1.
_MIDDLE_RATE_BPS = 1e6
_DECADES = 3.0

Observation = NDArray[np.float32]


class View(NamedTuple):
    """How a policy sees a cell. An observation has a row for each member, weakest first, and is padded with zeros."""

    max_vehicles: int
    """The rows of an observation. In a larger cell, the best served members are left out."""
    radius_m: float
    """The distance from the station that is 1 in an observation."""

    def rows(self, problem: Problem) -> Indices:
        """The vehicle of each row that is not padding."""
        weakest_first = problem.links.ranking[::-1]
        return weakest_first[: self.max_vehicles]

    def observe(self, problem: Problem) -> Observation:
        """The observation [row, column] of a problem, within -1 and 1. `COLUMNS` names its columns."""
        links = problem.links
        rows = self.rows(problem)
        period_s = links.times_s[-1]
        start_m = links.tracks_m[rows, 0]
        velocity_mps = (links.tracks_m[rows, 1] - start_m) / links.times_s[1]
        inflow_bits = np.where(links.can_relay, links.relay_bits, 0.0)
        best_two_hop_bits = np.minimum(inflow_bits, links.v2v_bits[rows]).max(axis=1, initial=0.0)
        all_but_buffers = np.column_stack(
            [
                np.ones(len(rows)),
                (start_m - links.station_m) / self.radius_m,
                velocity_mps / _FULL_SPEED_MPS,
                _on_log_scale(links.direct_bits[rows] / period_s),
                _on_log_scale(best_two_hop_bits / period_s),
                links.can_relay[rows],
            ]
        )
        observation = np.zeros((self.max_vehicles, len(COLUMNS)), np.float32)
        observation[: len(rows), :-1] = all_but_buffers.clip(-1, 1)
        return self.with_buffers(observation, problem)

    def with_buffers(self, observation: Observation, problem: Problem) -> Observation:
        """A copy with the problem's buffers, which are all that an earlier action can have changed."""
        rows = self.rows(problem)
        fullness = problem.buffered_s[rows] / problem.demand.max_buffer_s[rows]
        updated = observation.copy()
        updated[: len(rows), COLUMNS.index("buffered")] = np.minimum(fullness, 1)
        return updated

    def schedule(self, problem: Problem, action: Any) -> Schedule:
        """The schedule that a policy's scores mean.

        Rows that score below 0 are aided, the lowest first, while willing relays are left for them. They get their
        relays as in MSRS.

        Parameters
        ----------
        problem : Problem
        action : array [max_vehicles]
            A score for each row of the observation.
        """
        rows = self.rows(problem)
        scores = _checked_scores(action, self.max_vehicles)[: len(rows)]
        lowest_first = rows[np.argsort(scores, kind="stable")]
        wanted = lowest_first[: np.count_nonzero(scores < 0)]
        return Schedule(_best_pairs(problem.links, _as_many_as_have_relays(problem.links, wanted)))


def _on_log_scale(rate_bps: Floats) -> Floats:
    ratio = np.maximum(rate_bps / _MIDDLE_RATE_BPS, 10**-_DECADES)
    return np.log10(ratio) / _DECADES


def _as_many_as_have_relays(links: Links, wanted: Indices) -> Flags:
    """Who is aided [vehicle]: the first of the wanted ones, for as long as there is a willing relay for each."""
    n_aided = np.arange(1, len(wanted) + 1)
    n_relays_left = links.can_relay.sum() - np.cumsum(links.can_relay[wanted])
    is_aided = np.zeros(links.n_vehicles, dtype=bool)
    is_aided[wanted[n_relays_left >= n_aided]] = True
    return is_aided


def _best_pairs(links: Links, is_aided: Flags) -> list[tuple[int, int]]:
    """The relays that give these vehicles the most mobile service, weakest first."""
    if not is_aided.any():
        return []
    is_relay = links.can_relay & ~is_aided
    aided = links.ranking[is_aided[links.ranking]]
    relays = links.ranking[is_relay[links.ranking]]
    v2v_bits = links.v2v_bits[np.ix_(aided, relays)]
    two_hop_bits = np.minimum(links.relay_bits[relays], links.radio.v2v_share(len(aided)) * v2v_bits)
    lost_bits = links.direct_bits[relays] - links.relay_bits[relays]
    pairs = best_pairing(
        links,
        aided=aided,
        relays=relays,
        worth=two_hop_bits - lost_bits,
        v2v_bits=v2v_bits,
        n_pairs=len(aided),
        tolerance=SAME_PAIRING * float(links.direct_bits.sum()),
    )
    return pairs[::-1]


def _checked_scores(action: Any, size: int) -> Floats:
    try:
        scores = np.asarray(action, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"an action is an array of {size} scores, not this {type(action).__name__}") from None
    if scores.shape != (size,):
        raise ValueError(f"the action has shape {scores.shape}, but must be ({size},): a score for each row")
    if np.isnan(scores).any():
        raise ValueError("the action has scores that are NaN")
    return scores
