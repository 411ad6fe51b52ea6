"""What each pair would gain, as upper bounds that are made exact only where it matters."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from scheduler.arrays import Floats, Indices
from scheduler.links import Links
from scheduler.tangents import tangent, two_hop_bits

# This many rows of the bounds are worked out at once, so that the temporaries stay in the processor's cache.
_BLOCK_ROWS = 128


class Utility(NamedTuple):
    """What bits are worth to a vehicle. That must never fall as they rise."""

    gain: Callable[[Floats, Floats], Floats]
    """From a vehicle's bits [...] and its direct bits [...] to how much more the first are worth."""
    scale: float
    """The result is proven to be within a millionth of this from the optimum."""
    precision: Any = np.float32
    """Of the bounds. Single precision halves the time, and costs under a third of that millionth."""


class Gains:
    """Gains in utility [vehicle, vehicle], with vehicles numbered from the best served to the worst.

    A relay forwards no more than it receives, so only the stronger vehicle of two can usefully be the relay,
    and one symmetric matrix holds both directions. Values under the rule `bound` cap those of the costlier relay
    rules. So does the tangent from a pair's last exact valuation, whatever the number of pairs was then.

    The exception is a relay that leaves early, after which its aided vehicle is served directly. Those pairs are few,
    and are all valued exactly.

    In the uplink a relay may lose some of its own bits, since it spreads its power over two shares. A pair's gain is
    what is left after that.

    Call `select` first, and again for each other number of pairs.

    Parameters
    ----------
    links : Links
        The cell's rates.
    rule : str
        The relay rule by which a pair's bits are valued.
    utility : Utility
    stride : int
        Only one of every so many vehicles is kept, and each pair of them stands for that many pairs.
    """

    def __init__(self, links: Links, rule: str, utility: Utility, stride: int = 1) -> None:
        self._links = links
        self._rule = rule
        self._gain = utility.gain
        self._stride = stride
        self.is_lazy = rule != "bound"
        """Whether `upper` may be above the exact gains."""
        self.members = links.ranking[::stride]
        """[vehicle]: its index in the cell."""

        can_relay = links.can_relay[self.members]
        leaves = links.leaves[self.members]
        self._leaving_relays = np.flatnonzero(can_relay & leaves)
        self._direct_bits = links.direct_bits[self.members]
        relay_bits = links.relay_bits[self.members]
        self._inflow_bits = np.where(can_relay & ~leaves, relay_bits, 0.0)
        self._relay_cost = -utility.gain(relay_bits, self._direct_bits)
        """[vehicle]: the utility that it loses by being a relay."""
        self.v2v_bits = links.v2v_bits[np.ix_(self.members, self.members)]
        """[vehicle, vehicle], on the whole V2V band."""
        self._rough_direct_bits = self._direct_bits.astype(utility.precision)
        self._rough_inflow_bits = self._inflow_bits.astype(utility.precision)
        self._rough_v2v_bits = self.v2v_bits.astype(utility.precision)

        shape = self.v2v_bits.shape
        self.upper: Floats = np.zeros(shape, utility.precision)
        """[vehicle, vehicle]: upper bounds on the gains, for the selected number of pairs."""
        # These four are [stronger, weaker], and are from each pair's last exact valuation.
        self._valued_at_count = np.zeros(shape, dtype=np.int32)
        self._valued_gain = np.zeros(shape)
        self._tangent_fixed = np.full(shape, np.inf, utility.precision)
        self._tangent_slope = np.zeros(shape, utility.precision)
        self._leaving_relay_gain = np.zeros(shape)
        """[relay, aided]"""

    def select(self, k: int) -> None:
        """Make `upper` the bounds for k pairs."""
        self._count = k * self._stride
        self._share = self._links.radio.v2v_share(self._count)
        for first_row in range(0, len(self.upper), _BLOCK_ROWS):
            self._bound_rows_from(first_row)
        if len(self._leaving_relays):
            self._value_leaving_relays()

    def refine(self, first: Indices, second: Indices, leeway: float = 0.0) -> None:
        """Make some pairs' bounds exact.

        Parameters
        ----------
        first, second : arrays [pair] of vehicles
            Either way round. A pair may be listed more than once.
        leeway : float
            A pair is left alone if it was valued at a count within this fraction of the selected one.
        """
        if not self.is_lazy:
            return
        n = len(self.upper)
        flat_index = np.minimum(first, second) * n + np.maximum(first, second)
        counts_apart = np.abs(self._valued_at_count.take(flat_index) - self._count)
        is_stale = (counts_apart > leeway * self._count) & (self.upper.take(flat_index) > 0)
        if is_stale.any():
            stronger, weaker = np.divmod(_distinct(flat_index[is_stale]), n)
            self._value_exactly(stronger, weaker)

    def exact(self, first: Indices, second: Indices) -> Floats:
        """The exact gains [pair] of some pairs [pair], whichever way round is better."""
        stronger = np.minimum(first, second)
        weaker = np.maximum(first, second)
        if self.is_lazy:
            self.refine(stronger, weaker)
            could_gain = self.upper[stronger, weaker] > 0
            gains = np.where(could_gain, self._valued_gain[stronger, weaker], 0.0)
        else:
            bits = np.minimum(self._share * self.v2v_bits[stronger, weaker], self._inflow_bits[stronger])
            gains = self._gain_of(bits, stronger, weaker)
        return self._or_through_leaving_relay(gains, stronger, weaker)

    def relays_and_aided(self, first: Indices, second: Indices) -> tuple[Indices, Indices]:
        """The relay [pair] and the aided vehicle [pair] with which each of these pairs has its gain."""
        stronger = np.minimum(first, second)
        weaker = np.maximum(first, second)
        reversed_gain = self._leaving_relay_gain[weaker, stronger]
        is_reversed = (reversed_gain > 0) & (reversed_gain >= self.exact(stronger, weaker))
        return np.where(is_reversed, weaker, stronger), np.where(is_reversed, stronger, weaker)

    def _bound_rows_from(self, first_row: int) -> None:
        """Fill a block of rows of `upper` from the diagonal on, and its mirror image. That halves the work."""
        rows = slice(first_row, first_row + _BLOCK_ROWS)
        columns = slice(first_row, None)
        bits = np.minimum(self._share * self._rough_v2v_bits[rows, columns], self._rough_inflow_bits[rows, None])
        if self.is_lazy:
            on_tangent = self._tangent_fixed[rows, columns] + self._share * self._tangent_slope[rows, columns]
            np.minimum(bits, on_tangent, out=bits)
        direct_bits = self._rough_direct_bits[columns]
        np.maximum(bits, direct_bits, out=bits)
        gain = self._gain(bits, direct_bits)
        if self._relay_cost[rows].any():
            gain = np.maximum(gain - self._relay_cost[rows, None], 0)
        # The square on the diagonal has its gains only above the diagonal so far.
        square = gain[:, : len(gain)]
        square += square.T.copy()
        self.upper[rows, columns] = gain
        self.upper[columns, rows] = gain.T

    def _value_leaving_relays(self) -> None:
        relays = self.members[self._leaving_relays]
        bits = two_hop_bits(self._links, relays, self.members, self._count, self._rule)
        everyone = np.arange(len(self.members))
        self._leaving_relay_gain[self._leaving_relays] = self._gain_of(bits, self._leaving_relays[:, None], everyone)
        either_way = np.maximum(self._leaving_relay_gain, self._leaving_relay_gain.T)
        self.upper[...] = np.maximum(self.upper, either_way)

    def _value_exactly(self, stronger: Indices, weaker: Indices) -> None:
        fixed, slope = tangent(self._links, self.members[stronger], self.members[weaker], self._count, self._rule)
        can_relay_throughout = self._inflow_bits[stronger] > 0
        gains = np.where(can_relay_throughout, self._gain_of(fixed + self._share * slope, stronger, weaker), 0.0)
        self._valued_at_count[stronger, weaker] = self._count
        self._valued_gain[stronger, weaker] = gains
        self._tangent_fixed[stronger, weaker] = fixed
        self._tangent_slope[stronger, weaker] = slope
        best_gains = self._or_through_leaving_relay(gains, stronger, weaker)
        self.upper[stronger, weaker] = best_gains
        self.upper[weaker, stronger] = best_gains

    def _or_through_leaving_relay(self, gains: Floats, first: Indices, second: Indices) -> Floats:
        if not len(self._leaving_relays):
            return gains
        either_way = np.maximum(self._leaving_relay_gain[first, second], self._leaving_relay_gain[second, first])
        best_gains: Floats = np.maximum(gains, either_way)
        return best_gains

    def _gain_of(self, bits: Floats, relay: Indices, aided: Indices) -> Floats:
        """What pairs [...] gain with these bits [...]. A pair that would lose is not formed, and so gains 0."""
        direct_bits = self._direct_bits[aided]
        aided_gain = self._gain(np.maximum(bits, direct_bits), direct_bits)
        return np.maximum(aided_gain - self._relay_cost[relay], 0)


def _distinct(numbers: Indices) -> Indices:
    """As `np.unique`, which is several times slower on arrays of this size."""
    rising = np.sort(numbers)
    is_new = np.append(True, rising[1:] != rising[:-1])
    distinct: Indices = rising[is_new]
    return distinct
