"""The paper's search: the k weakest vehicles are aided, and an assignment gives each a relay."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from scheduler.arrays import Floats, Indices
from scheduler.links import Links
from scheduler.pairing.assignment import assign, column_prices
from scheduler.pairing.counts import guess_prices, visit_peak_first
from scheduler.pairing.tie_breaking import best_pairing
from scheduler.ties import SAME_PAIRING, SAME_TOTAL

# Bounds are in single precision, which is twice as fast, and are raised by this fraction to stay bounds.
_ROUNDING = 2e-6
# Below this many entries, an assignment is solved faster than it is priced.
_WORTH_PRICING = 4000


class SortSelect:
    """Sort-then-select on some links, valued by the paper's mobile service, eq. (17)."""

    def __init__(self, links: Links) -> None:
        self._links = links
        self._radio, self._order = links.radio, links.ranking
        self._direct = links.direct_bits[self._order]
        self._n = links.n_vehicles
        is_willing = links.can_relay[self._order]
        self._relays, self._inflow = self._order[is_willing], self._direct[is_willing]
        # For each k, how many willing relays are left when the k weakest are aided.
        self._left = np.cumsum(np.append(0, is_willing))[::-1].tolist()
        self._most = sum(self._radio.v2v_share(k) > 0 and self._left[k] >= k for k in range(1, self._n // 2 + 1))
        # A row for each vehicle that could be aided, the weakest last.
        self._v2v = links.v2v_bits_around(self._order[self._n - self._most :])[:, self._relays]
        self._forgone = np.append(0.0, np.cumsum(self._direct[::-1]))
        self._tie = SAME_TOTAL * float(self._forgone[-1])

    def best_count(self) -> int:
        """The number of pairs with the largest total; the smallest such number on a tie."""
        counts = range(1, self._most + 1)
        # No relay forwards more than it receives, and no vehicle gets more than its best V2V link carries.
        best_links = np.cumsum(self._v2v.max(axis=1, initial=0.0)[::-1]) * [self._radio.v2v_share(k) for k in counts]
        most_bits = np.append(0.0, np.minimum(np.cumsum(self._inflow[: self._most]), best_links))
        ceilings = (most_bits - self._forgone[: self._most + 1]).tolist()
        gains, best = {0: 0.0}, 0.0
        priced: dict[int, Floats] = {}
        inflow, v2v = self._inflow.astype(np.float32), self._v2v.astype(np.float32)

        def improves(k: int) -> bool:
            nonlocal best
            if ceilings[k] < best - self._tie:
                return False
            prices = np.maximum(guess_prices(priced, k, self._n), 0.0)[: self._left[k]]
            rough = np.minimum(inflow[: self._left[k]], self._radio.v2v_share(k) * v2v[-k:, : self._left[k]])
            if _price_bound(rough, prices.astype(np.float32)) * (1 + _ROUNDING) - self._forgone[k] < best - self._tie:
                return False
            bits = self._two_hop_bits(k)
            relays = assign(bits)
            if bits.size > _WORTH_PRICING:
                priced[k] = np.append(column_prices(bits, relays, self._tie / k), np.zeros(self._n - self._left[k]))
            gains[k] = self._gain(bits, relays)
            best = max(best, gains[k])
            return gains[k] == best

        visit_peak_first(counts, improves)
        return min(k for k, gain in gains.items() if gain >= best - self._tie)

    def bisected_count(self) -> int:
        """The paper's step 4: bisect on the slope, as if the total had one peak. The best count seen wins."""
        seen = {0: 0.0}

        @cache
        def gain(k: int) -> float:
            if k > self._most:
                seen[k] = -float(self._forgone[k])  # With a share of zero or too few relays, the aided get nothing.
            elif k:
                bits = self._two_hop_bits(k)
                seen[k] = self._gain(bits, assign(bits))
            return seen[k]

        low, high = 0, self._n // 2
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if gain(middle + 1) > gain(middle) + self._tie else (low, middle)
        return min(k for k, value in seen.items() if value >= max(seen.values()) - self._tie)

    def pairs(self, k: int) -> list[tuple[int, int]]:
        """The best relays for the k weakest vehicles, weakest first."""
        if k == 0:
            return []
        pairs = best_pairing(
            self._links,
            aided=self._order[-k:],
            relays=self._relays[: self._left[k]],
            worth=self._two_hop_bits(k),
            v2v_bits=self._v2v[-k:, : self._left[k]],
            n_pairs=k,
            tolerance=SAME_PAIRING * float(self._forgone[-1]),
        )
        return pairs[::-1]

    def _two_hop_bits(self, k: int) -> Floats:
        """[aided, relay]"""
        return np.minimum(self._inflow[: self._left[k]], self._radio.v2v_share(k) * self._v2v[-k:, : self._left[k]])

    def _gain(self, bits: Floats, relays: Indices) -> float:
        return float(bits[np.arange(len(bits)), relays].sum() - self._forgone[len(bits)])


def _price_bound(bits: NDArray[np.float32], prices: NDArray[np.float32]) -> float:
    """An upper bound on any assignment of bits [aided, relay], from any prices [relay]."""
    profits = (bits - prices).max(axis=1)
    least_prices = (bits - profits[:, None]).max(axis=0)
    return float(profits.sum(dtype=float) + np.sort(least_prices)[-len(bits) :].sum(dtype=float))
