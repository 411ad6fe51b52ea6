"""The three relay rules: what reaches an aided vehicle, given the rates into and out of its relay."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scheduler.arrays import Floats
from scheduler.radio.span import Span


class Hops(NamedTuple):
    """Both hops of some pairs. Rates are [start or end, pair, step], since a share may change between steps."""

    inflow_bps: Floats
    outflow_bps: Floats
    relay_exists: Span
    both_exist: Span
    linked: Span
    """While both exist, less the time that a pair takes to set up."""


def running(step_bits: Floats) -> Floats:
    """Bits [..., time] so far, from bits [..., step]."""
    bits = np.zeros((*step_bits.shape[:-1], step_bits.shape[-1] + 1))
    np.cumsum(step_bits, axis=-1, out=bits[..., 1:])
    return bits


def bound(hops: Hops) -> Floats:
    """The paper's mobile service, eq. (16). It counts forwarding bits before they arrive."""
    arrived, carried = hops.relay_exists.step_bits(*hops.inflow_bps), hops.linked.step_bits(*hops.outflow_bps)
    return np.minimum(running(arrived), running(carried))


def buffered(hops: Hops) -> Floats:
    """Store and forward: the least, over earlier times, of what had arrived by then plus what could leave since."""
    arrived, carried = hops.both_exist.step_bits(*hops.inflow_bps), hops.linked.step_bits(*hops.outflow_bps)
    return running(carried) + np.minimum.accumulate(running(arrived - carried), axis=1)


def unbuffered(hops: Hops) -> Floats:
    """The slower hop at every instant: paper, eq. (6)."""
    return running(hops.linked.step_bits(*np.minimum(hops.inflow_bps, hops.outflow_bps)))


RELAY_RULES: dict[str, Callable[[Hops], Floats]] = {"buffered": buffered, "unbuffered": unbuffered, "bound": bound}
"""Each gives the bits [pair, time] that have been delivered by each time."""
