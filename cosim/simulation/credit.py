"""What an answer really delivers, and why that differs from what was predicted."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cosim.simulation.feedback import Adjust, Delivered, adjusted
from cosim.simulation.reporting import Reports
from cosim.simulation.state import Playback, active_s, play
from cosim.traffic.periods.period import Period
from cosim.traffic.source import SAME_TIME_S
from scheduler import Outcome, Plan, Schedule, Transmissions, V2VRows
from scheduler.arrays import Flags, Floats, Indices
from scheduler.cell import as_transmissions, check_answer
from scheduler.links import Links
from scheduler.radio.delivery import Cargo, Flow, deliver, equal_shares
from scheduler.radio.handover import Connections
from scheduler.radio.scene import Scene
from scheduler.radio.stations import OUTSIDE
from scheduler.transmissions import joined

Bits = NDArray[np.int64]
# Bits that a scheduler states may differ from ours by this fraction through single precision alone.
_SINGLE_PRECISION = 1e-6

# Why realized bits differ from predicted ones: a cause for each step from one scene to the next, and for adjusting.
GAP_CAUSES = {
    "model": "the scheduler's simplified view of the links",
    "gps": "late or wrong GPS fixes",
    "motion": "vehicles did not move as predicted",
    "departure": "vehicles left the traffic during a period",
    "channel": "shadowing, which schedulers cannot foresee",
    "feedback": "the scheduler adjusted its answer to what it measured",
}


class StatedBits(NamedTuple):
    """The bits that a cell's scheduler says that it expects. Both are [member]."""

    vehicles: Indices
    bits: Floats


class Answer(NamedTuple):
    """A valid answer of any form."""

    sent: Transmissions
    has_slots: bool
    """False for a schedule, whose shares follow from its pairs."""
    is_by_cell: bool = False
    """Each cell's scheduler knows nothing of the others' relays, and loses its cargo at the period's end."""
    stated: tuple[StatedBits, ...] = ()
    """For each cell whose scheduler has a prediction of its own."""
    adjust: Adjust | None = None
    """Its rows are sent in place of the answer's, which is then only the prediction."""


def cell_answer(links: Links, given: object) -> Answer:
    """What the scheduler of the cell with these links has returned. Raises ValueError if it is no valid answer."""
    answer: Schedule | Plan = check_answer(links, given)
    stated = () if answer.predicted_bits is None else (StatedBits(links.members, answer.predicted_bits),)
    return Answer(as_transmissions(links, answer), has_slots=isinstance(answer, Plan), is_by_cell=True, stated=stated)


def all_cells(answers: Sequence[Answer]) -> Answer:
    """The answers for single cells as one answer for the network."""
    return Answer(
        sent=joined([answer.sent for answer in answers]),
        has_slots=any(answer.has_slots for answer in answers),
        is_by_cell=True,
        stated=tuple(part for answer in answers for part in answer.stated),
    )


class PairBits(NamedTuple):
    """The pairs that have a V2V row, and what the relay hands over. All are [pair]."""

    relay: Indices
    owner: Indices
    predicted_bits: Bits
    realized_bits: Bits


@dataclass(frozen=True)
class Credit:
    """What one scheduler's answer was worth in one period."""

    shares: Transmissions | None
    """What was sent. None for a schedule."""
    steps_bits: Bits
    """[step, vehicle]: the predicted bits, those in each scene up to the true one, and the realized ones.

    The differences from one step to the next are the `GAP_CAUSES`.
    """
    noncoop_predicted_bits: Bits
    """[vehicle]: what the same prediction gives with no relaying."""
    pairs: PairBits
    before: Playback
    """At the snapshot."""
    after: Playback
    """At the period's end."""
    predicted_stall_s: Floats
    """[vehicle]"""
    cargo: Cargo
    """What relays carry into the next period."""
    is_adjusted: bool
    """Whether the scheduler answered again before each slot. Its first answer was then only a prediction."""

    @property
    def predicted_bits(self) -> Bits:
        """[vehicle]: what the scheduler itself expected."""
        return np.asarray(self.steps_bits[0])

    @property
    def realized_bits(self) -> Bits:
        """[vehicle]: what arrived."""
        return np.asarray(self.steps_bits[-1])


def round_bits(bits: Floats) -> Bits:
    """To the nearest bit."""
    return np.rint(bits).astype(np.int64)


def with_equal_shares(scene: Scene, connections: Connections) -> Flow:
    """The baseline of every gain: equal shares and no relaying, with the handovers that they need."""
    return deliver(scene, equal_shares(scene), connections=connections)


def credit(
    answer: Answer, scenes: Sequence[Scene], reports: Reports, before: Playback, cargo: Cargo, baseline: Connections
) -> Credit:
    """Value one answer in each scene. Bits are rounded first, so that every sum adds up exactly.

    Parameters
    ----------
    answer
        For the whole network.
    scenes
        From the one that the scheduler was given to the true one. A step that changes nothing repeats the object.
    reports
        The true scene, and what a scheduler that adjusts may measure of it.
    before, cargo
        The scheduler's state at the snapshot.
    baseline
        The connections that equal shares have left at the snapshot.
    """
    truth = reports.truth
    deliver_in = partial(
        deliver, sent=answer.sent, before=cargo, connections=before.connections, waiting=before.waiting
    )
    flows = {scene: deliver_in(scene) for scene in dict.fromkeys(scenes)}
    predicted = flows[scenes[0]]
    cells_interfere = truth.stations.shared_band and not truth.is_one_cell
    if answer.is_by_cell and len(answer.sent.v2v) and cells_interfere:
        predicted = deliver_in(scenes[0], cells_apart=True)
    predicted_bits = _with_stated(predicted.bits, answer.stated)

    until_s = active_s(truth)
    if answer.adjust:
        real = adjusted(answer.adjust, answer.sent.slots, reports, before, cargo)
    else:
        flow = flows[scenes[-1]]
        real = Delivered(sent=answer.sent, bits=flow.bits, last=flow, after=play(before, flow, until_s))

    scenes_bits = [flows[scene].bits for scene in scenes]
    return Credit(
        shares=real.sent if answer.has_slots else None,
        steps_bits=round_bits(np.stack([predicted_bits, *scenes_bits, real.bits])),
        noncoop_predicted_bits=round_bits(with_equal_shares(scenes[0], baseline).bits),
        pairs=_pair_bits(answer, predicted, predicted_bits, real),
        before=before,
        after=real.after,
        predicted_stall_s=play(before, predicted, until_s).stall_s,
        cargo=Cargo() if answer.is_by_cell else real.last.cargo,
        is_adjusted=answer.adjust is not None,
    )


def _with_stated(bits: Floats, stated: Sequence[StatedBits]) -> Floats:
    """[vehicle]: these predicted bits, but the scheduler's own where they differ by more than rounding."""
    bits = bits.copy()
    for cell in stated:
        differs = ~np.isclose(cell.bits, bits[cell.vehicles], rtol=_SINGLE_PRECISION)
        bits[cell.vehicles[differs]] = cell.bits[differs]
    return bits


def _pair_bits(answer: Answer, predicted: Flow, predicted_bits: Floats, real: Delivered) -> PairBits:
    """For the pairs of the answer and of what was really sent, sorted by relay and then by owner."""
    rows = V2VRows.joined([answer.sent.v2v, real.sent.v2v])
    n_vehicles = max(len(predicted_bits), 1)
    pair_numbers = np.unique(rows.relay * n_vehicles + rows.owner)
    relay, owner = np.divmod(pair_numbers, n_vehicles)
    # In a schedule, an aided vehicle gets all its bits from its pair.
    expected_bits = predicted.handed_over(relay, owner) if answer.has_slots else predicted_bits[owner]
    return PairBits(
        relay=relay,
        owner=owner,
        predicted_bits=round_bits(expected_bits),
        realized_bits=round_bits(real.last.handed_over(relay, owner)),
    )


@dataclass(frozen=True)
class PeriodResult:
    """One period under all of a run's schedulers."""

    period: Period
    predicted: Scene
    truth: Scene
    """With the true tracks, which go straight on after their ends."""
    true_channel: Scene
    """The same on the drawn channel, with its shadowing."""
    noncoop_bits: Bits
    """[vehicle]: what each would really have got with equal shares and no relaying."""
    noncoop_connections: Connections
    """What those leave at the period's end."""
    credits: dict[str, Credit]
    """By the scheduler's label."""

    @property
    def station_of(self) -> Indices:
        """[vehicle]: each one's station, or `OUTSIDE`."""
        return self.truth.station_of[: self.truth.n_vehicles]

    @property
    def is_member(self) -> Flags:
        """[vehicle]: whether it is in a cell."""
        return np.asarray(self.station_of != OUTSIDE)

    @property
    def ended_early(self) -> Flags:
        """[vehicle]: whether its track ended, even if it was then taken to drive on."""
        return np.asarray(self.period.tracks.ends_s < self.truth.times_s[-1] - SAME_TIME_S)

    def outcome(self, scheduler: str, station: int | None, source_ids: bool = False) -> Outcome:
        """What users' code is told of the period under one scheduler: for a station's members, or for everyone.

        With `source_ids`, vehicles have the ids by which SUMO knows them, as a controller needs.
        """
        rows = np.arange(len(self.period.ids)) if station is None else np.flatnonzero(self.station_of == station)
        own = self.credits[scheduler]
        ids = [self.period.ids[row] for row in rows.tolist()]
        if source_ids:
            ids = [self.period.source_ids.get(name, name) for name in ids]
        return Outcome(
            ids=tuple(ids),
            realized_bits=own.realized_bits[rows].astype(float),
            noncoop_bits=self.noncoop_bits[rows].astype(float),
            station=station,
            time_s=self.period.time_s,
            stall_s=own.after.stall_s[rows],
        )
