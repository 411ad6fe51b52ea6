"""The linear program of one plan. Amounts are seconds at a unit rate, which for a stream is its own."""

from typing import NamedTuple

import numpy as np

from scheduler.arrays import Floats, Indices, sums
from scheduler.lookahead.forecast import STEPS, Forecast
from scheduler.lookahead.routes import DeliveryRoutes
from scheduler.lookahead.solver import Program

_ITERATIONS = 600
# A second of a stream is worth about 3. A stall costs this on top, and a second of the reserve gains this in each step.
_STALL_COST, _RESERVE_S, _RESERVE_WORTH = 2.0, 3.0, 0.4
_RISK, _LOSS_PER_S = 0.02, 0.002
# The plan books this share of a square's V2V time, since real links are not all where it wants them.
_V2V_BOOKED = 0.4
_BUFFER_LAYERS, _BUFFER_WORTH = (
    np.array([0, 0.25, 0.5, 0.75, 1])[:, None],
    np.array([3.3, 3.2, 3.05, 2.9, 2.8])[:, None],
)
# The logarithm is replaced by its chords between these multiples of a fair share.
_SHARES = np.array([0, 0.25, 0.5, 0.75, 1, 1.3, 1.7, 2.3, 3.5, 6, 12, 50, 1000])[:, None]
# A plan that books this much more time than the stations have has not settled.
_MOST_OVERBOOKED = 0.2


class Planned(NamedTuple):
    routes: DeliveryRoutes
    bits: Floats
    """[route]"""
    stall_s: Floats
    """[step, vehicle]"""
    is_settled: bool


def plan(forecast: Forecast, routes: DeliveryRoutes, weight: Floats, lately_bits: Floats) -> Planned:
    """Both are [vehicle]: the `weight` of each stream, and with endless demand what each has had lately."""
    network, arrivals, n = forecast.network, forecast.arrivals, forecast.network.n_vehicles
    program, unit_bps = Program(), _unit_bps(forecast)
    sent, stalls = program.columns(np.zeros(len(routes.owner))), None
    station_time = _limit_bands(program, forecast, routes, sent, unit_bps)
    coming = sums(arrivals.step * n + arrivals.owner, arrivals.bits, STEPS * n).reshape(STEPS, n) / unit_bps
    played = forecast.counts * forecast.step_s * bool(network.demand_bps)
    if not network.is_endless:  # Whatever is fetched takes up room from then on, and playing makes room.
        room = (network.max_buffer_s - network.buffered_s) * bool(network.demand_bps) + network.download_bits / unit_bps
        has_room = program.rows(np.diff((room - coming.sum(axis=0) + played.cumsum(axis=0)).clip(0, 1e4), 1, 0, 0))
        program.add(has_room[routes.fetch_step, routes.owner], sent, 1)
        _carry_on(program, has_room, program.columns(np.zeros((STEPS - 1, n))))
    if network.demand_bps:
        buffer = program.rows(coming - played + network.buffered_s * (np.arange(STEPS) == 0)[:, None])
        stalls, reserve_s = program.columns(-_STALL_COST * weight, played), min(_RESERVE_S, network.max_buffer_s / 4)
        program.add(buffer[routes.step, routes.owner], sent, -1)
        program.add(buffer, stalls, -1)
        _carry_on(program, buffer, program.columns(_RESERVE_WORTH * weight * forecast.counts[1:], reserve_s))
        _carry_on(program, buffer, program.columns(np.zeros((STEPS - 1, n)), network.max_buffer_s - reserve_s))
    # All that a vehicle gets fills a stack of layers, each worth less than the one below.
    total = program.rows(np.zeros(n))
    program.add(total, program.columns(*_layers(forecast, weight, lately_bits / unit_bps, coming.sum(axis=0))), 1)
    program.add(total[routes.owner], sent, -_counted(forecast, routes))

    x, excess = program.solve(_ITERATIONS)
    is_settled = bool(excess[station_time].mean() < _MOST_OVERBOOKED * forecast.step_s * forecast.top_bps / unit_bps)
    stall_s = x[stalls] if is_settled and stalls is not None else np.full((STEPS, n), np.inf)
    return Planned(routes, x[sent] * unit_bps if is_settled else np.zeros(len(sent)), stall_s, is_settled)


def _unit_bps(forecast: Forecast) -> float:
    """It makes a route's amount about as large as its worth, which the solver needs."""
    network = forecast.network
    if network.is_endless or network.demand_bps:
        return network.demand_bps or forecast.fair_bps
    return float(np.clip(network.download_bits.max(initial=0), 1, forecast.top_bps * forecast.step_s)) / 5


def _limit_bands(
    program: Program, forecast: Forecast, routes: DeliveryRoutes, sent: Indices, unit_bps: float
) -> Indices:
    """Returns the stations' rows. Time is counted in what it carries at the top rate, to keep the entries near 1."""
    top_bps, stations = forecast.top_bps, len(forecast.network.stations_m)
    station_time = program.rows(np.full((STEPS, stations), forecast.step_s * top_bps / unit_bps))
    program.add(station_time[routes.fetch_step, routes.station], sent, top_bps / routes.v2i_bps)
    if (is_relayed := routes.receiver != routes.owner).any():
        relayed, (owner, bits, step, rate_bps) = routes.take(is_relayed), forecast.arrivals
        free_s, top_bps = (
            np.full((STEPS, forecast.square.max() + 1), _V2V_BOOKED * forecast.step_s),
            relayed.v2v_bps.max(),
        )
        np.subtract.at(free_s, (step, forecast.square[step, owner]), bits / rate_bps)
        square_time = program.rows(free_s.clip(min=0) * top_bps / unit_bps)
        where = square_time[relayed.step, forecast.square[relayed.step, relayed.owner]]
        program.add(where, sent[is_relayed], top_bps / relayed.v2v_bps)
    return station_time


def _carry_on(program: Program, rows: Indices, kept: Indices) -> None:
    """What is `kept` [step, vehicle] is taken from one step's row, and given to the next."""
    program.add(rows[:-1], kept, 1)
    program.add(rows[1:], kept, -1)


def _counted(forecast: Forecast, routes: DeliveryRoutes) -> Floats:
    """[route]: the share of its bits that counts. Sooner is better, and a relay may miss its owner."""
    network, arrives_s = forecast.network, forecast.middle_s[routes.step]
    risk = _RISK + _LOSS_PER_S * (routes.step - routes.fetch_step) * forecast.step_s
    counted: Floats = (1 - (routes.receiver != routes.owner) * risk).clip(min=0.5) / (1 + _LOSS_PER_S * arrives_s)
    if network.is_endless:  # A vehicle that is outside will mostly be served better in a cell.
        counted *= np.where(forecast.is_member[routes.step, routes.owner], 1, 0.3)
    elif not network.demand_bps:  # A download is in more of a hurry, and should not end just at its deadline.
        spare_s = network.deadline_s[routes.owner] - arrives_s
        counted *= np.select([spare_s < 0, spare_s < 2 * forecast.step_s], [0.01, 0.5], 1) / (1 + arrives_s / 100)
    return counted


def _layers(forecast: Forecast, weight: Floats, lately: Floats, cargo: Floats) -> tuple[Floats, Floats]:
    """Their worth and their sizes [layer, vehicle]."""
    network, horizon_s = forecast.network, forecast.horizon_s
    if network.is_endless:
        logs = np.log(lately + cargo + 1 + _SHARES * horizon_s)
        return 2 * np.diff(logs, axis=0) / np.diff(_SHARES, axis=0), np.diff(_SHARES, axis=0) * horizon_s
    # Each download counts once, so a bit is worth more the less is left. A near deadline comes first, a past one last.
    left = network.download_bits / _unit_bps(forecast)
    urgency = np.select([network.deadline_s <= 0, network.deadline_s <= horizon_s], [0.03, 3], 1)
    worth = (left.max(initial=0) / np.maximum(left, 1e-9)).clip(max=20) * urgency * weight**3
    if not network.demand_bps:
        return worth[None], (left - cargo).clip(min=0)[None]
    # A stream's layers are what it plays, and then its buffer at the horizon. One that has left by then needs none.
    tops = _BUFFER_LAYERS * network.max_buffer_s * forecast.counts[-1] + forecast.counts.sum(axis=0) * forecast.step_s
    sizes = np.diff((tops - network.buffered_s - cargo).clip(min=0), axis=0, prepend=0)
    return np.vstack([_BUFFER_WORTH * weight, worth / 100]), np.vstack([sizes, left])
