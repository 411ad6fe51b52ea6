"""A period in which the scheduler measures the channel, and answers again before each slot."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cosim.simulation.reporting import Reports
from cosim.simulation.state import LEAST_BITS, Playback, active_s, play
from scheduler import Now, Transmissions, V2IRows, V2VRows
from scheduler.arrays import Floats
from scheduler.radio.delivery import Cargo, Flow, deliver

Adjust = Callable[[Now], Transmissions]
"""It gives the valid rows of one slot."""

_EVERY_ROW = slice(None)


class Delivered(NamedTuple):
    """What a whole period really brought."""

    sent: Transmissions
    bits: Floats
    """[vehicle]"""
    last: Flow
    """Of the period's last part, with the cargo and the pairs' totals."""
    after: Playback


def adjusted(adjust: Adjust, slots: int, reports: Reports, playback: Playback, cargo: Cargo) -> Delivered:
    """Go through a period slot by slot: ask the scheduler, deliver its rows, and play what arrives.

    Parameters
    ----------
    adjust
        Asks the scheduler.
    slots
        The number of equal slots in the period.
    reports
        The true tracks and the drawn channel, and what is measured of them.
    playback, cargo
        As they are at the snapshot.

    Returns
    -------
    The period's result. What was sent is given as one slot, with each link's mean share.
    """
    truth = reports.truth
    until_s = active_s(truth)
    bits = np.zeros(truth.n_vehicles)
    flow = None
    answers = []
    for slot in range(slots):
        start_s = slot * truth.times_s[-1] / slots
        answer = adjust(_now(slot, start_s, reports, playback, cargo))
        answers.append(answer)
        v2i = answer.v2i.take(_EVERY_ROW, slot=slot)
        v2v = answer.v2v.take(_EVERY_ROW, slot=slot)
        sent = Transmissions(slots=slots, v2i=v2i, v2v=v2v)
        flow = deliver(
            truth, sent, flow or cargo, connections=playback.connections, waiting=playback.waiting, slot=slot
        )
        playback = play(playback, flow, until_s)._replace(received_bits=flow.bits)
        cargo = flow.cargo
        bits += playback.received_bits
    assert flow
    return Delivered(sent=_as_one_slot(answers), bits=bits, last=flow, after=playback)


def _now(slot: int, start_s: float, reports: Reports, playback: Playback, cargo: Cargo) -> Now:
    """What the scheduler is given before a slot. It gets copies, so that it cannot change the state."""
    truth = reports.truth
    return Now(
        slot=slot,
        present=truth.ends_s[: truth.n_vehicles] >= start_s,
        station=playback.connections.station.copy(),
        received_bits=playback.received_bits.copy(),
        buffered_s=playback.buffered_s.copy(),
        download_bits=playback.download_bits.copy(),
        cargo=cargo.take(cargo.bits >= LEAST_BITS),
        _scene=reports.scene_at(start_s),
        _errors=reports.errors_at(start_s),
        _interference=playback.interference,
    )


def _as_one_slot(answers: list[Transmissions]) -> Transmissions:
    v2i = V2IRows.joined([answer.v2i for answer in answers])
    v2v = V2VRows.joined([answer.v2v for answer in answers])
    return Transmissions(
        v2i=v2i.take(_EVERY_ROW, share=v2i.share / len(answers)),
        v2v=v2v.take(_EVERY_ROW, share=v2v.share / len(answers)),
    )
