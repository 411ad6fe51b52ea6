"""Sends a plan's first period, slot by slot: each of its jobs (`jobs.py`) when its link is measured to be good."""

from typing import NamedTuple

import numpy as np

from scheduler.arrays import Flags, Floats, Indices, sums
from scheduler.lookahead.forecast import Forecast
from scheduler.lookahead.forwarding import Forwarding
from scheduler.lookahead.jobs import earlier_in_group, jobs_of_first_period, predicted_rows
from scheduler.lookahead.program import HorizonPlan
from scheduler.lookahead.tiers import Tier
from scheduler.lookahead.tuning import LookaheadTuning
from scheduler.network import Network, Now
from scheduler.radio.stations import OUTSIDE
from scheduler.reactive.association import Served
from scheduler.reactive.rate_curves import fair_shares
from scheduler.reactive.schedulers import Reactive
from scheduler.reactive.water_filling import water_fill
from scheduler.transmissions import Transmissions, V2IRows


class _Slot(NamedTuple):
    """One slot, as far as it has been given out. Its arrays are changed in place."""

    now: Now
    served: Served
    member_of: Indices
    """[vehicle]: its place in `served`, or -1."""
    in_relay_bits: Floats
    """[job]: what its relay can still upload in this slot. It is infinite in the downlink, and for a direct job."""
    cargo_bits: Floats
    """[vehicle]: the cargo for which it must keep room."""
    played_bits: Floats
    """[vehicle]: what its stream plays from the end of this slot to the end of the period, within its leeway."""
    own_share: Floats
    """[member]: what it gets for itself by other means than jobs."""
    job_share: Floats
    """[job]"""
    direct_bits: Floats
    relayed_bits: Floats
    """[vehicle]: what all those shares carry of its data, on its own link and on those of its relays."""


class Sending:
    """One period of a plan, and how much of it has been sent.

    Parameters
    ----------
    forecast : Forecast
    plan : HorizonPlan
    tiers : list of Tier
        Those of the plan.
    reactive : Reactive
        It has begun the same period. It gives the slots and the stations, and shares what the plan leaves free.
    tuning : LookaheadTuning
    """

    def __init__(
        self, forecast: Forecast, plan: HorizonPlan, tiers: list[Tier], *, reactive: Reactive, tuning: LookaheadTuning
    ) -> None:
        network = forecast.network
        self._forecast = forecast
        self._network = network
        self._tiers = tiers
        self._reactive = reactive
        self._slots = reactive.slots
        self._slot_s = reactive.slot_s
        self._tuning = tuning

        self._jobs = jobs_of_first_period(forecast, plan, tuning)
        self._is_relayed = self._jobs.routes.is_relayed
        self._leeway_s = _leeway_s(network, tuning).clip(min=self._slot_s)
        """[vehicle]: by how much its jobs may be early or late."""
        self._cannot_wait = _cannot_wait(network, tuning)
        is_dropped = ~self._is_relayed & self._cannot_wait[self._jobs.routes.owner]
        self._left_bits = np.where(is_dropped, 0.0, self._jobs.bits)
        """[job]: what is still to pass between its receiver and the station."""
        self._may_be_rescued = ~self._cannot_wait & ~_is_given_up(forecast, plan, tuning)
        self._lost_cargo_bits = _lost_cargo_bits(forecast)
        self._forwarding = Forwarding(forecast, self._jobs, slots=self._slots, tuning=tuning)

    def predicted(self) -> Transmissions:
        """The period's prediction: each job in its step, and V2V rows on the predicted links."""
        v2i, bits = predicted_rows(self._forecast, self._jobs, self._slots)
        is_relayed = v2i.receiver != v2i.owner
        v2v = self._forwarding.predicted(v2i.take(is_relayed), bits[is_relayed])
        return Transmissions(slots=self._slots, v2i=v2i, v2v=v2v)

    def in_slot(self, now: Now) -> Transmissions:
        """One slot's rows. In each tier, the streams that are about to stall come first, then jobs, then the rest."""
        n_vehicles = self._network.n_vehicles
        served = self._reactive.serve(now, self._planned_stations())
        member_of = np.full(n_vehicles, -1)
        member_of[served.vehicle] = np.arange(len(served.vehicle))
        v2v, in_relay_bits = self._forwarding.in_slot(now, self._left_bits)
        slot = _Slot(
            now=now,
            served=served,
            member_of=member_of,
            in_relay_bits=in_relay_bits,
            cargo_bits=self._expected_cargo_bits(now),
            played_bits=self._bits_played_after_slot(now),
            own_share=served.handover_shares(),
            job_share=np.zeros(len(self._left_bits)),
            direct_bits=np.zeros(n_vehicles),
            relayed_bits=np.zeros(n_vehicles),
        )
        for place, tier in enumerate(self._tiers):
            if tier.kind == "stream":
                self._rescue(slot, tier)
            is_of_tier = self._jobs.tier == place
            is_download = tier.kind == "download"
            self._send_jobs(slot, is_of_tier, self._bits_due(slot, tier) if is_download else None)
            self._fill(slot, tier)
            if is_download:
                self._send_jobs(slot, is_of_tier)

        routes = self._jobs.routes.take(slot.job_share > 0)
        job_rows = V2IRows(
            station=served.station[member_of[routes.receiver]],
            receiver=routes.receiver,
            owner=routes.owner,
            share=slot.job_share[slot.job_share > 0],
        )
        own_rows = V2IRows(station=served.station, receiver=served.vehicle, share=slot.own_share)
        return Transmissions(v2i=V2IRows.joined([job_rows, own_rows.take(slot.own_share > 0)]), v2v=v2v)

    def _planned_stations(self) -> Indices:
        """[vehicle]: the station of its earliest unfinished job, whose carrier the plan counts on, or `OUTSIDE`."""
        routes = self._jobs.routes
        unfinished = np.flatnonzero((self._left_bits > 1) & (self._jobs.start_s < self._network.period_s))
        receivers, earliest = np.unique(routes.receiver[unfinished], return_index=True)
        station = np.full(self._network.n_vehicles, OUTSIDE)
        station[receivers] = routes.station[unfinished[earliest]]
        return station

    # The three turns of a tier

    def _rescue(self, slot: _Slot, tier: Tier) -> None:
        """Keep the tier's streams going for another slot, unless the plan has given up on them."""
        tuning = self._tuning
        served = slot.served
        is_rescued = tier.is_owner & self._may_be_rescued & self._is_about_to_stall(slot.now)
        members = np.flatnonzero(is_rescued[served.vehicle])
        if not len(members):
            return
        vehicle = served.vehicle[members]
        buffered_slots = slot.now.buffered_s[vehicle] / self._slot_s
        slot_of_play_bits = self._network.demand.rate_bps[vehicle] * self._slot_s
        link_share, free = self._given_shares(slot)
        share = np.zeros(len(served.vehicle))
        share[members] = fair_shares(
            served.curves.take(members),
            served.station[members],
            held_bits=(buffered_slots + tuning.rescue_cushion_slots) * slot_of_play_bits,
            most_bits=(tuning.rescue_to_slots - buffered_slots) * slot_of_play_bits,
            given_share=link_share[members],
            free=free,
        )
        rescued_bits = self._give(slot, share, link_share)
        self._take_off_direct_jobs(rescued_bits)

    def _send_jobs(self, slot: _Slot, is_of_tier: Flags, due_bits: Floats | None = None) -> None:
        """Send those of these jobs [job] whose measured rate is highest against the planned one.

        A job goes through the station that serves its receiver now, which need not be the planned one. With `due_bits`
        [vehicle], each owner's jobs send at most that much.
        """
        tuning = self._tuning
        jobs = self._jobs
        curves = slot.served.curves
        now_s = slot.now.slot * self._slot_s
        job = self._ready_jobs(slot, is_of_tier)
        if not len(job):
            return
        member = slot.member_of[jobs.routes.receiver[job]]
        link_share, free = self._given_shares(slot)
        most_bits = self._most_bits_of_jobs(slot, job)
        owner = jobs.routes.owner[job]
        if due_bits is not None:
            most_bits = _in_turn_within(due_bits, owner, most_bits)
        if self._network.radio.is_uplink:
            most_bits = self._within_uplink_limits(slot, job, most_bits, link_share)

        # Water-filling serves the lowest floors first.
        until_due_s = (jobs.end_s[job] - now_s).clip(min=0)
        measured_over_planned = self._measured_over_planned(slot, job)
        floor = tuning.job_strictness / measured_over_planned * (1 + tuning.job_yield_per_s * until_due_s)
        band_bits = self._mean_band_bits(slot, member, most_bits, link_share)
        share = water_fill(slot.served.station[member], floor=floor, most=most_bits / band_bits, free=free)

        added_share = sums(member, share, len(link_share))
        added_bits = curves.bits_at(link_share + added_share) - curves.bits_at(link_share)
        sent_bits = added_bits[member] * share / np.maximum(added_share[member], 1e-300)
        self._left_bits[job] -= sent_bits
        slot.in_relay_bits[job] -= sent_bits
        slot.job_share[job] += share
        is_relayed = self._is_relayed[job]
        slot.direct_bits[:] += sums(owner, sent_bits * ~is_relayed, self._network.n_vehicles)
        slot.relayed_bits[:] += sums(owner, sent_bits * is_relayed, self._network.n_vehicles)

    def _fill(self, slot: _Slot, tier: Tier) -> None:
        """Share what is still free among the tier's members, by the rule of `reactive`."""
        now = slot.now
        served = slot.served
        # Cargo that playing will not make room for counts as given, so that its room is not filled by other bits.
        promised_bits = slot.relayed_bits + (slot.cargo_bits - slot.played_bits).clip(min=0)
        # A relay may fail, and nothing else rescues these streams.
        promised_bits[self._cannot_wait & self._is_about_to_stall(now)] = 0
        given_bits = (slot.direct_bits + promised_bits)[served.vehicle]
        link_share, free = self._given_shares(slot)
        among = tier.is_owner[served.vehicle]
        share = self._reactive.fill(now, served, given_bits, free, given_share=link_share, among=among)

        if tier.kind == "stream" and now.download_bits[tier.is_owner].any():  # Those downloads have a later tier.
            wanted_bits = self._buffer_room_bits(now)[served.vehicle] - given_bits
            _, width = served.curves.pieces_beyond(link_share, wanted_bits)
            share = np.minimum(share, width.sum(axis=1))
        self._give(slot, share, link_share)

    def _bits_due(self, slot: _Slot, tier: Tier) -> Floats:
        """[vehicle]: what the rule of `reactive` would carry of its download now. Infinite for one that can wait.

        The plan knows nothing of the downloads that will start, and takes on too many with near deadlines. So their
        relays go first only with these bits, for which they need less of the band than their owners would.
        """
        served = slot.served
        link_share, free = self._given_shares(slot)
        given_bits = (slot.direct_bits + slot.relayed_bits)[served.vehicle]
        among = tier.is_owner[served.vehicle]
        share = self._reactive.fill(slot.now, served, given_bits, free, given_share=link_share, among=among)
        return np.where(self._cannot_wait, self._further_bits(slot, share, link_share), np.inf)

    # What a slot has given out

    def _given_shares(self, slot: _Slot) -> tuple[Floats, Floats]:
        """The share [member] that each link has so far, and the share [station] that is still free."""
        sent = np.flatnonzero(slot.job_share)
        member = slot.member_of[self._jobs.routes.receiver[sent]]
        link_share = slot.own_share + sums(member, slot.job_share[sent], len(slot.own_share))
        return link_share, 1 - sums(slot.served.station, link_share, len(self._network.stations_m))

    def _give(self, slot: _Slot, share: Floats, link_share: Floats) -> Floats:
        """Add shares [member] for the members' own data to those of their links. Returns their bits [vehicle]."""
        bits = self._further_bits(slot, share, link_share)
        slot.own_share[:] += share
        slot.direct_bits[:] += bits
        return bits

    def _further_bits(self, slot: _Slot, share: Floats, link_share: Floats) -> Floats:
        """What shares [member] carry beyond those that their links have: an array [vehicle]."""
        curves = slot.served.curves
        bits = np.zeros(self._network.n_vehicles)
        bits[slot.served.vehicle] = curves.bits_at(link_share + share) - curves.bits_at(link_share)
        return bits

    def _take_off_direct_jobs(self, rescued_bits: Floats) -> None:
        """What a rescue has brought to a vehicle [vehicle] need not be sent again by its direct jobs."""
        is_direct = ~self._is_relayed
        owner = self._jobs.routes.owner[is_direct]
        direct_bits = sums(owner, self._left_bits[is_direct], len(rescued_bits))
        done_share = np.minimum(rescued_bits / np.maximum(direct_bits, 1), 1)
        self._left_bits[is_direct] *= 1 - done_share[owner]

    # Which jobs may be sent, and how much of them

    def _ready_jobs(self, slot: _Slot, is_of_tier: Flags) -> Indices:
        """Those of these jobs [job] that are in their time, have something to send, and have a good link now."""
        tuning = self._tuning
        jobs = self._jobs
        routes = jobs.routes
        now_s = slot.now.slot * self._slot_s
        leeway_s = self._leeway_s[routes.owner]
        is_in_time = (jobs.start_s - leeway_s <= now_s) & (now_s < jobs.end_s + leeway_s)
        is_reached = (slot.member_of[routes.receiver] >= 0) & slot.now.present[routes.owner]
        job = np.flatnonzero(is_of_tier & is_in_time & is_reached)
        job = job[self._most_bits_of_jobs(slot, job) > 1]
        is_uplink = self._network.radio.is_uplink
        least = tuning.uplink_measured_over_planned if is_uplink else tuning.least_measured_over_planned
        return job[self._measured_over_planned(slot, job) > least]

    def _measured_over_planned(self, slot: _Slot, job: Indices) -> Floats:
        """The measured rate of these jobs' links over the planned one, both on a narrow share."""
        routes = self._jobs.routes
        band_bits = slot.served.curves.band_bits[slot.member_of[routes.receiver[job]], 0]
        return np.asarray(band_bits / (routes.v2i_bps[job] * self._slot_s))

    def _most_bits_of_jobs(self, slot: _Slot, job: Indices) -> Floats:
        """What is left of these jobs, as far as their owners have room and their relays have the bits.

        In the downlink an owner must have room for all its cargo by the period's end. A fetch may count on the room
        that playing makes until then. A direct job must also fit at once.
        """
        owner = self._jobs.routes.owner[job]
        change_bits = (slot.played_bits - slot.cargo_bits)[owner]
        room_bits = self._room_bits(slot)[owner] + np.where(self._is_relayed[job], change_bits, change_bits.clip(max=0))
        return np.minimum(np.minimum(self._left_bits[job], slot.in_relay_bits[job]), room_bits)

    def _within_uplink_limits(self, slot: _Slot, job: Indices, most_bits: Floats, link_share: Floats) -> Floats:
        """Cut these jobs' bits to what their owners have waiting, and to what their senders have the power for.

        A vehicle sends on the share that it can fill at full power, or on a wider one if the plan needs that.
        """
        routes = self._jobs.routes
        curves = slot.served.curves
        most_bits = _in_turn_within(self._room_bits(slot), routes.owner[job], most_bits)

        member = slot.member_of[routes.receiver[job]]
        widest = curves.end[:, 0].copy()
        np.maximum.at(widest, member, self._tuning.widest_over_planned * self._jobs.link_share[job])
        link_bits = curves.bits_at(widest) - curves.bits_at(link_share)
        return _in_turn_within(link_bits, member, most_bits)

    def _mean_band_bits(self, slot: _Slot, member: Indices, bits: Floats, link_share: Floats) -> Floats:
        """For jobs with these receivers and bits: what the whole band would carry, at the rate of sending them all."""
        curves = slot.served.curves
        link_bits = sums(member, bits, len(link_share))
        _, width = curves.pieces_beyond(link_share, link_bits)
        share = width.sum(axis=1)
        carried_bits = (width * curves.band_bits).sum(axis=1)
        return np.asarray(np.divide(carried_bits, share, out=np.full(len(share), np.inf), where=share > 0)[member])

    # The state of each vehicle

    def _is_about_to_stall(self, now: Now) -> Flags:
        """[vehicle]"""
        is_low = now.buffered_s < self._tuning.rescue_below_slots * self._slot_s
        return np.asarray(is_low & (self._network.demand.rate_bps > 0))

    def _buffer_room_bits(self, now: Now) -> Floats:
        """[vehicle]. A buffer also has room for what it plays during the slot."""
        demand = self._network.demand
        return np.asarray((demand.max_buffer_s - now.buffered_s + self._slot_s) * demand.rate_bps)

    def _room_bits(self, slot: _Slot) -> Floats:
        """[vehicle]: what its buffer and its download can still take in this slot."""
        room_bits = self._buffer_room_bits(slot.now) + slot.now.download_bits - slot.direct_bits - slot.relayed_bits
        return np.where(self._network.demand.is_endless, np.inf, room_bits)

    def _expected_cargo_bits(self, now: Now) -> Floats:
        """[vehicle]. Endless demand never lacks room. In the uplink an owner keeps a copy, which it may send itself."""
        network = self._network
        if network.radio.is_uplink:
            return np.zeros(network.n_vehicles)
        held_bits = sums(now.cargo.owner, now.cargo.bits, network.n_vehicles)
        expected_bits = (held_bits - self._lost_cargo_bits).clip(min=0)
        return np.where(network.demand.is_endless, 0.0, expected_bits)

    def _bits_played_after_slot(self, now: Now) -> Floats:
        """[vehicle]. They count for nothing in the uplink, where no data can be sent before it is made."""
        network = self._network
        if network.radio.is_uplink:
            return np.zeros(network.n_vehicles)
        rest_s = network.period_s - now.slot * self._slot_s - self._slot_s
        played_s: Floats = np.minimum(rest_s, self._leeway_s)
        return played_s * network.demand.rate_bps


def _in_turn_within(limit_bits: Floats, group: Indices, bits: Floats) -> Floats:
    """Cut the bits [job] so that those of each group [job] keep its limit [group]. Earlier jobs come first."""
    return np.asarray((limit_bits[group] - earlier_in_group(group, bits)).clip(0, bits))


def _leeway_s(network: Network, tuning: LookaheadTuning) -> Floats:
    """[vehicle]. Only a stream's buffer sets a limit."""
    demand = network.demand
    return np.where(demand.rate_bps > 0, tuning.leeway_share * demand.max_buffer_s, np.inf)


def _cannot_wait(network: Network, tuning: LookaheadTuning) -> Flags:
    """[vehicle]: whether it has a short buffer, or else a near deadline.

    Such a vehicle gains little from the plan's timing, and loses much by its coarse steps and by shadowing. So it takes
    only its relayed jobs from the plan, and gets the rest by the rule of `reactive`. In the uplink every deadline
    counts as near, since the plan cannot foresee the interference that decides whether it is met.
    """
    demand = network.demand
    has_short_buffer = demand.max_buffer_s < tuning.short_buffer_s
    is_due_soon = network.deadline_s < (np.inf if network.radio.is_uplink else tuning.near_deadline_s)
    return np.where(demand.rate_bps > 0, has_short_buffer, is_due_soon)


def _is_given_up(forecast: Forecast, plan: HorizonPlan, tuning: LookaheadTuning) -> Flags:
    """[vehicle]: whether the plan lets its stream stall in the steps that begin in this period."""
    begins_in_period = forecast.middle_s < forecast.network.period_s + forecast.step_s / 2
    return np.asarray(plan.stall_s[begins_in_period].sum(axis=0) >= tuning.given_up_stall_s)


def _lost_cargo_bits(forecast: Forecast) -> Floats:
    """[vehicle]: its cargo in relays that are not expected to come near it again."""
    network = forecast.network
    held_bits = sums(network.cargo.owner, network.cargo.bits, network.n_vehicles)
    arriving_bits = sums(forecast.arrivals.owner, forecast.arrivals.bits, network.n_vehicles)
    return held_bits - arriving_bits
