"""Adds up what many senders leave at their victims. Those that matter little are worked out at fewer times."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scheduler.arrays import Flags, Floats, Indices, row_sums, sums

Levels = Callable[[Indices, Indices], Floats]
"""From some senders and some samples to what each leaves [sender, sample] at its victim, in units of the noise."""

# A sender that stays below this share of its victim's noise and interference is sampled only twice in all.
_FAINT_SHARE = 3e-4
# A sender that stays below this share is sampled once a second.
_WEAK_SHARE = 0.01
# Over less time than this, once a second is hardly more than twice in all.
_LEAST_FOR_FAINT_S = 4
# Over more time than this, a vehicle may pass a station between the two samples.
_MOST_FOR_FAINT_S = 30
_EVEN_S = 1e-6


class _CoarseRound(NamedTuple):
    """Senders are worked out at this many samples. Those that stay below the share are then not looked at again."""

    n_samples: int
    weak_share: float


def interference(levels: Levels, victim: Indices, n_victims: int, times_s: Floats, is_exact: Flags | bool) -> Floats:
    """The sum of all senders at each victim.

    Parameters
    ----------
    levels : function
        Gives what some senders leave at their victims, at some of the times.
    victim : array of int [sender]
        Where each sender interferes.
    n_victims : int
    times_s : array [time]
        Rising.
    is_exact : array of bool [sender], or bool
        For each sender or for all: whether it must be worked out at all times, even if it seems weak.

    Returns
    -------
    array [victim, time]
        In units of the noise.
    """
    n_times = len(times_s)
    total = np.zeros((n_victims, n_times))
    senders = np.arange(len(victim))
    may_be_coarse = ~np.broadcast_to(is_exact, len(victim))
    for n_samples, weak_share in _coarse_rounds(times_s) if may_be_coarse.any() else []:
        # The times are cut into equal parts, and the sample in the middle of each stands for all of it.
        middles = (2 * np.arange(n_samples) + 1) * n_times // (2 * n_samples)
        part_of_time = np.arange(n_times) * n_samples // n_times
        coarse = levels(senders, middles)
        their_victim = victim[senders]
        least_total = 1 + total.min(axis=1) + sums(their_victim, coarse.min(axis=1), n_victims)
        is_weak = may_be_coarse[senders] & (coarse.max(axis=1) < weak_share * least_total[their_victim])
        total += row_sums(their_victim[is_weak], coarse[is_weak], n_victims)[:, part_of_time]
        senders = senders[~is_weak]
    return total + row_sums(victim[senders], levels(senders, np.arange(n_times)), n_victims)


def _coarse_rounds(times_s: Floats) -> list[_CoarseRound]:
    """The rounds that are worth making: those that need at most half of the times."""
    steps_s = np.diff(times_s)
    if not len(steps_s) or np.ptp(steps_s) > _EVEN_S:  # The rounds pick their samples by counting.
        return []
    seconds = max(1, math.ceil(times_s[-1] - times_s[0] - 1e-9))
    rounds = [_CoarseRound(n_samples=seconds, weak_share=_WEAK_SHARE)]
    if _LEAST_FOR_FAINT_S <= seconds <= _MOST_FOR_FAINT_S:
        rounds.insert(0, _CoarseRound(n_samples=2, weak_share=_FAINT_SHARE))
    return [one for one in rounds if 2 * one.n_samples <= len(times_s)]
