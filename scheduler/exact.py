"""The best schedule for any utility: for each number of pairs k, a maximum-weight matching.

Gains only fall as k grows, since the V2V band is split more ways. So a matching of *at most* k edges is
worth at least its value at k, and prices that bound one k also bound every larger one. A count is left only
when a bound proves that it cannot beat the best schedule found.
"""

import numpy as np

from scheduler import matching
from scheduler.arrays import Floats, Indices
from scheduler.assignment import assign_by_headroom
from scheduler.counts import visit_peak_first
from scheduler.gains import Gains, Utility
from scheduler.links import Links

# The proof stops this close to the optimum, as a fraction of the scale. One part in a million is promised.
_TOLERANCE = 2e-7
# The first relaxation of a count takes in this many vehicles beyond 2k, and values this many pairs for each.
_SPARE_VEHICLES = 24
_PARTNERS = 4


def optimal_pairs(links: Links, rule: str, utility: Utility, scale: float) -> list[tuple[int, int]]:
    """The pairs that maximize the sum of a rising utility of each vehicle's bits, to a millionth of `scale`."""
    if links.n_vehicles < 2 or scale <= 0:
        return []
    search = _Search(Gains(links, rule, utility), _TOLERANCE * scale)
    # Of the counts with one share, the largest allows all that the others do.
    by_share = {links.radio.v2v_share(k): k for k in range(1, links.n_vehicles // 2 + 1)}
    visit_peak_first([k for share, k in by_share.items() if share > 0], search.improves)
    search.close_gaps()
    relays, aided = search.best_pairs()
    return list(zip(links.ranking[relays].tolist(), links.ranking[aided].tolist(), strict=True))


class _Search:
    def __init__(self, gains: Gains, tolerance: float) -> None:
        self._gains, self._tolerance = gains, tolerance
        self._n = len(gains.upper)
        self._ceilings = np.full(self._n // 2 + 1, np.inf)
        self._prices: dict[int, Floats] = {}
        self._best = 0.0
        self._first = self._second = np.zeros(0, dtype=np.intp)

    def improves(self, k: int) -> bool:
        """Bound and solve k's relaxation, until k is beaten or only odd cycles keep it open."""
        if not self._open(k):
            return False
        gains, before = self._gains, self._best
        gains.select(k)
        nearest = min(self._prices, key=lambda known: abs(known - k), default=0)
        prices = self._bound(self._prices.get(nearest, np.zeros(self._n)), k, rounds=3)
        spare, partners = _SPARE_VEHICLES, _PARTNERS
        while self._open(k):
            # Solve among the likeliest vehicles. The cover then shows whether any other was needed.
            active = np.argsort(-prices, kind="stable")[: 2 * k + spare]
            self._value_likely_pairs(active, prices, partners)
            weights = gains.upper[np.ix_(active, active)]
            relaxed = matching.relax(weights, k, prices[active], self._tolerance / (100 * self._n))
            tails, heads = active[relaxed.tails], active[relaxed.heads]
            hoped, exact = weights[relaxed.tails, relaxed.heads].sum() / 2, gains.exact(tails, heads)
            kept = matching.round_to_matching(tails, heads, exact, k)
            self._offer(tails[kept], heads[kept])
            prices = np.full(self._n, relaxed.prices.min())
            prices[active] = relaxed.prices
            prices = self._prices[k] = self._bound(prices, k, rounds=1)
            overvalued = hoped - exact.sum() / 2 > self._tolerance / 2
            too_few = len(active) < self._n and self._ceilings[k] > hoped + self._tolerance / 2
            if not (overvalued or too_few):
                break
            partners *= 2 if overvalued else 1
            spare *= 2 if too_few else 1
        return self._best > before

    def close_gaps(self) -> None:
        """Settle the counts that odd cycles left open, among the few edges that could still matter."""
        for k in sorted(self._prices, key=lambda k: -self._ceilings[k]):
            if not self._open(k):
                continue
            gains, prices = self._gains, self._prices[k]
            gains.select(k)
            prices = matching.cover(gains.upper, prices, k)
            gap = matching.ceilings(prices)[k] - self._best
            possible = (matching.slack(gains.upper, prices, k) <= gap) & (gains.upper > 0)
            first, second = np.nonzero(np.triu(possible))
            weights = gains.exact(first, second)
            if weights.any():
                chosen = matching.integer_program(first, second, weights, k, self._tolerance)
                self._offer(first[chosen], second[chosen])

    def best_pairs(self) -> tuple[Indices, Indices]:
        """The best relays and aided vehicles, paired anew so that the path taken here decides no tie."""
        relays = np.sort(np.minimum(self._first, self._second))
        aided = np.sort(np.maximum(self._first, self._second))
        k = len(relays)
        if k == 0:
            return relays, aided
        self._gains.select(k)
        weights = self._gains.exact(np.repeat(relays, k), np.tile(aided, k)).reshape(k, k)
        weights[relays[:, None] > aided] = 0.0
        columns = assign_by_headroom(
            weights, self._gains.v2v_bits[np.ix_(relays, aided)], self._tolerance / 10
        )
        useful = weights[np.arange(k), columns] > 0
        return relays[useful], aided[columns][useful]

    def _open(self, k: int) -> bool:
        return bool(self._ceilings[k] > self._best + self._tolerance)

    def _bound(self, prices: Floats, k: int, rounds: int) -> Floats:
        for _ in range(rounds):
            prices = matching.cover(self._gains.upper, prices, k)
            np.minimum(self._ceilings[k:], matching.ceilings(prices)[k:], out=self._ceilings[k:])
            if not self._open(k):
                break
        return prices

    def _value_likely_pairs(self, active: Indices, prices: Floats, partners: int) -> None:
        among = np.ix_(active, active)
        if self._gains.settled[among].all():
            return
        partners = min(partners, len(active))
        cost = prices[active] - self._gains.upper[among]
        likeliest = np.argpartition(cost, partners - 1, axis=1)[:, :partners]
        self._gains.exact(np.repeat(active, partners), active[likeliest.ravel()])

    def _offer(self, first: Indices, second: Indices) -> None:
        gains = self._gains.exact(first, second)
        if gains.sum() > self._best:
            self._best, self._first, self._second = float(gains.sum()), first[gains > 0], second[gains > 0]
