"""What each pair would gain, as upper bounds that are made exact only where it matters."""

from collections.abc import Callable

import numpy as np

from scheduler.arrays import Floats, Indices
from scheduler.radio.links import Links
from scheduler.radio.tangents import tangent

Utility = Callable[[Floats], Floats]

_ROWS = 64


class Gains:
    """Gains in utility [vehicle, vehicle], with vehicles numbered from the best served to the worst.

    A relay forwards no more than it receives, so only the stronger vehicle of two can usefully be the relay,
    and one symmetric matrix holds both directions. `bound` values cap those of the costlier relay rules. So
    does the tangent from a pair's last exact valuation, whatever the number of pairs was then.
    """

    def __init__(self, links: Links, rule: str, utility: Utility, stride: int = 1) -> None:
        """With a `stride`, only every so many vehicles are kept, and each pair of them stands for that many."""
        self._links, self._rule, self._utility = links, rule, utility
        self._order, self._stride, self.is_lazy = links.ranking[::stride], stride, rule != "bound"
        self._direct = links.direct_bits[self._order]
        self._inflow = self._direct * links.can_relay[self._order]
        self._before = utility(self._direct)
        self.v2v_bits = links.v2v_bits[np.ix_(self._order, self._order)]
        self._fixed, self._slope = np.full(self.v2v_bits.shape, np.inf), np.zeros(self.v2v_bits.shape)
        self.upper = np.zeros(self.v2v_bits.shape)
        self._valued_at = np.zeros(self.v2v_bits.shape, dtype=np.int32)

    def select(self, k: int) -> None:
        """Make `upper` the bounds for k pairs."""
        self._k = k * self._stride
        share = self._links.radio.v2v_share(self._k)
        for start in range(0, len(self.upper), _ROWS):
            # Each block from the diagonal on, then its mirror image: half the work, and all within the cache.
            block = np.s_[start : start + _ROWS, start:]
            bits = np.minimum(share * self.v2v_bits[block], self._inflow[block[0], None])
            if self.is_lazy:
                np.minimum(bits, self._fixed[block] + share * self._slope[block], out=bits)
            gain = np.maximum(self._utility(bits) - self._before[start:], 0.0)
            gain[:, : len(gain)] += gain[:, : len(gain)].T.copy()
            self.upper[block], self.upper[block[::-1]] = gain, gain.T

    def refine(self, first: Indices, second: Indices, leeway: float = 0.0) -> None:
        """Make some pairs' bounds exact, unless they were so at a count within the fraction `leeway` of this."""
        if not self.is_lazy:
            return
        stale = (np.abs(self._valued_at[first, second] - self._k) > leeway * self._k) & (self.upper[first, second] > 0)
        if stale.any():
            n = len(self.upper)
            codes = np.minimum(first, second) * n + np.maximum(first, second)
            i, j = np.divmod(np.unique(codes[stale]), n)
            fixed, slope = tangent(self._links, self._order[i], self._order[j], self._k, self._rule)
            bits = fixed + self._links.radio.v2v_share(self._k) * slope
            self._fixed[i, j], self._slope[i, j] = fixed, slope
            self.upper[i, j] = self.upper[j, i] = np.maximum(self._utility(bits) - self._before[j], 0.0)
            self._valued_at[i, j] = self._valued_at[j, i] = self._k

    def exact(self, first: Indices, second: Indices) -> Floats:
        """The exact gains [pair] of some pairs."""
        self.refine(first, second)
        return self.upper[first, second]
