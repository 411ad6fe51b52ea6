"""Relaying in the uplink, where a relay can take only what its owner has made and has not yet got rid of."""

from typing import NamedTuple

import numpy as np

from scheduler.arrays import Floats, Indices


class Waiting(NamedTuple):
    """What has not yet reached a station, whether its owner or a relay holds it. All are [vehicle]."""

    stream_bits: Floats
    most_stream_bits: Floats
    """Live data beyond this has waited too long, and is lost."""
    rate_bps: Floats
    """At which live data is made."""
    upload_bits: Floats
    """What is left of its upload. It is infinite under endless demand."""

    def take(self, vehicles: Indices) -> "Waiting":
        """That of some of the vehicles."""
        return Waiting._make(column[vehicles] for column in self)


class Relayed(NamedTuple):
    """What relays have uploaded, and the state afterwards."""

    step_bits: Floats
    """[pair, step]"""
    cargo_bits: Floats
    """[pair]"""
    waiting: Waiting


def relay_waiting(
    waiting: Waiting,
    *,
    owner: Indices,
    cargo_bits: Floats,
    v2v_bits: Floats,
    v2i_bits: Floats,
    direct_bits: Floats,
    present_s: Floats,
) -> Relayed:
    """Store and forward, step by step. An owner's cargo, over all its relays, is never more than it has waiting.

    An owner first sends what no relay holds. Relays that together could take more than there is get it in proportion
    to their V2V rates. Cargo is the oldest data, so it is the first to be lost.

    Parameters
    ----------
    waiting : Waiting
        Of the owners, at the start.
    owner : array of int [pair]
        An index into `waiting`.
    cargo_bits : array [pair]
        At the start.
    v2v_bits, v2i_bits : array [pair, step]
        What each of the two hops can carry.
    direct_bits : array [owner, step]
        What the owners' own rows can carry.
    present_s : array [owner, step]
        For how long each is in the traffic, and so makes live data.
    """
    from scheduler.radio.upload_queue import run_queues  # Loads Numba.

    by_owner = np.argsort(owner, kind="stable")
    first_pair = np.searchsorted(owner[by_owner], np.arange(len(waiting.rate_bps) + 1))
    after = Waiting._make(column.copy() for column in waiting)
    held_bits = cargo_bits[by_owner]
    hops_bits = np.stack([v2v_bits[by_owner], v2i_bits[by_owner]])
    step_bits = run_queues(*after, first_pair, held_bits, hops_bits, direct_bits, present_s)
    as_given = np.argsort(by_owner)
    return Relayed(step_bits[as_given], held_bits[as_given], after)
