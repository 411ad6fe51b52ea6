"""What each pair would gain, as upper bounds that are made exact only where it matters."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from scheduler.arrays import Floats, Indices
from scheduler.links import Links
from scheduler.tangents import tangent, two_hop_bits

_ROWS = 128


class Utility(NamedTuple):
    gain: Callable[[Floats, Floats], Floats]
    """From a vehicle's bits [...] and its direct bits [...] to how much more the first are worth."""
    scale: float
    """The result is proven to be within a millionth of this from the optimum."""
    precision: Any = np.float32
    """Of the bounds. Single precision halves the time, and costs under a third of that millionth."""


class Gains:
    """Gains in utility [vehicle, vehicle], with vehicles numbered from the best served to the worst.

    A relay forwards no more than it receives, so only the stronger vehicle of two can usefully be the relay,
    and one symmetric matrix holds both directions. `bound` values cap those of the costlier relay rules. So
    does the tangent from a pair's last exact valuation, whatever the number of pairs was then.

    The exception is a relay that leaves early, after which its aided vehicle is served directly. Those pairs are few,
    and are all valued exactly.
    """

    def __init__(self, links: Links, rule: str, utility: Utility, stride: int = 1) -> None:
        """With a `stride`, only every so many vehicles are kept, and each pair of them stands for that many."""
        self._links, self._rule, self._gain = links, rule, utility.gain
        self._order, self._stride, self.is_lazy = links.ranking[::stride], stride, rule != "bound"
        self._direct = links.direct_bits[self._order]
        self._inflow = self._direct * (links.can_relay & ~links.leaves)[self._order]
        self._leaving = np.flatnonzero((links.can_relay & links.leaves)[self._order])
        self.v2v_bits = links.v2v_bits[np.ix_(self._order, self._order)]
        self._rough = [part.astype(utility.precision) for part in (self.v2v_bits, self._inflow, self._direct)]
        self.upper: Floats = np.zeros(self.v2v_bits.shape, utility.precision)
        self._fixed, self._slope = np.full_like(self.upper, np.inf), np.zeros_like(self.upper)
        self._exact = np.zeros(self.v2v_bits.shape)
        self._through_leaver = np.zeros(self.v2v_bits.shape)
        """[relay, aided]"""
        self._valued_at = np.zeros(self.v2v_bits.shape, dtype=np.int32)

    def select(self, k: int) -> None:
        """Make `upper` the bounds for k pairs."""
        self._k = k * self._stride
        self._share = share = self._links.radio.v2v_share(self._k)
        v2v_bits, inflow, direct = self._rough
        for start in range(0, len(self.upper), _ROWS):
            # Each block from the diagonal on, then its mirror image: half the work, and all within the cache.
            block = np.s_[start : start + _ROWS, start:]
            bits = np.minimum(share * v2v_bits[block], inflow[block[0], None])
            if self.is_lazy:
                np.minimum(bits, self._fixed[block] + share * self._slope[block], out=bits)
            gain = self._gain(np.maximum(bits, direct[start:], out=bits), direct[start:])
            gain[:, : len(gain)] += gain[:, : len(gain)].T.copy()
            self.upper[block], self.upper[block[::-1]] = gain, gain.T
        if len(leaving := self._leaving):
            bits = two_hop_bits(self._links, self._order[leaving], self._order, self._k, self._rule)
            self._through_leaver[leaving] = self._gain_of(bits, np.arange(len(self._order)))
            self.upper[...] = np.maximum(self.upper, np.maximum(self._through_leaver, self._through_leaver.T))

    def refine(self, first: Indices, second: Indices, leeway: float = 0.0) -> None:
        """Make some pairs' bounds exact, unless they were so at a count within the fraction `leeway` of this."""
        if not self.is_lazy:
            return
        n = len(self.upper)
        codes = np.minimum(first, second) * n + np.maximum(first, second)
        stale = (np.abs(self._valued_at.take(codes) - self._k) > leeway * self._k) & (self.upper.take(codes) > 0)
        if stale.any():
            codes = np.sort(codes[stale])
            i, j = np.divmod(codes[np.append(True, codes[1:] != codes[:-1])], n)
            fixed, slope = tangent(self._links, self._order[i], self._order[j], self._k, self._rule)
            self._fixed[i, j], self._slope[i, j], self._valued_at[i, j] = fixed, slope, self._k
            self._exact[i, j] = self._gain_of(fixed + self._share * slope, j) * (self._inflow[i] > 0)
            self.upper[i, j] = self.upper[j, i] = self._or_through_leaver(self._exact[i, j], i, j)

    def exact(self, first: Indices, second: Indices) -> Floats:
        """The exact gains [pair] of some pairs."""
        i, j = np.minimum(first, second), np.maximum(first, second)
        if not self.is_lazy:
            gains = self._gain_of(np.minimum(self._share * self.v2v_bits[i, j], self._inflow[i]), j)
        else:
            self.refine(i, j)
            gains = self._exact[i, j] * (self.upper[i, j] > 0)
        return self._or_through_leaver(gains, i, j)

    def relays_and_aided(self, first: Indices, second: Indices) -> tuple[Indices, Indices]:
        """Which way round each pair has its gain."""
        i, j = np.minimum(first, second), np.maximum(first, second)
        turned = (self._through_leaver[j, i] >= self.exact(i, j)) & (self._through_leaver[j, i] > 0)
        return np.where(turned, j, i), np.where(turned, i, j)

    def _or_through_leaver(self, gains: Floats, i: Indices, j: Indices) -> Floats:
        if len(self._leaving):
            gains = np.maximum(gains, np.maximum(self._through_leaver[i, j], self._through_leaver[j, i]))
        return gains

    def _gain_of(self, bits: Floats, aided: Indices) -> Floats:
        return self._gain(np.maximum(bits, self._direct[aided]), self._direct[aided])
