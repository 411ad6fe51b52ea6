"""The largest minimum that any schedule can give."""

from bisect import bisect_left
from functools import cache

import numpy as np

from scheduler.arrays import Floats
from scheduler.links import Links
from scheduler.pairing.assignment import assign
from scheduler.tangents import two_hop_bits


def largest_minimum_bits(links: Links) -> float:
    """The most bits that disjoint pairs can give the worst served vehicle, in a cell of at least two.

    Only aiding the k weakest can raise the minimum. That leaves the lesser of their bottleneck and the next weakest's
    direct bits. The first falls as k grows and the second rises, so the best k is where they cross.
    """
    weakest_first = links.ranking[::-1]
    direct_bits = links.direct_bits[weakest_first]

    @cache
    def bottleneck_bits(k: int) -> float:
        """The most that each of the k weakest can get through a relay."""
        if k == 0:
            return np.inf
        others = weakest_first[k:]
        relays = others[links.can_relay[others]]
        if len(relays) < k:
            return 0.0
        bits = two_hop_bits(links, relays, weakest_first[:k], k, links.radio.relay)
        return _bottleneck(bits.T)

    def has_crossed(k: int) -> bool:
        return bool(bottleneck_bits(k) <= direct_bits[k])

    def minimum_bits(k: int) -> float:
        return min(bottleneck_bits(k), float(direct_bits[k]))

    most_pairs = links.n_vehicles // 2
    crossing = bisect_left(range(most_pairs + 1), True, key=has_crossed)
    return max(minimum_bits(crossing - 1), minimum_bits(min(crossing, most_pairs)))


def _bottleneck(bits: Floats) -> float:
    """The largest value that every row of bits [aided, relay] can reach with a column of its own."""
    upper_bound = bits.max(axis=1).min()
    levels = np.unique(bits[bits <= upper_bound]).tolist()

    def is_out_of_reach(level: float) -> bool:
        is_enough = bits >= level
        relays = assign(is_enough.astype(float))
        return not is_enough[np.arange(len(bits)), relays].all()

    first_out_of_reach = bisect_left(levels, True, key=is_out_of_reach)
    return float(levels[first_out_of_reach - 1])
