"""Quick valuations of many candidate pairs at once, for the searches. Crediting does not use them.

A pair's bits are concave in its share of the V2V band. So each relay rule has a *tangent* here: `fixed + share *
slope` is exact at the share that it is asked about, and an upper bound at every other share.
"""

from collections.abc import Callable

import numpy as np

from scheduler.arrays import Floats, Indices
from scheduler.links import Links

Tangent = tuple[Floats, Floats]


def tangent(links: Links, relay: Indices, aided: Indices, n_pairs: int, rule: str) -> Tangent:
    """`fixed` and `slope` [pair], when `n_pairs` pairs share the V2V band."""
    share = links.radio.v2v_share(n_pairs)
    parts = [_TANGENTS[rule](links, i, j, share) for i, j in links.chunks(relay, aided)]
    fixed, slope = parts[0] if len(parts) == 1 else np.concatenate([np.zeros((2, 0)), *parts], axis=1)
    return fixed, slope


def two_hop_bits(links: Links, relays: Indices, aided: Indices, n_pairs: int, rule: str) -> Floats:
    """What the aided vehicle gets [relay, aided], for every combination."""
    share = links.radio.v2v_share(n_pairs)
    if rule == "bound":
        return np.minimum(links.direct_bits[relays][:, None], share * links.v2v_bits[np.ix_(relays, aided)])
    i, j = np.repeat(relays, len(aided)), np.tile(aided, len(relays))
    fixed, slope = tangent(links, i, j, n_pairs, rule)
    return np.where(i != j, fixed + share * slope, 0.0).reshape(len(relays), len(aided))


def _bound(links: Links, relay: Indices, aided: Indices, share: float) -> Tangent:
    v2v_bits = links.spans(relay, aided)[1].total_bits(links.v2v_bps(relay, aided))
    starved = links.direct_bits[relay] <= share * v2v_bits
    return links.direct_bits[relay] * starved, v2v_bits * ~starved


def _buffered(links: Links, relay: Indices, aided: Indices, share: float) -> Tangent:
    both_exist, linked = links.spans(relay, aided)
    arrived = links.arrived_bits[relay] if links.scene.ends_s is None else both_exist.running_bits(links.v2i_bps[relay])
    carried = linked.running_bits(links.v2v_bps(relay, aided))
    last_empty = np.arange(len(arrived)), np.argmin(arrived - share * carried, axis=1)
    return arrived[last_empty], carried[:, -1] - carried[last_empty]


def _unbuffered(links: Links, relay: Indices, aided: Indices, share: float) -> Tangent:
    inflow_bps, v2v_bps, linked = links.v2i_bps[relay], links.v2v_bps(relay, aided), links.spans(relay, aided)[1]
    starved = inflow_bps <= share * v2v_bps
    return linked.total_bits(inflow_bps * starved), linked.total_bits(v2v_bps * ~starved)


_TANGENTS: dict[str, Callable[[Links, Indices, Indices, float], Tangent]] = {
    "buffered": _buffered,
    "unbuffered": _unbuffered,
    "bound": _bound,
}
