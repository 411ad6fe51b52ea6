"""Works on one number of pairs after another, until a bound proves that none beats the best matching found.

Gains only fall as k grows, since the V2V band is split more ways. So a matching of *at most* k pairs is
worth at least its value at k, and prices that bound one k also bound every larger one.
"""

from typing import NamedTuple

import numpy as np

from scheduler.arrays import Flags, Floats, Indices
from scheduler.pairing.counts import guess_prices
from scheduler.pairing.exact import covers, matching
from scheduler.pairing.exact.fractional import relax_among
from scheduler.pairing.exact.gains import Gains
from scheduler.pairing.tuning import EXACT


class Matching(NamedTuple):
    """Disjoint pairs, either way round, with vehicles numbered as in `Gains`."""

    first: Indices
    second: Indices
    gain: float


_NO_PAIRS = Matching(first=np.zeros(0, dtype=np.intp), second=np.zeros(0, dtype=np.intp), gain=0.0)


class BoundedSearch:
    """The best matching so far, and an upper bound for each number of pairs.

    A number is *open* while its bound is above the best matching by more than the tolerance.

    Parameters
    ----------
    gains : Gains
    tolerance : float
        In the unit of the gains.
    """

    def __init__(self, gains: Gains, tolerance: float) -> None:
        self.gains = gains
        self.tolerance = tolerance
        self.best = _NO_PAIRS
        self.prices: dict[int, Floats] = {}
        """[vehicle], for each number of pairs that has been worked on."""
        self._n_vehicles = len(gains.upper)
        self._upper_bounds = np.full(self._n_vehicles // 2 + 1, np.inf)
        """[k]"""

    def improves(self, k: int) -> bool:
        """Work on k pairs until that number is ruled out, or its fractional matching is solved.

        It returns whether this found a better matching.
        """
        if not self._is_open(k):
            return False
        gain_before = self.best.gain
        self.gains.select(k)
        guess = guess_prices(self.prices, k, self._n_vehicles)
        prices = self._tighten_bounds(guess, k, most_rounds=EXACT.most_covers)
        if self.gains.is_lazy and self.best.gain and self._is_open(k):
            # Exact values are lower than their bounds, and often rule k out without the cost of a relaxation.
            self._value_likely_pairs(_likely_vehicles(prices, k), prices, k, n_partners=EXACT.partners)
            prices = self._tighten_bounds(prices, k, most_rounds=EXACT.most_covers)
        if self._is_open(k):
            self._solve_fractional(prices, k)
        return self.best.gain > gain_before

    def close_gaps(self) -> None:
        """Settle the numbers of pairs that odd cycles left open, the most promising first."""
        for k in sorted(self.prices, key=lambda k: -self._upper_bounds[k]):
            self._close_gap(k)

    def prefer_fewer_pairs(self, margin: float) -> None:
        """Of the matchings within `margin` of the best, keep one with the fewest pairs. It ends the search."""
        best = self.best
        least_gain = best.gain - margin
        if least_gain <= 0:
            self.best = _NO_PAIRS
            return
        for k in range(1, len(best.first)):
            # Against this gain, every number of pairs that could tie is open again.
            self.best = _NO_PAIRS._replace(gain=least_gain - self.tolerance)
            self.improves(k)
            self._close_gap(k)
            if self.best.gain >= least_gain:
                return
        self.best = best

    def pairs_that_could_reach(self, gain: float, k: int) -> Flags:
        """Which pairs [vehicle, vehicle] could be in a matching of k pairs with this gain. k must be selected."""
        upper = self.gains.upper
        prices = covers.cover(upper, guess_prices(self.prices, k, self._n_vehicles), k)
        gap = covers.upper_bounds(prices)[k] - gain
        could_reach: Flags = (covers.slack(upper, prices, k) <= gap) & (upper > 0)
        return could_reach

    def _is_open(self, k: int) -> bool:
        return bool(self._upper_bounds[k] > self.best.gain + self.tolerance)

    def _tighten_bounds(self, prices: Floats, k: int, most_rounds: int) -> Floats:
        """Tighten the upper bounds for k or more pairs by updating the prices [vehicle], and return those.

        Stop when a round neither rules out several more numbers of pairs, nor shrinks the gap at k by much.
        """
        bounds = self._upper_bounds[k:]  # A view, through which they are lowered.
        for _ in range(most_rounds):
            gaps_before = bounds - self.best.gain - self.tolerance
            prices = covers.cover(self.gains.upper, prices, k)
            np.minimum(bounds, covers.upper_bounds(prices)[k:], out=bounds)
            gaps = bounds - self.best.gain - self.tolerance
            is_closing_fast = 0 < gaps[0] < (1 - EXACT.least_progress) * gaps_before[0]
            n_ruled_out = np.count_nonzero(gaps_before > 0) - np.count_nonzero(gaps > 0)
            if not is_closing_fast and n_ruled_out <= 1:
                break
        return prices

    def _solve_fractional(self, prices: Floats, k: int) -> None:
        """Relax among the likely vehicles, and again while a vehicle was missing or a pair was overvalued."""
        active = _likely_vehicles(prices, k)
        n_stand_ins = _n_spare_vehicles(k)
        n_partners = EXACT.partners
        precision = EXACT.price_precision * self.tolerance / self._n_vehicles
        while self._is_open(k):
            self._value_likely_pairs(active, prices, k, n_partners)
            relaxed = relax_among(
                self.gains.upper, active=active, k=k, guess=prices, n_stand_ins=n_stand_ins, precision=precision
            )
            # Each arc is half a pair.
            expected_gain = self.gains.upper[relaxed.tails, relaxed.heads].sum(dtype=float) / 2
            arc_gains = self.gains.exact(relaxed.tails, relaxed.heads)
            was_overvalued = expected_gain - arc_gains.sum() / 2 > self.tolerance / 2

            kept = matching.round_to_matching(relaxed.tails, relaxed.heads, arc_gains, k)
            self._offer(relaxed.tails[kept], relaxed.heads[kept])
            prices = self._tighten_bounds(relaxed.prices, k, most_rounds=1)
            self.prices[k] = covers.lifted(prices, k)

            if not was_overvalued and not len(relaxed.wanted):
                break
            if was_overvalued:
                n_partners *= 2
            active = np.append(active, relaxed.wanted)
            n_stand_ins = _next_n_stand_ins(n_stand_ins, n_wanted=len(relaxed.wanted), k=k)

    def _value_likely_pairs(self, active: Indices, prices: Floats, k: int, n_partners: int) -> None:
        """Value each active vehicle exactly with the partners that would profit it most at these prices."""
        if not self.gains.is_lazy:
            return
        n_partners = min(n_partners, self._n_vehicles)
        partner_prices = covers.lifted(prices, k).astype(self.gains.upper.dtype)
        losses = partner_prices - self.gains.upper[active]  # [active, partner]
        partners = np.argpartition(losses, n_partners - 1, axis=1)[:, :n_partners]
        leeway = EXACT.leeway if n_partners <= EXACT.partners else 0.0
        self.gains.refine(np.repeat(active, n_partners), partners.ravel(), leeway)

    def _close_gap(self, k: int) -> None:
        """If k is still open, solve it by an integer program among the few pairs that could matter."""
        if not self._is_open(k):
            return
        self.gains.select(k)
        could_matter = self.pairs_that_could_reach(self.best.gain, k)
        first, second = np.nonzero(np.triu(could_matter))
        pair_gains = self.gains.exact(first, second)
        if pair_gains.any():
            is_taken = matching.integer_program(first, second, pair_gains, k, self.tolerance)
            self._offer(first[is_taken], second[is_taken])

    def _offer(self, first: Indices, second: Indices) -> None:
        """Keep these pairs if they beat the best, without any that gain nothing."""
        pair_gains = self.gains.exact(first, second)
        gain = float(pair_gains.sum())
        if gain > self.best.gain:
            is_useful = pair_gains > 0
            self.best = Matching(first=first[is_useful], second=second[is_useful], gain=gain)


def _n_spare_vehicles(k: int) -> int:
    return EXACT.spare_vehicles + k // EXACT.pairs_per_spare_vehicle


def _likely_vehicles(prices: Floats, k: int) -> Indices:
    """Those with the highest prices: two for each pair, and some to spare."""
    highest_first = np.argsort(-prices, kind="stable")
    return highest_first[: 2 * k + _n_spare_vehicles(k)]


def _next_n_stand_ins(n_stand_ins: int, *, n_wanted: int, k: int) -> int:
    """A few more than the vehicles that were just missing. It is at least the first number, and at most doubles."""
    first_number = _n_spare_vehicles(k)
    enough = max(n_wanted + first_number // 2, first_number)
    return min(enough, 2 * n_stand_ins)
