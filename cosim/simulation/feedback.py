"""A period in which the scheduler hears the channel, and answers again before each slot."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cosim.scenario.schema import DemandSection
from cosim.simulation.state import Playback, active_s, play
from scheduler import Now, Transmissions, V2IRows, V2VRows
from scheduler.arrays import Floats
from scheduler.radio.delivery import Cargo, Flow, deliver
from scheduler.radio.scene import Scene

Adjust = Callable[[Now], Transmissions]
"""It gives the valid rows of one slot."""


class Delivered(NamedTuple):
    """What a whole period really brought."""

    sent: Transmissions
    bits: Floats
    """[vehicle]"""
    last: Flow
    """Of the period's last part, with the cargo and the pairs' totals."""
    after: Playback


def adjusted(
    adjust: Adjust, slots: int, truth: Scene, playback: Playback, cargo: Cargo, demand: DemandSection
) -> Delivered:
    """What was sent is given as one slot, with each link's mean share."""
    bits, until_s, every = np.zeros(truth.n_vehicles), active_s(truth), slice(None)
    flow, v2i, v2v = None, list[V2IRows](), list[V2VRows]()
    for slot, start_s in enumerate(np.arange(slots) * truth.times_s[-1] / slots):
        now = Now(
            slot,
            truth.ends_s[: len(bits)] >= start_s,
            playback.received_bits.copy(),
            playback.buffered_s.copy(),
            playback.download_bits.copy(),
            cargo.take(cargo.bits >= 1),
            replace(truth, times_s=np.array([start_s])),
        )
        rows = adjust(now)
        sent = Transmissions(slots=slots, v2i=rows.v2i.take(every, slot=slot), v2v=rows.v2v.take(every, slot=slot))
        flow = deliver(truth, sent, flow or cargo, slot=slot)
        playback = play(playback, flow, until_s, demand)._replace(received_bits=flow.bits)
        cargo, bits = flow.cargo, bits + playback.received_bits
        v2i.append(rows.v2i.take(every, share=rows.v2i.share / slots))
        v2v.append(rows.v2v.take(every, share=rows.v2v.share / slots))
    assert flow
    return Delivered(Transmissions(v2i=V2IRows.joined(v2i), v2v=V2VRows.joined(v2v)), bits, flow, playback)
