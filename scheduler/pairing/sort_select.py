"""The paper's search: the k weakest vehicles are aided, and an assignment gives each a relay.

The variables are the number of pairs k, and a relay for each of the k vehicles with the least direct bits.

    maximize    the sum over the aided of  min(the relay's direct bits, share(k) * their V2V bits) - its own direct bits
    subject to  each relay is willing, is not aided, and serves one vehicle

In the uplink a relay spreads its power over two shares. Its bits on each may then be less than its direct bits, and
what it loses on its own share is taken off too.

Reference: "Mobile Service-Based Cooperative Scheduling for High-Mobility Vehicular Networks", arXiv 1511.07570,
eq. (17).
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from scheduler.arrays import Floats, Indices
from scheduler.links import Links
from scheduler.pairing.assignment import assign, column_prices
from scheduler.pairing.counts import guess_prices, visit_peak_first
from scheduler.pairing.tie_breaking import best_pairing
from scheduler.pairing.tuning import SORT_SELECT
from scheduler.ties import SAME_PAIRING, SAME_TOTAL


class SortSelect:
    """Sort-then-select on one cell's links. A count's *gain* is its best total, less the total with no pairs."""

    def __init__(self, links: Links) -> None:
        self._links = links
        self._radio = links.radio
        self._ranking = links.ranking
        n = links.n_vehicles
        direct_bits = links.direct_bits[self._ranking]
        is_willing = links.can_relay[self._ranking]
        self._relays = self._ranking[is_willing]
        """The willing vehicles, from the best served to the worst."""
        self._inflow_bits = links.relay_bits[self._relays]
        """[relay]"""
        self._lost_bits = direct_bits[is_willing] - self._inflow_bits
        """[relay]: of its own, if it relays."""
        willing_among_best = np.append(0, np.cumsum(is_willing))
        self._relays_left: list[int] = willing_among_best[::-1].tolist()
        """[k]: how many willing relays are left when the k weakest are aided."""
        self._forgone_bits = np.append(0.0, np.cumsum(direct_bits[::-1]))
        """[k]: what the k weakest would get directly."""
        self._total_bits = float(self._forgone_bits[-1])
        self._tie_bits = SAME_TOTAL * self._total_bits

        self._most_pairs = sum(self._is_possible(k) for k in range(1, n // 2 + 1))
        could_be_aided = self._ranking[n - self._most_pairs :]
        self._v2v_bits = links.v2v_bits_around(could_be_aided)[:, self._relays]
        """[aided, relay], the weakest last."""
        self._rough_v2v_bits = self._v2v_bits.astype(np.float32)
        self._rough_inflow_bits = self._inflow_bits.astype(np.float32)

    def best_count(self) -> int:
        """The number of pairs with the largest total; the smallest such number on a tie."""
        simple_bounds = self._simple_bounds()
        gains = {0: 0.0}
        known_prices: dict[int, Floats] = {}

        def improves(k: int) -> bool:
            best_gain = max(gains.values())
            least_useful_gain = best_gain - self._tie_bits
            if simple_bounds[k] < least_useful_gain or self._price_bound(k, known_prices) < least_useful_gain:
                return False
            bits = self._two_hop_bits(k)
            relays = assign(bits)
            if bits.size > SORT_SELECT.worth_pricing:
                known_prices[k] = np.zeros(self._links.n_vehicles)
                known_prices[k][: self._relays_left[k]] = column_prices(bits, relays, precision=self._tie_bits / k)
            gains[k] = self._gain(bits, relays)
            return gains[k] >= best_gain

        visit_peak_first(range(1, self._most_pairs + 1), improves)
        return self._fewest_of_the_best(gains)

    def bisected_count(self) -> int:
        """The paper's step 4: bisect on the slope, as if the total had one peak. The best count seen wins."""
        gains = {0: 0.0}
        low = 0
        high = self._links.n_vehicles // 2
        while low < high:
            middle = (low + high) // 2
            for k in (middle, middle + 1):
                if k not in gains:
                    gains[k] = self._gain_of_count(k)
            if gains[middle + 1] > gains[middle] + self._tie_bits:
                low = middle + 1
            else:
                high = middle
        return self._fewest_of_the_best(gains)

    def pairs(self, k: int) -> list[tuple[int, int]]:
        """The best (relay, aided) pairs for the k weakest vehicles, weakest first."""
        if k == 0:
            return []
        n_relays = self._relays_left[k]
        pairs = best_pairing(
            self._links,
            aided=self._ranking[-k:],
            relays=self._relays[:n_relays],
            worth=self._two_hop_bits(k),
            v2v_bits=self._v2v_bits[-k:, :n_relays],
            n_pairs=k,
            tolerance=SAME_PAIRING * self._total_bits,
        )
        return pairs[::-1]

    def _is_possible(self, k: int) -> bool:
        return self._radio.v2v_share(k) > 0 and self._relays_left[k] >= k

    def _two_hop_bits(self, k: int) -> Floats:
        """The mobile service [aided, relay] of the k weakest, less what the relay loses."""
        n_relays = self._relays_left[k]
        forwarded_bits = self._radio.v2v_share(k) * self._v2v_bits[-k:, :n_relays]
        return np.minimum(self._inflow_bits[:n_relays], forwarded_bits) - self._lost_bits[:n_relays]

    def _gain(self, bits: Floats, relays: Indices) -> float:
        """Of giving each row of bits [aided, relay] its relay [aided]."""
        k = len(bits)
        return float(bits[np.arange(k), relays].sum() - self._forgone_bits[k])

    def _gain_of_count(self, k: int) -> float:
        if k > self._most_pairs:  # With a share of zero or too few relays, the aided get nothing.
            return -float(self._forgone_bits[k])
        bits = self._two_hop_bits(k)
        return self._gain(bits, assign(bits))

    def _fewest_of_the_best(self, gains: Mapping[int, float]) -> int:
        best_gain = max(gains.values())
        return min(k for k, gain in gains.items() if gain >= best_gain - self._tie_bits)

    def _simple_bounds(self) -> Floats:
        """Upper bounds [k] on the gain.

        No relay forwards more than it receives, and no vehicle gets more than its best V2V link carries.
        """
        most = self._most_pairs
        shares = [self._radio.v2v_share(k) for k in range(1, most + 1)]
        best_link_bits = self._v2v_bits.max(axis=1, initial=0.0)
        most_forwarded_bits = np.cumsum(best_link_bits[::-1]) * shares
        most_received_bits = np.cumsum(np.sort(self._inflow_bits)[::-1][:most])
        most_bits = np.append(0.0, np.minimum(most_received_bits, most_forwarded_bits))
        bounds: Floats = most_bits - self._forgone_bits[: most + 1]
        return bounds

    def _price_bound(self, k: int, known_prices: Mapping[int, Floats]) -> float:
        """A tighter upper bound on the gain of k pairs, from the relays' prices at other counts."""
        n_relays = self._relays_left[k]
        guess = guess_prices(known_prices, k, self._links.n_vehicles)[:n_relays]
        prices = np.maximum(guess, 0.0).astype(np.float32)
        forwarded_bits = self._radio.v2v_share(k) * self._rough_v2v_bits[-k:, :n_relays]
        bits = np.minimum(self._rough_inflow_bits[:n_relays], forwarded_bits)
        most_bits = _assignment_bound(bits, prices) * (1 + SORT_SELECT.bound_rounding)
        return most_bits - float(self._forgone_bits[k])


def _assignment_bound(bits: NDArray[np.float32], prices: NDArray[np.float32]) -> float:
    """An upper bound on any assignment of bits [aided, relay], from any prices [relay].

    No pair has more bits than its aided vehicle's best profit and its relay's price together. So no assignment has
    more than all the profits, and the highest prices of as many relays as there are aided vehicles.
    """
    profits = (bits - prices).max(axis=1)
    least_prices = (bits - profits[:, None]).max(axis=0)
    highest_prices = np.sort(least_prices)[-len(bits) :]
    return float(profits.sum(dtype=float) + highest_prices.sum(dtype=float))
