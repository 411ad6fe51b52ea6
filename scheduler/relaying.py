"""The three relay rules: what reaches an aided vehicle, given the rates into and out of its relay.

Delivered bits are concave in the pair's share of the V2V band. Each rule returns the tangent at the share
it is asked about: `fixed + share * slope` is exact there, and an upper bound at every other share.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scheduler.arrays import Floats


class Span(NamedTuple):
    """Trapezoid weights [..., step] for the part of each time step in which a link is up."""

    before_s: Floats
    after_s: Floats

    @classmethod
    def between(cls, times_s: Floats, start_s: float, end_s: Floats | float) -> "Span":
        step_s = np.diff(times_s)
        low = np.clip((start_s - times_s[:-1]) / step_s, 0, 1)
        high = np.clip((np.asarray(end_s)[..., None] - times_s[:-1]) / step_s, low, 1)
        up_s, middle = (high - low) * step_s, (high + low) / 2
        return cls(up_s * (1 - middle), up_s * middle)

    def total_bits(self, rate_bps: Floats) -> Floats:
        """Bits [link] from rates [link, time]: paper, eq. (11), by the trapezoid rule."""
        bits: Floats = np.einsum("...t,...t->...", rate_bps[..., :-1], self.before_s)
        return bits + np.einsum("...t,...t->...", rate_bps[..., 1:], self.after_s)

    def running_bits(self, rate_bps: Floats) -> Floats:
        """Bits [link, time] carried by each time."""
        bits = np.zeros(rate_bps.shape)
        steps = rate_bps[..., :-1] * self.before_s + rate_bps[..., 1:] * self.after_s
        np.cumsum(steps, axis=-1, out=bits[..., 1:])
        return bits


class Hops(NamedTuple):
    """Both hops of some pairs."""

    inflow_bps: Floats
    """[pair, time], on one member's V2I share."""
    inflow_bits: Floats
    """[pair], all that reaches the relay."""
    v2v_bps: Floats
    """[pair, time], on the whole V2V band."""
    together: Span
    """While both vehicles exist."""
    linked: Span
    """The same, less the time that a pair takes to set up."""


Tangent = tuple[Floats, Floats]


def bound(hops: Hops, share: float) -> Tangent:
    """The paper's mobile service, eq. (16). It counts forwarding bits before they arrive."""
    v2v_bits = hops.linked.total_bits(hops.v2v_bps)
    starved = hops.inflow_bits <= share * v2v_bits
    return hops.inflow_bits * starved, v2v_bits * ~starved


def buffered(hops: Hops, share: float) -> Tangent:
    """Store and forward: the least, over t, of what has arrived by t plus what can leave after t."""
    arrived = hops.together.running_bits(hops.inflow_bps)
    carried = hops.linked.running_bits(hops.v2v_bps)
    last_empty = np.arange(len(arrived)), np.argmin(arrived - share * carried, axis=1)
    return arrived[last_empty], carried[:, -1] - carried[last_empty]


def unbuffered(hops: Hops, share: float) -> Tangent:
    """The slower hop at every instant: paper, eq. (6)."""
    starved = hops.inflow_bps <= share * hops.v2v_bps
    return hops.linked.total_bits(hops.inflow_bps * starved), hops.linked.total_bits(hops.v2v_bps * ~starved)


RELAY_RULES: dict[str, Callable[[Hops, float], Tangent]] = {
    "buffered": buffered,
    "unbuffered": unbuffered,
    "bound": bound,
}
