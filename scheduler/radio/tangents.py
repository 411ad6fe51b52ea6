"""The three relay rules: what reaches an aided vehicle, given the rates into and out of its relay.

Delivered bits are concave in the pair's share of the V2V band. Each rule returns the tangent at the share
it is asked about: `fixed + share * slope` is exact there, and an upper bound at every other share.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scheduler.arrays import Floats
from scheduler.radio.span import Span


class Hops(NamedTuple):
    """Both hops of some pairs."""

    inflow_bps: Floats
    """[pair, time], on one member's V2I share."""
    inflow_bits: Floats
    """[pair], all that reaches the relay."""
    arrived_bits: Floats
    """[pair, time], what has reached it by each time while both vehicles exist."""
    v2v_bps: Floats
    """[pair, time], on the whole V2V band."""
    linked: Span
    """While both vehicles exist, less the time that a pair takes to set up."""


Tangent = tuple[Floats, Floats]


def bound(hops: Hops, share: float) -> Tangent:
    """The paper's mobile service, eq. (16). It counts forwarding bits before they arrive."""
    v2v_bits = hops.linked.total_bits(hops.v2v_bps)
    starved = hops.inflow_bits <= share * v2v_bits
    return hops.inflow_bits * starved, v2v_bits * ~starved


def buffered(hops: Hops, share: float) -> Tangent:
    """Store and forward: the least, over t, of what has arrived by t plus what can leave after t."""
    arrived, carried = hops.arrived_bits, hops.linked.running_bits(hops.v2v_bps)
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
