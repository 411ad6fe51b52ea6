"""The three relay rules: what reaches a vehicle, given what its relay fetches and what their link can carry.

Each takes those bits [pair, step], and the cargo [pair] that the relay holds at the start. It returns the bits
[pair, step] that are delivered, and the cargo at the end.
"""

import numpy as np

from scheduler.arrays import Floats


def running(step_bits: Floats) -> Floats:
    """Bits [..., time] so far, from bits [..., step]."""
    bits = np.zeros((*step_bits.shape[:-1], step_bits.shape[-1] + 1))
    np.cumsum(step_bits, axis=-1, out=bits[..., 1:])
    return bits


def buffered(fetched: Floats, carried: Floats, cargo: Floats) -> tuple[Floats, Floats]:
    """Store and forward. The link runs idle for as much as the cargo would otherwise have fallen below zero."""
    balance = cargo[:, None] + running(fetched - carried)
    idle = np.minimum.accumulate(np.minimum(balance, 0), axis=1)
    return np.maximum(carried + np.diff(idle, axis=1), 0), balance[:, -1] - idle[:, -1]


def unbuffered(fetched: Floats, carried: Floats, cargo: Floats) -> tuple[Floats, Floats]:
    """The slower hop at every instant: paper, eq. (6)."""
    return np.minimum(fetched, carried), np.zeros(len(cargo))


def bound(fetched: Floats, carried: Floats, cargo: Floats) -> tuple[Floats, Floats]:
    """The paper's mobile service, eq. (16). It counts forwarding bits before they arrive, so cargo can be negative."""
    balance = cargo[:, None] + running(fetched - carried)
    return carried + np.diff(np.minimum(balance, 0), axis=1), balance[:, -1]


RELAY_RULES = {"buffered": buffered, "unbuffered": unbuffered, "bound": bound}
