"""Cuts a plan's first period into jobs, and predicts their V2I rows.

A *job* is what one route of the plan sends on its way in this period. In the uplink a relay may take a job's bits now,
and upload them only in a later period.
"""

from typing import NamedTuple

import numpy as np

from scheduler.arrays import Flags, Floats, Indices, ranges, sums
from scheduler.lookahead.forecast import Forecast
from scheduler.lookahead.program import HorizonPlan
from scheduler.lookahead.routes import DeliveryRoutes
from scheduler.lookahead.tuning import LookaheadTuning
from scheduler.transmissions import V2IRows

_LEAST_OVERLAP = 1e-6
"""A turn that reaches into a slot by less than this share of it does so by rounding, and gets no row there."""


class Jobs(NamedTuple):
    """All arrays are [job], in the order of their V2I steps."""

    routes: DeliveryRoutes
    tier: Indices
    bits: Floats
    start_s: Floats
    end_s: Floats
    """The time for its V2I hop: its step, or the part of that which lies in this period."""
    link_share: Floats
    """The share of the band that the plan gives to its receiver in that step, for all of its jobs."""
    air_s: Floats
    """The time that it would take if that share were the whole band."""


def jobs_of_first_period(forecast: Forecast, plan: HorizonPlan, tuning: LookaheadTuning) -> Jobs:
    """The part of the plan that sets out in this period. A step that the period's end cuts counts in proportion."""
    network = forecast.network
    routes = plan.routes
    in_period_s = (network.period_s - routes.first_step * forecast.step_s).clip(0, forecast.step_s)
    bits = plan.bits * in_period_s / forecast.step_s

    # The solver spreads an owner's bits over routes that tie. The small parts join the large ones. Cargo cannot grow.
    is_new = ~routes.is_of_cargo
    _, claim = np.unique(plan.tier * network.n_vehicles + routes.owner, return_inverse=True)
    claim_bits = sums(claim, bits * is_new)
    largest_bits = np.zeros(len(claim_bits))
    np.maximum.at(largest_bits, claim, bits * is_new)
    small_bits = np.minimum(tuning.small_job_share * claim_bits, tuning.never_small_share * largest_bits)
    is_kept = (bits > small_bits[claim] * is_new) & (bits > tuning.least_job_s * routes.v2i_bps)
    growth = claim_bits / np.maximum(sums(claim, bits * (is_kept & is_new)), 1)
    bits = np.where(is_new, bits * growth[claim], bits)

    kept = np.flatnonzero(is_kept)
    kept = kept[np.argsort(routes.v2i_step[kept], kind="stable")]
    routes = routes.take(kept)
    start_s = routes.v2i_step.astype(float) * forecast.step_s
    link = (routes.v2i_step, routes.receiver)
    link_share = forecast.link_shares(plan.link_bits)[link]
    return Jobs(
        routes=routes,
        tier=plan.tier[kept],
        bits=bits[kept],
        start_s=start_s,
        end_s=start_s + np.where(routes.v2i_step == routes.first_step, in_period_s[kept], forecast.step_s),
        link_share=link_share,
        air_s=bits[kept] / plan.link_bits[link] * link_share * forecast.step_s,
    )


def predicted_rows(forecast: Forecast, jobs: Jobs, slots: int) -> tuple[V2IRows, Floats]:
    """The V2I rows by which the jobs are predicted to be sent in the period's slots, and their bits [row]."""
    network = forecast.network
    routes = jobs.routes
    slot_s = network.period_s / slots
    start_s, end_s, share = _side_by_side(jobs) if network.radio.is_uplink else _in_turns(jobs, len(network.stations_m))
    start = (start_s / slot_s).clip(max=slots)
    end = (end_s / slot_s).clip(max=slots)
    job, slot = ranges(start.astype(np.intp), np.ceil(end).astype(np.intp))
    overlap = np.minimum(end[job], slot + 1) - np.maximum(start[job], slot)
    is_row = overlap > _LEAST_OVERLAP
    is_row[is_row] = _is_on_one_station(routes.take(job[is_row]), slot[is_row], network.n_vehicles)
    job = job[is_row]
    slot = slot[is_row]
    share = share[job] * overlap[is_row]

    # The solver may have overbooked a station a little.
    station_in_slot = slot * len(network.stations_m) + routes.station[job]
    share /= np.maximum(sums(station_in_slot, share), 1)[station_in_slot]
    rows = V2IRows(
        slot=slot, station=routes.station[job], receiver=routes.receiver[job], owner=routes.owner[job], share=share
    )
    return rows, share * slot_s * jobs.bits[job] / jobs.air_s[job]


def earlier_in_group(group: Indices, amounts: Floats) -> Floats:
    """[item]: the sum of the amounts of those items in its group that come before it."""
    order = np.argsort(group, kind="stable")
    earlier = np.zeros(len(order))
    earlier[order] = np.cumsum(amounts[order]) - amounts[order]
    first_of_group = order[np.searchsorted(group[order], group)]
    return np.asarray(earlier - earlier[first_of_group])


def _in_turns(jobs: Jobs, n_stations: int) -> tuple[Floats, Floats, Floats]:
    """Each job's start, end and share, if a station's jobs take turns in their step. Most then have only one row."""
    queue = jobs.routes.v2i_step * n_stations + jobs.routes.station
    stretch = (jobs.end_s - jobs.start_s) / sums(queue, jobs.air_s)[queue]
    start_s = jobs.start_s + earlier_in_group(queue, jobs.air_s) * stretch
    return start_s, start_s + jobs.air_s * stretch, 1 / stretch


def _side_by_side(jobs: Jobs) -> tuple[Floats, Floats, Floats]:
    """The same if each is spread over its whole step, as vehicles that lack the power for wide shares must do."""
    return jobs.start_s, jobs.end_s, jobs.air_s / (jobs.end_s - jobs.start_s)


def _is_on_one_station(routes: DeliveryRoutes, slot: Indices, n_vehicles: int) -> Flags:
    """[row]. A slot may span two steps, whose stations differ. A receiver keeps to that of its earliest job."""
    listener = slot * n_vehicles + routes.receiver
    order = np.lexsort((routes.v2i_step, listener))
    earliest_row = order[np.searchsorted(listener[order], listener)]
    return np.asarray(routes.station == routes.station[earliest_row])
