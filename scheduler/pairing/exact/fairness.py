"""The largest minimum that any schedule can give."""

from bisect import bisect_left
from functools import cache

import numpy as np

from scheduler.arrays import Floats
from scheduler.links import Links
from scheduler.pairing.assignment import assign
from scheduler.tangents import two_hop_bits


def largest_minimum_bits(links: Links) -> float:
    """Aiding the k weakest leaves the lesser of their bottleneck and the next weakest's direct bits.

    The first falls as k grows and the second rises, so the best k is where they cross.
    """
    weakest_first = links.ranking[::-1]
    direct = links.direct_bits[weakest_first]

    @cache
    def bottleneck_bits(k: int) -> float:
        if k == 0:
            return np.inf
        relays = weakest_first[k:][links.can_relay[weakest_first[k:]]]
        if len(relays) < k:
            return 0.0
        return _bottleneck(two_hop_bits(links, relays, weakest_first[:k], k, links.radio.relay).T)

    most = links.n_vehicles // 2
    crossing = bisect_left(range(most + 1), True, key=lambda k: bottleneck_bits(k) <= direct[k])
    return max(min(bottleneck_bits(k), float(direct[k])) for k in (crossing - 1, min(crossing, most)))


def _bottleneck(bits: Floats) -> float:
    """The largest value that every row of bits [aided, relay] can reach with a column of its own."""
    levels = np.unique(bits[bits <= bits.max(axis=1).min()])

    def out_of_reach(level: float) -> bool:
        return bool(bits[np.arange(len(bits)), assign((bits >= level).astype(float))].min() < level)

    return float(levels[bisect_left(levels.tolist(), True, key=out_of_reach) - 1])
