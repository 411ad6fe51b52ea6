"""What a schedule or a plan really delivers, and why that differs from what was predicted."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cosim.simulation.demand import Playback
from cosim.simulation.scenes import Worlds
from scheduler import Plan, Schedule
from scheduler.arrays import Floats
from scheduler.plan import forward_share_by_pair, relays_and_aided
from scheduler.radio.delivery import Delivery, as_plan, deliver, schedule_bits

Bits = NDArray[np.int64]

# Why realized bits differ from predicted ones: one cause for each step from one world to the next.
GAP_CAUSES = {
    "model": "the scheduler's simplified view of the links",
    "gps": "late or wrong GPS fixes",
    "motion": "vehicles did not move as predicted",
    "departure": "vehicles left the traffic during a period",
    "channel": "shadowing, which schedulers cannot see",
}


@dataclass(frozen=True)
class Credit:
    plan: Plan | None
    """None for a schedule."""
    pairs: list[tuple[int, int]]
    """Of a plan's pairs, only those that have a forward share."""
    predicted_bits: Bits
    realized_bits: Bits
    noncoop_predicted_bits: int
    """What the same prediction gives with no relaying."""
    pair_predicted_bits: Bits
    pair_realized_bits: Bits
    gap_bits: tuple[int, ...]
    """By cause. Together, realized minus predicted."""
    playback: Playback | None
    """None if there is no demand."""
    predicted_stall_s: Floats | None


def round_bits(bits: Floats) -> Bits:
    return np.rint(bits).astype(np.int64)


def credit(answer: Schedule | Plan, worlds: Worlds, play: Callable[[Delivery], Playback] | None) -> Credit:
    """Value one answer in each world. Bits are rounded first, so that every sum adds up exactly.

    With demand, `play` plays the members' streams from their buffers at the snapshot.
    """
    plan = answer if isinstance(answer, Plan) else as_plan(worlds.predicted, answer.pairs)
    deliveries = {links: deliver(links, plan) for links in dict.fromkeys(worlds)}
    predicted, realized = deliveries[worlds.predicted], deliveries[worlds.true_channel]
    steps = [round_bits(predicted.bits if answer.predicted_bits is None else answer.predicted_bits)]
    steps += [round_bits(deliveries[links].bits) for links in worlds]
    if isinstance(answer, Plan):
        counted = np.flatnonzero(forward_share_by_pair(plan).any(axis=1))
        pair_predicted_bits = round_bits(predicted.pair_bits[counted])
    else:
        counted, pair_predicted_bits = np.arange(len(plan.pairs)), steps[0][relays_and_aided(plan)[1]]
    return Credit(
        plan=answer if isinstance(answer, Plan) else None,
        pairs=[plan.pairs[pair] for pair in counted],
        predicted_bits=steps[0],
        realized_bits=steps[-1],
        noncoop_predicted_bits=int(round_bits(schedule_bits(worlds.predicted, ())).sum()),
        pair_predicted_bits=pair_predicted_bits,
        pair_realized_bits=round_bits(realized.pair_bits[counted]),
        gap_bits=tuple(np.diff([bits.sum() for bits in steps]).tolist()),
        playback=play(realized) if play else None,
        predicted_stall_s=play(predicted).stall_s if play else None,
    )
