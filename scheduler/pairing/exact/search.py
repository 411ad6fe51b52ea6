"""The best schedule for any utility: for each number of pairs k, a maximum-weight matching.

Gains only fall as k grows, since the V2V band is split more ways. So a matching of *at most* k pairs is
worth at least its value at k, and prices that bound one k also bound every larger one. A count is left only
when a bound proves that it cannot beat the best schedule found.
"""

from bisect import bisect_left

import numpy as np

from scheduler.arrays import Flags, Floats, Indices
from scheduler.links import Links
from scheduler.pairing.counts import golden_section, guess_prices, visit_peak_first
from scheduler.pairing.exact import matching
from scheduler.pairing.exact.gains import Gains, Utility
from scheduler.pairing.tie_breaking import best_pairing
from scheduler.ties import SAME_PAIRING, SAME_TOTAL

# The proof stops this close to the optimum, as a fraction of the scale. One part in a million is promised.
_TOLERANCE = 2e-7
# The first relaxation of a count takes in this many vehicles beyond 2k, and one more for every 32 pairs.
# It values this many pairs for each vehicle.
_SPARE_VEHICLES = 8
_PARTNERS = 7
# At first, a pair that was valued at a count this near is not valued again: its bound is all but exact.
_LEEWAY = 0.15
_MOST_COVERS = 20
# With more counts than this, a rough search among every third vehicle first shows where to start.
_WORTH_SAMPLING, _STRIDE, _SAMPLE_TOLERANCE = 100, 3, 1e-4


def optimal_pairs(links: Links, rule: str, utility: Utility) -> list[tuple[int, int]]:
    """The disjoint (relay, aided) pairs that maximize the sum of a utility of each vehicle's bits.

    This is the optimum that the paper finds by exhaustive search: "Mobile Service-Based Cooperative Scheduling for
    High-Mobility Vehicular Networks", arXiv 1511.07570. Here it is a maximum-weight matching for each number of
    pairs. Most numbers are ruled out by an upper bound, without being solved.

    Parameters
    ----------
    links : Links
        The cell's rates.
    rule : str
        The relay rule by which a pair's bits are valued.
    utility : Utility
        What bits are worth. That must never fall as they rise.
    """
    scale = utility.scale
    if links.n_vehicles < 2 or scale <= 0:
        return []
    search = _Search(Gains(links, rule, utility), _TOLERANCE * scale)
    counts, start = _counts(links, 1), None
    if len(counts) > _WORTH_SAMPLING:
        sample = _Search(Gains(links, rule, utility, _STRIDE), _SAMPLE_TOLERANCE * scale / _STRIDE)
        sample_counts = _counts(links, _STRIDE)
        peak = sample_counts[golden_section(sample_counts, sample.improves, resolution=0.1)]
        start = min(bisect_left(counts, peak * _STRIDE), len(counts) - 1)
        search.learn_prices(sample, peak, counts[start])
    visit_peak_first(counts, search.improves, start)
    search.close_gaps()
    search.prefer_fewer_pairs(SAME_TOTAL * scale)
    return search.settled_pairs(links, SAME_PAIRING * scale)


def _counts(links: Links, stride: int) -> list[int]:
    """The numbers of pairs worth trying. Of those with one share, the largest allows all that the others do."""
    by_share = {links.radio.v2v_share(k * stride): k for k in range(1, links.n_vehicles // stride // 2 + 1)}
    return [k for share, k in by_share.items() if share > 0]


class _Search:
    """The best matching so far, and an upper bound for each number of pairs.

    A number is *open* while its bound is above the best matching.
    """

    def __init__(self, gains: Gains, tolerance: float) -> None:
        self._gains, self._tolerance = gains, tolerance
        self._n = len(gains.upper)
        self._precision = tolerance / (10 * self._n)
        self._ceilings = np.full(self._n // 2 + 1, np.inf)
        self._prices: dict[int, Floats] = {}
        self._best = 0.0
        self._first = self._second = np.zeros(0, dtype=np.intp)

    def improves(self, k: int) -> bool:
        """Work on k pairs until that number is ruled out or solved. True if this found a better matching."""
        if not self._open(k):
            return False
        gains, before = self._gains, self._best
        gains.select(k)
        prices = self._bound(guess_prices(self._prices, k, self._n), k, rounds=_MOST_COVERS)
        spare = least_spare = _SPARE_VEHICLES + k // 32
        partners = _PARTNERS
        active = np.argsort(-prices, kind="stable")[: 2 * k + spare]
        if gains.is_lazy and self._best and self._open(k):
            # Exact values are lower than their bounds, and often rule k out without the cost of a relaxation.
            self._value_likely_pairs(active, matching.lifted(prices, k), partners)
            prices = self._bound(prices, k, rounds=_MOST_COVERS)
            active = np.argsort(-prices, kind="stable")[: 2 * k + spare]
        while self._open(k):
            self._value_likely_pairs(active, matching.lifted(prices, k), partners)
            relaxed = matching.relax_among(gains.upper, active, k, prices, spare, self._precision)
            expected = gains.upper[relaxed.tails, relaxed.heads].sum(dtype=float) / 2
            exact = gains.exact(relaxed.tails, relaxed.heads)
            kept = matching.round_to_matching(relaxed.tails, relaxed.heads, exact, k)
            self._offer(relaxed.tails[kept], relaxed.heads[kept])
            prices = self._bound(relaxed.prices, k, rounds=1)
            self._prices[k] = matching.lifted(prices, k)
            overvalued = expected - exact.sum() / 2 > self._tolerance / 2
            if not (overvalued or len(relaxed.wanted)):
                break
            active = np.append(active, relaxed.wanted)
            partners *= 2 if overvalued else 1
            spare = min(max(len(relaxed.wanted) + least_spare // 2, least_spare), 2 * spare)
        return self._best > before

    def learn_prices(self, sample: "_Search", sample_k: int, k: int) -> None:
        """Start k from a sample's prices: each vehicle is worth its best offer from those in the sample."""
        if (known := sample._prices.get(sample_k)) is not None:
            self._gains.select(k)
            offers = self._gains.upper[:, ::_STRIDE] - matching.lifted(known, sample_k)
            self._prices[k] = offers.max(axis=1)

    def close_gaps(self) -> None:
        """Settle the counts that odd cycles left open, among the few pairs that could still matter."""
        for k in sorted(self._prices, key=lambda k: -self._ceilings[k]):
            self._close_gap(k)

    def prefer_fewer_pairs(self, margin: float) -> None:
        """Of the matchings within `margin` of the best, keep one with the fewest pairs."""
        best, first, second = self._best, self._first, self._second
        if best <= margin:
            self._first = self._second = first[:0]
            return
        for k in range(1, len(first)):
            self._best = best - margin - self._tolerance  # This opens every count that could tie.
            self.improves(k)
            self._close_gap(k)
            if self._best >= best - margin:
                return
        self._best, self._first, self._second = best, first, second

    def settled_pairs(self, links: Links, tolerance: float) -> list[tuple[int, int]]:
        """The best (relay, aided) pairs. They are chosen anew, so that the order of the search decides no tie."""
        k = len(self._first)
        if not k:
            return []
        gains = self._gains
        gains.select(k)
        found_relays, found_aided = gains.relays_and_aided(self._first, self._second)
        could_tie = self._pairs_that_could_reach(self._best - tolerance - 2 * self._tolerance, k)
        could_tie[found_aided, found_relays] = True

        # A vehicle that was left out could replace an aided one with the same direct bits, or else a relay.
        level = links.direct_level[links.ranking]
        may_be_aided = np.isin(level, level[found_aided])
        may_be_aided[found_relays] = False
        could_tie &= may_be_aided[:, None] & ~may_be_aided
        aided = np.flatnonzero(could_tie.any(axis=1))
        relays = np.flatnonzero(could_tie.any(axis=0))

        row, column = np.nonzero(could_tie[np.ix_(aided, relays)])
        pair_gains = gains.exact(relays[column], aided[row])
        stronger, _ = gains.relays_and_aided(relays[column], aided[row])
        worth = np.full((len(aided), len(relays)), -np.inf)
        worth[row, column] = np.where((stronger == relays[column]) & (pair_gains > 0), pair_gains, -np.inf)
        found = np.searchsorted(aided, found_aided), np.searchsorted(relays, found_relays)
        worth[found] = gains.exact(found_relays, found_aided)
        return best_pairing(
            links,
            aided=links.ranking[aided],
            relays=links.ranking[relays],
            worth=worth,
            v2v_bits=gains.v2v_bits[np.ix_(aided, relays)],
            n_pairs=k,
            tolerance=tolerance,
        )

    def _close_gap(self, k: int) -> None:
        if not self._open(k):
            return
        self._gains.select(k)
        first, second = np.nonzero(np.triu(self._pairs_that_could_reach(self._best, k)))
        weights = self._gains.exact(first, second)
        if weights.any():
            chosen = matching.integer_program(first, second, weights, k, self._tolerance)
            self._offer(first[chosen], second[chosen])

    def _pairs_that_could_reach(self, total: float, k: int) -> Flags:
        """Which pairs [vehicle, vehicle] could be in a matching of k pairs that gains this total."""
        upper = self._gains.upper
        prices = matching.cover(upper, guess_prices(self._prices, k, self._n), k)
        gap = matching.ceilings(prices)[k] - total
        could_reach: Flags = (matching.slack(upper, prices, k) <= gap) & (upper > 0)
        return could_reach

    def _open(self, k: int) -> bool:
        return bool(self._ceilings[k] > self._best + self._tolerance)

    def _bound(self, prices: Floats, k: int, rounds: int) -> Floats:
        """Tighten the upper bounds for k or more pairs by updating the prices.

        Stop when a round neither rules out further numbers of pairs, nor shrinks the gap at k by 15%.
        """
        for _ in range(rounds):
            before = self._ceilings[k:] - self._best - self._tolerance
            prices = matching.cover(self._gains.upper, prices, k)
            np.minimum(self._ceilings[k:], matching.ceilings(prices)[k:], out=self._ceilings[k:])
            after = self._ceilings[k:] - self._best - self._tolerance
            if not (0 < after[0] < 0.85 * before[0] or np.sum(after > 0) < np.sum(before > 0) - 1):
                break
        return prices

    def _value_likely_pairs(self, active: Indices, prices: Floats, partners: int) -> None:
        if self._gains.is_lazy:
            partners = min(partners, self._n)
            likeliest = np.argpartition(
                prices.astype(self._gains.upper.dtype) - self._gains.upper[active], partners - 1, axis=1
            )[:, :partners]
            self._gains.refine(np.repeat(active, partners), likeliest.ravel(), _LEEWAY if partners <= _PARTNERS else 0)

    def _offer(self, first: Indices, second: Indices) -> None:
        gains = self._gains.exact(first, second)
        if gains.sum() > self._best:
            self._best, self._first, self._second = float(gains.sum()), first[gains > 0], second[gains > 0]
