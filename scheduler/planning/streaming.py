"""The plan that keeps streams playing: a linear program over the market's routes, with a buffer for each vehicle.

Amounts are seconds of play. In each slot, a buffer's new level is its old one, plus what arrives, less what is
played. Three aims are ranked by weights that lie far apart: no stalls, then a small reserve in every buffer, then
as useful a buffer as possible at the period's end.

If stalls cannot be avoided, the cell is overloaded. Spending everything on this period's stalls would then keep all
buffers empty, and so keep the cell overloaded for good. So the program is solved once more, taking the bands to be
as scarce later as they are now: a second in a buffer is worth the stalls that it will save.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scheduler.arrays import Flags, Floats, length
from scheduler.links import Links
from scheduler.plan import Plan
from scheduler.planning import flows, interior_point
from scheduler.planning.interior_point import Columns, columns
from scheduler.planning.routes import SlotModel, SlotRoutes


def later_cost(links: Links, after_s: Floats) -> tuple[Floats, Flags]:
    """For a bit that is needed `after_s` [time] past the period's end: the seconds of the whole V2I band that
    sending it later would take, and whether its vehicle is then still a member. Both are [vehicle, time].

    The bit would be sent at the best moment before it is needed. So it is cheap for a vehicle that is approaching
    the station, and dear for one that is leaving it. Vehicles are taken to drive straight on, and the cell to reach
    as far as its farthest member.
    """
    period_s, scene = links.times_s[-1], links.scene
    velocity_mps = (scene.tracks_m[:, -1:] - scene.tracks_m[:, -2:-1]) / (period_s - links.times_s[-2])
    later = replace(
        scene, times_s=after_s, motion=lambda times_s: scene.tracks_m[:, -1:] + velocity_mps * times_s[:, None]
    )
    rate_bps = links.radio.v2i.bps(later.v2i_sinr_db(scene.station_of[links.members], links.members))
    at_snapshots_m = later.motion(after_s // period_s * period_s)[links.members]
    radius_m = length(links.tracks_m[:, 0] - links.station_m).max()
    is_member = length(at_snapshots_m - links.station_m) <= radius_m * (1 + 1e-9)
    return 1 / np.maximum(np.maximum.accumulate(rate_bps, axis=1), 1e-3), np.minimum.accumulate(is_member, axis=1)


# What a second is worth, where one that the median vehicle keeps for later is worth 1.
_MOST_LATER_WORTH, _RESERVE_WORTH, _STALL_COST = 30.0, 100.0, 10_000.0
# Even a second that its vehicle will not need in this cell is worth keeping.
_LEAST_LATER_WORTH = 0.03
# Rates are not really even within a slot. A reserve of this fraction of a slot covers for that.
_RESERVE_SLOTS = 0.25
_MOST_ROUNDS = 12
# The search stops when no route would bring a second for less than this fraction of what it is worth.
_GOOD_ENOUGH = 0.97
_GAP_PER_VEHICLE = 1e-4
_NEGLIGIBLE_S = 1e-3


class _StreamOptimum(NamedTuple):
    routes: SlotRoutes
    seconds: Floats
    """[route]"""
    prices: Floats
    worth: Floats
    """[slot * vehicle]: of one more second."""


def plan_streams(model: SlotModel, demand_bps: float, buffered_s: Floats, max_buffer_s: float) -> Plan:
    program, slots = _Program(model, demand_bps, buffered_s, max_buffer_s), model.slots
    cost, is_needed = later_cost(model.links, program.middle_s)
    later_worth = np.minimum(cost / np.median(cost), _MOST_LATER_WORTH)
    unknown = np.full(slots * model.n_vehicles, np.inf)
    best = _StreamOptimum(model.direct_routes(), np.zeros(0), np.repeat([1.0, 0.25], slots), unknown)
    best = program.improve(best, later_worth * is_needed)
    # One more second is worth a stall only to a vehicle that stalls.
    if best.worth.max() > 0.99 * _STALL_COST:
        at_todays_price = np.minimum(cost * demand_bps / program.slot_s * best.prices[:slots].mean(), _STALL_COST)
        best = program.improve(best._replace(worth=unknown), np.maximum(later_worth, at_todays_price) * is_needed)

    used = best.seconds > _NEGLIGIBLE_S * program.slot_s
    routes, bits = best.routes.take(used), best.seconds[used] * demand_bps
    receiver = routes.aided * slots + routes.slot
    if len(bits) > len(np.unique(receiver)) * 1.25 + 2 * slots:
        bits = flows.on_fewest_routes(model, routes, bits, receiver)
    return flows.as_plan(model, routes, bits)


class _Program:
    """Its rows are the two bands in each slot, and then each vehicle's buffer in each slot."""

    def __init__(self, model: SlotModel, demand_bps: float, buffered_s: Floats, max_buffer_s: float) -> None:
        self._model, self._demand_bps, self._max_buffer_s = model, demand_bps, max_buffer_s
        slots, n, period_s = model.slots, model.n_vehicles, model.links.times_s[-1]
        self.slot_s = period_s / slots
        self._row = 2 * slots + np.arange(n * slots).reshape(n, slots)
        self._limit = np.append(np.ones(2 * slots), np.full(n * slots, -self.slot_s))
        self._limit[self._row[:, 0]] += np.minimum(buffered_s, max_buffer_s)
        # The final buffer is a stack of layers, each with a worth of its own. The lowest is the reserve.
        reserve_s = min(_RESERVE_SLOTS * self.slot_s, max_buffer_s / 2)
        tops_s = np.concatenate(
            [
                min(period_s, max_buffer_s) * np.array([0.25, 0.5]),
                period_s * np.arange(1, 5),
                max_buffer_s * np.array([0.5, 0.75, 1]),
            ]
        )
        levels_s = np.array([0, reserve_s, *np.unique(tops_s[(tops_s > reserve_s) & (tops_s <= max_buffer_s)])])
        self._layers_s, self.middle_s = np.diff(levels_s), (levels_s[:-1] + levels_s[1:]) / 2

    def improve(self, best: _StreamOptimum, later_worth: Floats) -> _StreamOptimum:
        """Add routes and solve until no other would pay. `later_worth` is [vehicle, layer]."""
        model, buffers = self._model, self._buffer_columns(later_worth)
        for _ in range(_MOST_ROUNDS):
            relayed, cost = model.cheapest_relayed(best.prices)
            cost = np.where(cost < model.direct_cost(best.prices).ravel(), cost * self._demand_bps, np.inf)
            if np.isfinite(best.worth).all() and not (cost < _GOOD_ENOUGH * best.worth).any():
                break
            best = self._solve(best.routes.merged(relayed.take(cost < 1.5 * best.worth)), buffers)
        return best

    def _solve(self, routes: SlotRoutes, buffers: list[Columns]) -> _StreamOptimum:
        slots, n, row = self._model.slots, self._model.n_vehicles, self._row
        v2i, v2v = (use * self._demand_bps for use in self._model.band_use(routes))
        sent = columns(
            [(routes.fetch_slot, v2i), (slots + routes.slot, v2v), (row[routes.aided, routes.slot], -1.0)],
            start=np.minimum(slots / max(len(v2i), 1) / (v2i + v2v), 1.0),
        )
        x, prices = interior_point.solve(
            interior_point.joined([sent, *buffers]),
            self._limit,
            n_shared=2 * slots,
            block_rows=slots,
            start_gap=_STALL_COST * n,
            gap=_GAP_PER_VEHICLE * n,
        )
        return _StreamOptimum(routes, x[: len(v2i)], np.maximum(prices[: 2 * slots], 1e-9), prices[row].T.ravel())

    def _buffer_columns(self, later_worth: Floats) -> list[Columns]:
        row, slots, layers_s = self._row, self._model.slots, self._layers_s
        carried_on, reserve_s, rest_s = [(row[:, :-1], 1.0), (row[:, 1:], -1.0)], layers_s[0], layers_s[1:].sum()
        # Of two seconds that are otherwise alike, the one for the emptier buffer is worth more.
        worth = (later_worth + _LEAST_LATER_WORTH) * (1 - self.middle_s / self._max_buffer_s / 2)
        worth[:, 0] = np.minimum(worth[:, 0] + _RESERVE_WORTH, 0.99 * _STALL_COST)
        return [
            columns([(np.arange(2 * slots), 1.0)], start=0.1),  # Unused time of the bands.
            columns([(row, -1.0)], start=self.slot_s / 10, cost=_STALL_COST),
            columns(carried_on, start=reserve_s / 2, cost=-_RESERVE_WORTH / slots, upper=reserve_s),
            columns(carried_on, start=rest_s / 4, upper=rest_s),
            columns([(row[:, -1:], 1.0)], start=layers_s / 2, cost=-worth, upper=layers_s),
        ]
