"""Relaying in the uplink, where a relay can take only what its owner has made and has not yet got rid of."""

from typing import NamedTuple

import numpy as np

from scheduler.arrays import Floats, Indices, sums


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

    def less(self, arrived_bits: Floats) -> "Waiting":
        """What is left once these bits [vehicle] have reached a station. The stream's go first."""
        of_stream_bits = np.minimum(arrived_bits, self.stream_bits)
        upload_bits = np.maximum(self.upload_bits - (arrived_bits - of_stream_bits), 0)
        return Waiting(self.stream_bits - of_stream_bits, self.most_stream_bits, self.rate_bps, upload_bits)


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
    n_owners = len(waiting.rate_bps)

    def within(bits: Floats, most_bits: Floats) -> Floats:
        """Bits [pair], scaled down where an owner's add up to more than its most [owner]."""
        total_bits = sums(owner, bits, n_owners)
        fraction = np.divide(most_bits, total_bits, out=np.ones(n_owners), where=total_bits > most_bits)
        return bits * fraction[owner]

    step_bits = np.zeros(v2i_bits.shape)
    for step in range(v2i_bits.shape[1]):
        made_bits = waiting.rate_bps * present_s[:, step]
        waiting = waiting._replace(stream_bits=waiting.stream_bits + made_bits).less(direct_bits[:, step])

        waiting_bits = waiting.stream_bits + waiting.upload_bits
        cargo_bits = within(cargo_bits, waiting_bits)
        at_owner_bits = np.maximum(waiting_bits - sums(owner, cargo_bits, n_owners), 0)
        cargo_bits = cargo_bits + within(v2v_bits[:, step], at_owner_bits)

        step_bits[:, step] = np.minimum(cargo_bits, v2i_bits[:, step])
        cargo_bits = cargo_bits - step_bits[:, step]
        waiting = waiting.less(sums(owner, step_bits[:, step], n_owners))

        lost_bits = np.maximum(waiting.stream_bits - waiting.most_stream_bits, 0)
        if lost_bits.any():
            waiting = waiting._replace(stream_bits=waiting.stream_bits - lost_bits)
            # As much of the cargo as the upload could account for is not live data, and keeps.
            kept_bits = np.maximum(sums(owner, cargo_bits, n_owners) - lost_bits, waiting.upload_bits)
            cargo_bits = within(cargo_bits, kept_bits)
    return Relayed(step_bits, cargo_bits, waiting)
