"""What each pair would gain, as upper bounds that are made exact only where it matters."""

from collections.abc import Callable

import numpy as np

from scheduler.arrays import Floats, Indices
from scheduler.links import Links

Utility = Callable[[Floats], Floats]


class Gains:
    """Gains in utility [vehicle, vehicle], with vehicles numbered from the best served to the worst.

    A relay forwards no more than it receives, so only the stronger vehicle of two can usefully be the relay,
    and one symmetric matrix holds both directions. `bound` values cap those of the costlier relay rules. So
    does the tangent from a pair's last exact valuation, whatever the number of pairs was then.
    """

    def __init__(self, links: Links, rule: str, utility: Utility) -> None:
        self._links, self._rule, self._utility = links, rule, utility
        self._order = links.ranking
        direct = links.direct_bits[self._order]
        self.v2v_bits = links.v2v_bits[np.ix_(self._order, self._order)]
        self._inflow = np.maximum.outer(direct, direct)
        self._before = np.minimum.outer(utility(direct), utility(direct))
        self._fixed, self._slope = self._inflow.copy(), np.zeros_like(self._inflow)
        self.select(1)

    def select(self, k: int) -> None:
        """Make `upper` the bounds for k pairs. `settled` marks those that are known to be exact."""
        self._k, share = k, self._links.radio.v2v_share(k)
        bits = share * self.v2v_bits
        np.minimum(bits, self._inflow, out=bits)
        if self._rule != "bound":
            np.minimum(bits, self._fixed + share * self._slope, out=bits)
        self.upper = self._utility(bits) - self._before
        np.maximum(self.upper, 0.0, out=self.upper)
        self.settled = np.ones(bits.shape, dtype=bool) if self._rule == "bound" else self.upper == 0

    def exact(self, first: Indices, second: Indices) -> Floats:
        """The exact gains [pair] of some pairs, which `upper` holds from now on."""
        unknown = ~self.settled[first, second]
        if unknown.any():
            n = len(self.upper)
            codes = np.minimum(first, second) * n + np.maximum(first, second)
            i, j = np.divmod(np.unique(codes[unknown]), n)
            fixed, slope = self._links.tangent(self._order[i], self._order[j], self._k, self._rule)
            bits = fixed + self._links.radio.v2v_share(self._k) * slope
            gain = np.maximum(self._utility(bits) - self._before[i, j], 0.0)
            for matrix, values in ((self._fixed, fixed), (self._slope, slope), (self.upper, gain)):
                matrix[i, j] = matrix[j, i] = values
            self.settled[i, j] = self.settled[j, i] = True
        return self.upper[first, second]
