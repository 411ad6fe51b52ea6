"""What an answer really delivers, and why that differs from what was predicted."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cosim.scenario.schema import DemandSection
from cosim.simulation.feedback import Adjust, Delivered, adjusted
from cosim.simulation.state import Playback, active_s, play
from cosim.traffic.periods.period import Period
from cosim.traffic.source import SAME_TIME_S
from scheduler import Outcome, Plan, Schedule, Transmissions, V2VRows
from scheduler.arrays import Flags, Floats, Indices
from scheduler.cell import as_transmissions, check_answer
from scheduler.links import Links
from scheduler.radio.delivery import Cargo, deliver, equal_shares
from scheduler.radio.scene import Scene
from scheduler.radio.stations import OUTSIDE
from scheduler.transmissions import joined

Bits = NDArray[np.int64]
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


class Answer(NamedTuple):
    """A valid answer of any form."""

    sent: Transmissions
    has_slots: bool
    """False for a schedule, whose shares follow from its pairs."""
    is_by_cell: bool = False
    """Each cell's scheduler knows nothing of the others' relays, and loses its cargo at the period's end."""
    stated: tuple[tuple[Indices, Floats], ...] = ()
    """Some vehicles, and the bits that the scheduler says that it expects for them."""
    adjust: Adjust | None = None
    """Its rows are sent in place of the answer's, which is then only the prediction."""


def cell_answer(links: Links, given: object) -> Answer:
    """Raises ValueError if it is no valid schedule or plan."""
    answer: Schedule | Plan = check_answer(links, given)
    stated = () if answer.predicted_bits is None else ((links.members, answer.predicted_bits),)
    return Answer(as_transmissions(links, answer), isinstance(answer, Plan), True, stated)


def all_cells(answers: Sequence[Answer]) -> Answer:
    stated = tuple(part for answer in answers for part in answer.stated)
    return Answer(
        joined([answer.sent for answer in answers]), any(answer.has_slots for answer in answers), True, stated
    )


class PairBits(NamedTuple):
    """The pairs that have a V2V row. All are [pair]."""

    relay: Indices
    owner: Indices
    predicted_bits: Bits
    realized_bits: Bits


@dataclass(frozen=True)
class Credit:
    shares: Transmissions | None
    """None for a schedule."""
    steps_bits: Bits
    """[step, vehicle]: the predicted bits, those in each scene up to the true one, and the realized ones."""
    noncoop_predicted_bits: Bits
    """[vehicle]: what the same prediction gives with no relaying."""
    pairs: PairBits
    before: Playback
    after: Playback
    predicted_stall_s: Floats
    cargo: Cargo

    @property
    def predicted_bits(self) -> Bits:
        return np.asarray(self.steps_bits[0])

    @property
    def realized_bits(self) -> Bits:
        return np.asarray(self.steps_bits[-1])


def round_bits(bits: Floats) -> Bits:
    return np.rint(bits).astype(np.int64)


def noncoop_bits(scene: Scene) -> Bits:
    return round_bits(deliver(scene, equal_shares(scene)).bits)


def credit(
    answer: Answer, scenes: Sequence[Scene], truth: Scene, before: Playback, cargo: Cargo, demand: DemandSection
) -> Credit:
    """Value one answer in each scene. Bits are rounded first, so that every sum adds up exactly."""
    flows = {scene: deliver(scene, answer.sent, cargo) for scene in dict.fromkeys(scenes)}
    predicted, last = flows[scenes[0]], flows[scenes[-1]]
    if answer.is_by_cell and len(answer.sent.v2v) and not truth.is_one_cell and truth.stations.shared_band:
        predicted = deliver(scenes[0], answer.sent, cargo, cells_apart=True)
    predicted_bits = predicted.bits
    for vehicles, bits in answer.stated:
        differs = ~np.isclose(bits, predicted_bits[vehicles], rtol=_SINGLE_PRECISION)
        predicted_bits[vehicles[differs]] = bits[differs]
    if answer.adjust:
        real = adjusted(answer.adjust, answer.sent.slots, truth, before, cargo, demand)
    else:
        real = Delivered(answer.sent, last.bits, last, play(before, last, active_s(truth), demand))
    rows, n = V2VRows.joined([answer.sent.v2v, real.sent.v2v]), max(truth.n_vehicles, 1)
    relay, owner = np.divmod(np.unique(rows.relay * n + rows.owner), n)
    pair_bits = predicted.handed_over(relay, owner) if answer.has_slots else predicted_bits[owner]
    return Credit(
        shares=real.sent if answer.has_slots else None,
        steps_bits=round_bits(np.stack([predicted_bits, *(flows[scene].bits for scene in scenes), real.bits])),
        noncoop_predicted_bits=noncoop_bits(scenes[0]),
        pairs=PairBits(relay, owner, round_bits(pair_bits), round_bits(real.last.handed_over(relay, owner))),
        before=before,
        after=real.after,
        predicted_stall_s=play(before, predicted, active_s(truth), demand).stall_s,
        cargo=Cargo() if answer.is_by_cell else real.last.cargo,
    )


@dataclass(frozen=True)
class PeriodResult:
    period: Period
    predicted: Scene
    truth: Scene
    """With the true tracks, which go straight on after their ends."""
    noncoop_bits: Bits
    credits: dict[str, Credit]
    """By scheduler."""

    @property
    def station_of(self) -> Indices:
        return self.truth.station_of[: self.truth.n_vehicles]

    @property
    def is_member(self) -> Flags:
        return np.asarray(self.station_of != OUTSIDE)

    @property
    def ended_early(self) -> Flags:
        """[vehicle]: whether its track ended, even if it was then taken to drive on."""
        return np.asarray(self.period.tracks.ends_s < self.truth.times_s[-1] - SAME_TIME_S)

    def outcome(self, scheduler: str, station: int | None) -> Outcome:
        """For one station's members, or for everyone."""
        rows = np.arange(len(self.period.ids)) if station is None else np.flatnonzero(self.station_of == station)
        own, ids = self.credits[scheduler], tuple(self.period.ids[row] for row in rows.tolist())
        bits = own.realized_bits[rows].astype(float), self.noncoop_bits[rows].astype(float)
        return Outcome(ids, *bits, station=station, time_s=self.period.time_s, stall_s=own.after.stall_s[rows])
