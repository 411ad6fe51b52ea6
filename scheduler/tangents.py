"""Quick valuations of many candidate pairs at once, for the searches. Crediting does not use them.

A pair's bits are concave in its share of the V2V band. So each relay rule has a *tangent* here: `fixed + share *
slope` is exact at the share that it is asked about, and an upper bound at every other share.
"""

from collections.abc import Callable

import numpy as np

from scheduler.arrays import Floats, Indices
from scheduler.links import Links
from scheduler.radio.relay_rules import running

Tangent = tuple[Floats, Floats]


def tangent(links: Links, relay: Indices, aided: Indices, n_pairs: int, rule: str) -> Tangent:
    """`fixed` and `slope` [pair], when `n_pairs` pairs share the V2V band."""
    share = links.radio.v2v_share(n_pairs)
    parts = [_TANGENTS[rule](links, i, j, share) for i, j in links.chunks(relay, aided)]
    fixed, slope = np.concatenate(parts, axis=1)
    return fixed + links.after_relay_bits(relay, aided), slope


def two_hop_bits(links: Links, relays: Indices, aided: Indices, n_pairs: int, rule: str) -> Floats:
    """What the aided vehicle gets [relay, aided], for every combination."""
    share = links.radio.v2v_share(n_pairs)
    i, j = np.repeat(relays, len(aided)), np.tile(aided, len(relays))
    if rule == "bound":
        bits = np.minimum(links.direct_bits[i], share * links.v2v_bits[i, j]) + links.after_relay_bits(i, j)
        return np.where(i != j, bits, 0.0).reshape(len(relays), len(aided))
    fixed, slope = tangent(links, i, j, n_pairs, rule)
    return np.where(i != j, fixed + share * slope, 0.0).reshape(len(relays), len(aided))


def _bound(links: Links, relay: Indices, aided: Indices, share: float) -> Tangent:
    v2v_bits = links.v2v_step_bits(relay, aided).sum(axis=1, dtype=float)
    starved = links.direct_bits[relay] <= share * v2v_bits
    return links.direct_bits[relay] * starved, v2v_bits * ~starved


def _buffered(links: Links, relay: Indices, aided: Indices, share: float) -> Tangent:
    arrived, carried = links.arrived_bits[relay], running(links.v2v_step_bits(relay, aided).astype(float))
    if links.leaves.any():  # What the relay fetches after the other has gone is of no use.
        arrived = np.minimum(arrived, (links.direct_bits[relay] - links.after_relay_bits(aided, relay))[:, None])
    last_empty = np.arange(len(arrived)), np.argmin(arrived - share * carried, axis=1)
    return arrived[last_empty], carried[:, -1] - carried[last_empty]


def _unbuffered(links: Links, relay: Indices, aided: Indices, share: float) -> Tangent:
    inflow_bits = links.direct_step_bps[relay] * links.linked_s(relay, aided)
    v2v_bits = links.v2v_step_bits(relay, aided).astype(float)
    starved = inflow_bits <= share * v2v_bits
    return (inflow_bits * starved).sum(axis=1), (v2v_bits * ~starved).sum(axis=1)


_TANGENTS: dict[str, Callable[[Links, Indices, Indices, float], Tangent]] = {
    "buffered": _buffered,
    "unbuffered": _unbuffered,
    "bound": _bound,
}
