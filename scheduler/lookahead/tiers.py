"""The order in which demand is served: by priority, and within one priority by its kind.

Each *tier* is planned with the time that the tiers before it leave, and in each slot it is served after them. One
program for all would need worths that differ by orders of magnitude, which its solver could not resolve.
"""

from typing import Literal, NamedTuple

import numpy as np

from scheduler.arrays import Flags
from scheduler.lookahead.tuning import LookaheadTuning
from scheduler.network import Network

Kind = Literal["stream", "download", "endless"]


class Tier(NamedTuple):
    """One kind of demand, of some vehicles. A vehicle with both a stream and a download is in two tiers."""

    kind: Kind
    is_owner: Flags
    """[vehicle]"""
    counts_cargo: Flags
    """[vehicle]: whether its cargo counts here. It does so in its first tier alone."""


def tiers_of(network: Network, tuning: LookaheadTuning) -> list[Tier]:
    """The tiers that hold any vehicle, in the order in which they are served. One that wants nothing is in none.

    Streams with short buffers come before the other streams of their priority. They need their part of every slot,
    while the others' jobs may take whole slots.
    """
    demand = network.demand
    has_stream = demand.rate_bps > 0
    has_short_buffer = demand.max_buffer_s < tuning.short_buffer_s
    kinds: list[tuple[Kind, Flags]] = [
        ("stream", has_stream & has_short_buffer),
        ("stream", has_stream & ~has_short_buffer),
        ("download", network.download_bits > 0),
        ("endless", demand.is_endless),
    ]
    tiers = []
    for priority in np.unique(demand.priority)[::-1]:
        for kind, is_of_kind in kinds:
            is_owner = is_of_kind & (demand.priority == priority)
            counts_cargo = is_owner if kind == "stream" else is_owner & ~has_stream
            if is_owner.any():
                tiers.append(Tier(kind=kind, is_owner=is_owner, counts_cargo=counts_cargo))
    return tiers


def wants_any(network: Network) -> Flags:
    """[vehicle]: whether it is in some tier."""
    demand = network.demand
    return np.asarray((demand.rate_bps > 0) | (network.download_bits > 0) | demand.is_endless)
