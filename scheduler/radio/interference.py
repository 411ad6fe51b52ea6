"""Adds up what many senders leave at their victims. Those that matter little are worked out at fewer times."""

import math
from collections.abc import Callable

import numpy as np

from scheduler.arrays import Floats, Indices, row_sums, sums

# A sender that stays below this share of its victim's noise and interference is sampled twice in all, or else once
# a second.
_FAINT, _WEAK = 3e-4, 0.01


def interference(
    level: Callable[[Indices, Indices], Floats], victim: Indices, n_victims: int, times_s: Floats, is_exact: bool
) -> Floats:
    """The sum [victim, time], in units of the noise.

    `level(senders, samples)` gives what some senders leave [sender, sample] at their victims, at some of the times.
    `victim` [sender] says where that is.
    """
    total, senders, count = np.zeros((n_victims, len(times_s))), np.arange(len(victim)), len(times_s)
    seconds = max(1, math.ceil(times_s[-1] - times_s[0] - 1e-9))
    for samples, weak_share in [(2, _FAINT), (seconds, _WEAK)][seconds < 4 :]:
        if is_exact or 2 * samples > count:
            break
        levels, own = level(senders, (2 * np.arange(samples) + 1) * count // (2 * samples)), victim[senders]
        least = 1 + total.min(axis=1) + sums(own, levels.min(axis=1), n_victims)
        is_weak = levels.max(axis=1) < weak_share * least[own]
        total += row_sums(own[is_weak], levels[is_weak], n_victims)[:, np.arange(count) * samples // count]
        senders = senders[~is_weak]
    return total + row_sums(victim[senders], level(senders, np.arange(count)), n_victims)
