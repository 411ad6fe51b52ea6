"""Sends a plan's first period, slot by slot: each part of it when its link is measured to be good.

A *job* is what one route of the plan is to send in this period. A job is *direct*, or it is a *fetch* by a relay.
"""

from typing import NamedTuple

import numpy as np

from scheduler.arrays import Flags, Floats, Indices, ranges, sums
from scheduler.lookahead.forecast import Forecast
from scheduler.lookahead.forwarding import Forwarding
from scheduler.lookahead.program import HorizonPlan
from scheduler.lookahead.routes import DeliveryRoutes
from scheduler.lookahead.tuning import LookaheadTuning
from scheduler.network import Network, Now
from scheduler.radio.stations import OUTSIDE
from scheduler.reactive.association import Served
from scheduler.reactive.schedulers import Reactive
from scheduler.reactive.water_filling import water_fill
from scheduler.transmissions import Transmissions, V2IRows

_LEAST_OVERLAP = 1e-6
"""A turn that reaches into a slot by less than this share of it does so by rounding, and gets no row there."""


class _Jobs(NamedTuple):
    """All arrays are [job]."""

    routes: DeliveryRoutes
    bits: Floats
    start_s: Floats
    end_s: Floats
    """The start and the end of the part of its step that lies in this period."""


class Sending:
    """One period of a plan, and how much of it has been sent.

    Parameters
    ----------
    forecast : Forecast
    plan : HorizonPlan
    reactive : Reactive
        It has begun the same period. It gives the slots and the stations, and shares what the plan leaves free.
    tuning : LookaheadTuning
    """

    def __init__(self, forecast: Forecast, plan: HorizonPlan, *, reactive: Reactive, tuning: LookaheadTuning) -> None:
        self._network = forecast.network
        self._reactive = reactive
        self._slots = reactive.slots
        self._slot_s = reactive.slot_s
        self._tuning = tuning

        self._jobs = _jobs_of_first_period(forecast, plan, tuning)
        self._is_fetch = self._jobs.routes.is_relayed
        self._leeway_s = _leeway_s(forecast.network, tuning).clip(min=self._slot_s)
        """[vehicle]: by how much its jobs may be early or late."""

        cannot_wait = _cannot_wait(forecast.network, tuning)
        is_dropped = ~self._is_fetch & cannot_wait[self._jobs.routes.owner]
        has_stream = forecast.network.demand.rate_bps > 0
        if (cannot_wait & has_stream).any():  # Jobs are sent first, but these streams come before all other demand.
            is_dropped |= ~has_stream[self._jobs.routes.owner]
        self._left_bits = np.where(is_dropped, 0.0, self._jobs.bits)
        """[job]: what is still to be sent."""
        self._may_be_rescued = ~cannot_wait & ~_is_given_up(forecast, plan, tuning)
        self._lost_cargo_bits = _lost_cargo_bits(forecast)
        fetches = self._jobs.routes.take(self._is_fetch)
        self._forwarding = Forwarding(forecast, fetches, slots=self._slots, tuning=tuning)

    def predicted(self) -> Transmissions:
        """The period's prediction: the jobs one after another in their steps, and forwarding on the predicted links."""
        routes = self._jobs.routes
        job, slot, share = self._turns_of_jobs()
        is_received = self._is_received(job, slot)
        job = job[is_received]
        slot = slot[is_received]

        # A slot that spans two steps may be booked by both.
        station_in_slot = slot * len(self._network.stations_m) + routes.station[job]
        booked = sums(station_in_slot, share[is_received])
        share = share[is_received] / np.maximum(booked, 1)[station_in_slot]

        v2i = V2IRows(
            slot=slot,
            station=routes.station[job],
            receiver=routes.receiver[job],
            owner=routes.owner[job],
            share=share,
        )
        bits = share * routes.v2i_bps[job] * self._slot_s
        is_fetch = self._is_fetch[job]
        v2v = self._forwarding.predicted(v2i.take(is_fetch), bits[is_fetch])
        return Transmissions(slots=self._slots, v2i=v2i, v2v=v2v)

    def in_slot(self, now: Now) -> Transmissions:
        """One slot's rows. First come the streams that are about to stall, then the jobs, and then all others."""
        network = self._network
        served = self._reactive.serve(now, self._planned_stations())
        handover_share = served.handover_shares()
        free = 1 - sums(served.station, handover_share, len(network.stations_m))

        rescue_share = self._rescue_shares(now, served, free)
        rescued_bits = sums(served.vehicle, rescue_share * served.slot_bits, network.n_vehicles)
        self._take_off_direct_jobs(rescued_bits)
        free -= sums(served.station, rescue_share, len(free))

        cargo_bits = self._expected_cargo_bits(now)
        played_bits = self._bits_played_after_slot(now)
        most_bits = self._most_bits_of_jobs(now, rescued_bits, cargo_bits, played_bits)
        job_rows, job_bits = self._send_jobs(now, served, most_bits, free)
        free -= sums(job_rows.station, job_rows.share, len(free))

        # Cargo that playing will not make room for counts as given, so that its room is not filled by other bits.
        promised_bits = sums(job_rows.owner, job_bits, network.n_vehicles) + (cargo_bits - played_bits).clip(min=0)
        given_bits = rescued_bits + promised_bits
        rest_share = self._reactive.fill(now, served, given_bits[served.vehicle], free)

        other_share = handover_share + rescue_share + rest_share
        other_rows = V2IRows(station=served.station, receiver=served.vehicle, share=other_share)
        v2i = V2IRows.joined([job_rows, other_rows])
        return Transmissions(v2i=v2i.take(v2i.share > 0), v2v=self._forwarding.in_slot(now))

    def _turns_of_jobs(self) -> tuple[Indices, Indices, Floats]:
        """Each job with each slot in which it is predicted to be sent, and its share of that slot: three arrays [row].

        In each step a station's jobs take turns on its whole band, so that most have one row. The turns are spread
        over the whole step, and shortened if the solver has overbooked it a little.
        """
        jobs = self._jobs
        routes = jobs.routes
        air_s = jobs.bits / routes.v2i_bps
        queue = routes.fetch_step * len(self._network.stations_m) + routes.station
        order = np.lexsort((routes.receiver, queue))
        ahead_s = np.zeros(len(order))
        ahead_s[order] = np.cumsum(air_s[order]) - air_s[order]
        ahead_s -= ahead_s[order[np.searchsorted(queue[order], queue)]]
        stretch = (jobs.end_s - jobs.start_s) / sums(queue, air_s)[queue]

        start = (jobs.start_s + ahead_s * stretch) / self._slot_s  # In slots.
        end = (start + air_s * stretch / self._slot_s).clip(max=self._slots)
        job, slot = ranges(start.astype(np.intp), np.ceil(end).astype(np.intp))
        overlap = np.minimum(end[job], slot + 1) - np.maximum(start[job], slot)
        is_row = overlap > _LEAST_OVERLAP
        share = overlap / np.maximum(stretch, 1)[job]
        return job[is_row], slot[is_row], share[is_row]

    def _is_received(self, job: Indices, slot: Indices) -> Flags:
        """[row]. A slot may span two steps, whose stations differ. A receiver listens to that of its earliest job."""
        routes = self._jobs.routes
        listener = slot * self._network.n_vehicles + routes.receiver[job]
        order = np.lexsort((routes.fetch_step[job], listener))
        earliest_row = order[np.searchsorted(listener[order], listener)]
        station = routes.station[job]
        return np.asarray(station == station[earliest_row])

    def _planned_stations(self) -> Indices:
        """[vehicle]: the station of its earliest unfinished job, whose carrier the plan counts on, or `OUTSIDE`."""
        routes = self._jobs.routes
        unfinished = np.flatnonzero(self._left_bits > 1)
        by_step = unfinished[np.argsort(routes.fetch_step[unfinished], kind="stable")]
        receivers, earliest = np.unique(routes.receiver[by_step], return_index=True)
        station = np.full(self._network.n_vehicles, OUTSIDE)
        station[receivers] = routes.station[by_step[earliest]]
        return station

    def _rescue_shares(self, now: Now, served: Served, free: Floats) -> Floats:
        """Shares [member] that keep a stream going for another slot, unless the plan has given up on it."""
        tuning = self._tuning
        buffered_slots = now.buffered_s[served.vehicle] / self._slot_s
        is_rescued = (buffered_slots < tuning.rescue_below_slots) & self._may_be_rescued[served.vehicle]
        missing_slots = np.where(is_rescued, tuning.rescue_to_slots - buffered_slots, 0.0)
        share_per_slot_of_play = self._network.demand.rate_bps[served.vehicle] * self._slot_s / served.slot_bits
        return water_fill(
            served.station,
            floor=(buffered_slots + tuning.rescue_cushion_slots) * share_per_slot_of_play,
            most=missing_slots * share_per_slot_of_play,
            free=free,
        )

    def _take_off_direct_jobs(self, rescued_bits: Floats) -> None:
        """What a rescue has brought to a vehicle [vehicle] need not be sent again by its direct jobs."""
        is_direct = ~self._is_fetch
        owner = self._jobs.routes.owner[is_direct]
        direct_bits = sums(owner, self._left_bits[is_direct], len(rescued_bits))
        done_share = np.minimum(rescued_bits / np.maximum(direct_bits, 1), 1)
        self._left_bits[is_direct] *= 1 - done_share[owner]

    def _expected_cargo_bits(self, now: Now) -> Floats:
        """[vehicle]: the cargo for which it must keep room. Endless demand never lacks room."""
        held_bits = sums(now.cargo.owner, now.cargo.bits, self._network.n_vehicles)
        expected_bits = (held_bits - self._lost_cargo_bits).clip(min=0)
        return np.where(self._network.demand.is_endless, 0.0, expected_bits)

    def _bits_played_after_slot(self, now: Now) -> Floats:
        """[vehicle]: what its stream plays from the end of this slot to the end of the period, within its leeway."""
        rest_s = self._network.period_s - now.slot * self._slot_s - self._slot_s
        played_s: Floats = np.minimum(rest_s, self._leeway_s)
        return played_s * self._network.demand.rate_bps

    def _most_bits_of_jobs(self, now: Now, rescued_bits: Floats, cargo_bits: Floats, played_bits: Floats) -> Floats:
        """[job]: what is left of it, as far as its owner has room.

        By the period's end, an owner must have room for all its cargo. A fetch may count on the room that playing
        makes until then. A direct job must also fit at once.
        """
        demand = self._network.demand
        owner = self._jobs.routes.owner
        room_now_s = demand.max_buffer_s - now.buffered_s + self._slot_s
        room_now_bits = room_now_s * demand.rate_bps + now.download_bits - rescued_bits
        room_now_bits[demand.is_endless] = np.inf
        change_bits = (played_bits - cargo_bits)[owner]
        room_bits = room_now_bits[owner] + np.where(self._is_fetch, change_bits, change_bits.clip(max=0))
        return np.minimum(self._left_bits, room_bits)

    def _send_jobs(self, now: Now, served: Served, most_bits: Floats, free: Floats) -> tuple[V2IRows, Floats]:
        """Send the jobs whose measured rate is highest against the planned one. Returns their rows, and bits [row].

        A job goes through the station that serves its receiver now, which need not be the planned one.
        """
        tuning = self._tuning
        routes = self._jobs.routes
        slot_bits = sums(served.vehicle, served.slot_bits, self._network.n_vehicles)[routes.receiver]
        measured_over_planned = slot_bits / (routes.v2i_bps * self._slot_s)
        is_good = measured_over_planned > tuning.least_measured_over_planned
        now_s = now.slot * self._slot_s
        leeway_s = self._leeway_s[routes.owner]
        is_in_time = (self._jobs.start_s - leeway_s <= now_s) & (now_s < self._jobs.end_s + leeway_s)
        ready = np.flatnonzero(is_good & is_in_time & (most_bits > 1) & now.present[routes.owner])

        # Water-filling serves the lowest floors first.
        until_due_s = (self._jobs.end_s[ready] - now_s).clip(min=0)
        floor = tuning.job_strictness / measured_over_planned[ready] * (1 + tuning.job_yield_per_s * until_due_s)
        station = served.station[np.searchsorted(served.vehicle, routes.receiver[ready])]
        share = water_fill(station, floor=floor, most=most_bits[ready] / slot_bits[ready], free=free)

        sent_bits = share * slot_bits[ready]
        self._left_bits[ready] -= sent_bits
        rows = V2IRows(station=station, receiver=routes.receiver[ready], owner=routes.owner[ready], share=share)
        return rows, sent_bits


def _jobs_of_first_period(forecast: Forecast, plan: HorizonPlan, tuning: LookaheadTuning) -> _Jobs:
    """The part of the plan that is fetched in this period. A step that the period's end cuts counts in proportion."""
    network = forecast.network
    routes = plan.routes
    start_s = routes.fetch_step * forecast.step_s
    end_s = np.minimum(start_s + forecast.step_s, network.period_s)
    bits = plan.bits * (end_s - start_s).clip(min=0) / forecast.step_s

    # The solver spreads an owner's bits over routes that tie. The small parts join the large ones.
    owner_bits = sums(routes.owner, bits, network.n_vehicles)
    largest_bits = np.zeros(network.n_vehicles)
    np.maximum.at(largest_bits, routes.owner, bits)
    small_bits = np.minimum(tuning.small_job_share * owner_bits, tuning.never_small_share * largest_bits)
    is_kept = (bits > small_bits[routes.owner]) & (bits > tuning.least_job_s * routes.v2i_bps)
    kept = routes.take(is_kept)
    kept_bits = sums(kept.owner, bits[is_kept], network.n_vehicles)
    growth = owner_bits / np.maximum(kept_bits, 1)
    return _Jobs(routes=kept, bits=bits[is_kept] * growth[kept.owner], start_s=start_s[is_kept], end_s=end_s[is_kept])


def _leeway_s(network: Network, tuning: LookaheadTuning) -> Floats:
    """[vehicle]. Only a stream's buffer sets a limit."""
    demand = network.demand
    return np.where(demand.rate_bps > 0, tuning.leeway_share * demand.max_buffer_s, np.inf)


def _cannot_wait(network: Network, tuning: LookaheadTuning) -> Flags:
    """[vehicle]: whether it has a short buffer, or else a near deadline.

    Such a vehicle gains little from the plan's timing, and loses much by its coarse steps and by shadowing. So it takes
    only its fetches from the plan, and gets the rest by the rule of `reactive`.
    """
    demand = network.demand
    has_short_buffer = demand.max_buffer_s < tuning.short_buffer_s
    is_due_soon = network.deadline_s < tuning.near_deadline_s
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
