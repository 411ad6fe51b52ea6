"""Quick valuations of many candidate pairs at once, for the searches. Crediting does not use them.

A pair's bits are concave in its share of the V2V band. So each relay rule has a *tangent* here: `fixed + share *
slope` is exact at the share that it is asked about, and an upper bound at every other share.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scheduler.arrays import Floats, Indices
from scheduler.links import Links
from scheduler.radio.relay_rules import running


class Tangent(NamedTuple):
    """Each pair's bits as a straight line in its share of the V2V band."""

    fixed: Floats
    """[pair]: the bits that the relay's own link limits, and that more of the V2V band would not raise."""
    slope: Floats
    """[pair]: what the whole V2V band carries in the time during which it is the bottleneck."""


def tangent(links: Links, relay: Indices, aided: Indices, n_pairs: int, rule: str) -> Tangent:
    """The tangent to what some aided vehicles get, with what they get directly after their relay has left.

    Parameters
    ----------
    links : Links
    relay, aided : arrays [pair] of vehicles
    n_pairs : int
        How many pairs share the V2V band. The tangent is exact at that share.
    rule : str
        A relay rule.
    """
    share = links.radio.v2v_share(n_pairs)
    tangent_of = _TANGENTS[rule]
    parts = [
        tangent_of(links, some_relays, some_aided, share) for some_relays, some_aided in links.chunks(relay, aided)
    ]
    fixed = np.concatenate([part.fixed for part in parts])
    slope = np.concatenate([part.slope for part in parts])
    return Tangent(fixed=fixed + links.after_relay_bits(relay, aided), slope=slope)


def two_hop_bits(links: Links, relays: Indices, aided: Indices, n_pairs: int, rule: str) -> Floats:
    """What the aided vehicle gets, for every combination of some relays and some aided vehicles.

    Parameters
    ----------
    links : Links
    relays, aided : arrays of vehicles
    n_pairs : int
        How many pairs share the V2V band.
    rule : str
        A relay rule.

    Returns
    -------
    array [relay, aided]
        It is zero where a vehicle would be its own relay.
    """
    share = links.radio.v2v_share(n_pairs)
    pairs_relay = np.repeat(relays, len(aided))
    pairs_aided = np.tile(aided, len(relays))
    if rule == "bound":  # It needs only the period's totals, which are kept.
        relayed_bits = np.minimum(links.relay_bits[pairs_relay], share * links.v2v_bits[pairs_relay, pairs_aided])
        bits = relayed_bits + links.after_relay_bits(pairs_relay, pairs_aided)
    else:
        fixed, slope = tangent(links, pairs_relay, pairs_aided, n_pairs, rule)
        bits = fixed + share * slope
    return np.where(pairs_relay != pairs_aided, bits, 0.0).reshape(len(relays), len(aided))


def _bound(links: Links, relay: Indices, aided: Indices, share: float) -> Tangent:
    """The lesser of the two hops' totals over the period."""
    inflow_bits = links.relay_bits[relay]
    v2v_bits = links.v2v_step_bits(relay, aided).sum(axis=1, dtype=float)
    is_inflow_limited = inflow_bits <= share * v2v_bits
    return Tangent(
        fixed=np.where(is_inflow_limited, inflow_bits, 0.0), slope=np.where(is_inflow_limited, 0.0, v2v_bits)
    )


def _buffered(links: Links, relay: Indices, aided: Indices, share: float) -> Tangent:
    """What the first hop had carried when the relay was last empty, and all that the second carries from then on."""
    v2i_bits = links.relay_bits_so_far[relay]  # This and the next are [pair, time].
    v2v_bits = running(links.v2v_step_bits(relay, aided).astype(float))
    if links.leaves.any():  # What the relay's link carries after the other has gone is of no use.
        useful_bits = links.relay_bits[relay] - links.after_aided_bits(relay, aided)
        v2i_bits = np.minimum(v2i_bits, useful_bits[:, None])
    each_pair = np.arange(len(relay))
    v2i_lead_bits = v2i_bits - share * v2v_bits
    if links.radio.is_uplink:  # The V2V link is the first hop.
        last_empty = np.argmax(v2i_lead_bits, axis=1)
        return Tangent(fixed=v2i_bits[:, -1] - v2i_bits[each_pair, last_empty], slope=v2v_bits[each_pair, last_empty])
    last_empty = np.argmin(v2i_lead_bits, axis=1)
    return Tangent(fixed=v2i_bits[each_pair, last_empty], slope=v2v_bits[:, -1] - v2v_bits[each_pair, last_empty])


def _unbuffered(links: Links, relay: Indices, aided: Indices, share: float) -> Tangent:
    """The slower hop in each step."""
    inflow_bits = links.relay_step_bps[relay] * links.linked_s(relay, aided)
    v2v_bits = links.v2v_step_bits(relay, aided).astype(float)
    is_inflow_limited = inflow_bits <= share * v2v_bits
    return Tangent(
        fixed=np.where(is_inflow_limited, inflow_bits, 0.0).sum(axis=1),
        slope=np.where(is_inflow_limited, 0.0, v2v_bits).sum(axis=1),
    )


_TANGENTS: dict[str, Callable[[Links, Indices, Indices, float], Tangent]] = {
    "buffered": _buffered,
    "unbuffered": _unbuffered,
    "bound": _bound,
}
