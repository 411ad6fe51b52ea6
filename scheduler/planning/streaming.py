"""The plan that keeps streams playing: a linear program over the market's routes, with a buffer for each vehicle.

Amounts are seconds of play. The variables, none of them negative, are:

- what each route brings;
- each vehicle's stall in each slot;
- each buffer's level after each slot but the last, as a reserve and the rest;
- each buffer's level at the period's end, as a stack of layers, of which the lowest is the reserve.

    minimize    the cost of the stalls - the worth of the reserves - the worth of the final layers
    subject to  in each slot, the routes use at most the whole V2I band, and at most the whole V2V band
                a buffer's new level = its old level + what arrives - (the slot's length - the stall)
                no reserve, rest or layer holds more than its size

The weights lie far apart, and so rank three aims: no stalls, then a small reserve in every buffer, then as useful a
buffer as possible at the period's end. As in the market, routes are added for as long as any would pay.

If stalls cannot be avoided, the cell is overloaded. Spending everything on this period's stalls would then keep all
buffers empty, and so keep the cell overloaded for good. So the program is solved once more, taking the bands to be
as scarce later as they are now: a second in a buffer is worth the stalls that it will save.
"""

from typing import NamedTuple

import numpy as np

from scheduler.arrays import Floats
from scheduler.plan import Plan
from scheduler.planning import flows, interior_point
from scheduler.planning.columns import Columns, Entry, columns, joined
from scheduler.planning.later import later_cost
from scheduler.planning.routes import SlotModel, SlotRoutes
from scheduler.planning.trade import unused_time_columns
from scheduler.planning.tuning import STREAMING

# The solver's first guesses, which only affect its speed.
_FIRST_STALL = 0.1  # Of a slot.
_FIRST_LAYER = 0.5  # Of its size.
_FIRST_REST = 0.25  # Of its size.
_MOST_FIRST_ROUTE_S = 1.0


class _StreamOptimum(NamedTuple):
    routes: SlotRoutes
    seconds: Floats
    """[route]: the play that each brings."""
    prices: Floats
    """[resource]"""
    worth: Floats
    """[slot * vehicle]: of one more second of play."""


def plan_streams(model: SlotModel, demand_bps: float, buffered_s: Floats, max_buffer_s: float) -> Plan:
    """The plan with the least time in stalls, and then the most useful buffers.

    Parameters
    ----------
    model : SlotModel
        A cell with at least one member.
    demand_bps : float
        The rate of each member's stream.
    buffered_s : array [vehicle]
        The seconds of play in each buffer at the period's start.
    max_buffer_s : float
        The most that a buffer holds.
    """
    program = _StreamProgram(model, demand_bps, buffered_s, max_buffer_s)
    # A second of play in a layer is needed once all below it has been played. These are [vehicle, layer].
    seconds_per_bit, is_needed = later_cost(model.links, program.layer_middles_s)
    later_worth = np.minimum(seconds_per_bit / np.median(seconds_per_bit), STREAMING.most_later_worth)
    first_prices = model.even_prices(v2i=1.0, v2v=STREAMING.first_v2v_price)
    optimum = program.optimize(model.direct_routes(), first_prices, np.where(is_needed, later_worth, 0.0))

    is_overloaded = optimum.worth.max() > STREAMING.nearly_a_stall * STREAMING.stall_cost
    if is_overloaded:
        slots_per_second_of_play = seconds_per_bit * demand_bps / program.slot_s
        v2i_price = optimum.prices[: model.slots].mean()
        worth_at_that_price = np.minimum(slots_per_second_of_play * v2i_price, STREAMING.stall_cost)
        later_worth = np.maximum(later_worth, worth_at_that_price)
        optimum = program.optimize(optimum.routes, optimum.prices, np.where(is_needed, later_worth, 0.0))

    is_used = optimum.seconds > STREAMING.negligible_slots * program.slot_s
    return _tidy_plan(model, optimum.routes.take(is_used), bits=optimum.seconds[is_used] * demand_bps)


def _tidy_plan(model: SlotModel, routes: SlotRoutes, bits: Floats) -> Plan:
    """The plan that brings each vehicle these bits [route] in the same slots, on few routes."""
    receiver = routes.aided * model.slots + routes.slot
    most_routes = len(np.unique(receiver)) * STREAMING.most_routes_each + model.n_resources
    if routes.n_routes > most_routes:
        bits = flows.on_fewest_routes(model, routes, bits, receiver)
    return flows.as_plan(model, routes, bits)


def _layer_edges_s(period_s: float, slot_s: float, max_buffer_s: float) -> Floats:
    """The levels [layer + 1] that part the final buffer into layers, from 0 to its size. The lowest is the reserve."""
    reserve_s = min(STREAMING.reserve_slots * slot_s, STREAMING.most_reserve * max_buffer_s)
    low_tops_s = min(period_s, max_buffer_s) * np.array(STREAMING.low_layers)
    period_tops_s = period_s * np.array(STREAMING.period_layers)
    buffer_tops_s = max_buffer_s * np.array(STREAMING.buffer_layers)
    tops_s = np.unique(np.concatenate([low_tops_s, period_tops_s, buffer_tops_s]))
    fits = (tops_s > reserve_s) & (tops_s <= max_buffer_s)
    return np.array([0, reserve_s, *tops_s[fits]])


class _StreamProgram:
    """The linear program. Its rows are the resources, and then each vehicle's buffer in each slot.

    A buffer's row reads: new level - old level - what arrives - the stall = -(the slot's length).
    """

    def __init__(self, model: SlotModel, demand_bps: float, buffered_s: Floats, max_buffer_s: float) -> None:
        self._model = model
        self._demand_bps = demand_bps
        self._max_buffer_s = max_buffer_s
        period_s = model.links.times_s[-1]
        self.slot_s = period_s / model.slots

        n_buffer_rows = model.n_vehicles * model.slots
        self._buffer_row = model.n_resources + np.arange(n_buffer_rows).reshape(model.n_vehicles, model.slots)
        self._limit = np.append(np.ones(model.n_resources), np.full(n_buffer_rows, -self.slot_s))
        self._limit[self._buffer_row[:, 0]] += np.minimum(buffered_s, max_buffer_s)

        edges_s = _layer_edges_s(period_s, self.slot_s, max_buffer_s)
        self._layer_sizes_s = np.diff(edges_s)
        self.layer_middles_s = (edges_s[:-1] + edges_s[1:]) / 2

    def optimize(self, routes: SlotRoutes, prices: Floats, later_worth: Floats) -> _StreamOptimum:
        """Add routes and solve, until no other route would pay.

        Parameters
        ----------
        routes : SlotRoutes
            Those to start from.
        prices : array [resource]
            A guess, by which the first relays are chosen.
        later_worth : array [vehicle, layer]
            What a second of play is worth in each layer of the final buffer.
        """
        other_columns = [
            unused_time_columns(self._model),
            self._stall_columns(),
            *self._level_columns(),
            self._final_layer_columns(later_worth),
        ]
        relayed, cost = self._relayed_offers(prices)
        optimum = self._solve(routes.merged(relayed.take(np.isfinite(cost))), other_columns)
        for _ in range(STREAMING.most_rounds - 1):
            relayed, cost = self._relayed_offers(optimum.prices)
            if not np.any(cost < STREAMING.good_enough * optimum.worth):
                break
            is_wanted = cost < STREAMING.highest_cost * optimum.worth
            optimum = self._solve(optimum.routes.merged(relayed.take(is_wanted)), other_columns)
        return optimum

    def _relayed_offers(self, prices: Floats) -> tuple[SlotRoutes, Floats]:
        """The cheapest relayed routes [slot * vehicle], and what a second costs: infinity if direct is as cheap."""
        relayed, bit_cost = self._model.cheapest_relayed(prices)
        beats_direct = bit_cost < self._model.direct_cost(prices).ravel()
        return relayed, np.where(beats_direct, bit_cost * self._demand_bps, np.inf)

    def _solve(self, routes: SlotRoutes, other_columns: list[Columns]) -> _StreamOptimum:
        model = self._model
        optimum = interior_point.solve(
            joined([self._route_columns(routes), *other_columns]),
            limit=self._limit,
            n_shared=model.n_resources,
            block_rows=model.slots,
            start_gap=STREAMING.stall_cost * model.n_vehicles,
            gap=STREAMING.gap * model.n_vehicles,
        )
        return _StreamOptimum(
            routes=routes,
            seconds=optimum.x[: routes.n_routes],
            prices=np.maximum(optimum.prices[: model.n_resources], STREAMING.least_price),
            worth=optimum.prices[self._buffer_row].T.ravel(),
        )

    def _route_columns(self, routes: SlotRoutes) -> Columns:
        """The seconds of play that each route brings. At the start, all routes take equally much of the bands."""
        use = self._model.band_use(routes)
        v2i_per_second = use.v2i * self._demand_bps
        v2v_per_second = use.v2v * self._demand_bps
        fetches = Entry(row=routes.fetch_slot, value=v2i_per_second)
        forwards = Entry(row=self._model.v2v_resource(routes.slot), value=v2v_per_second)
        arrives = Entry(row=self._buffer_row[routes.aided, routes.slot], value=-1.0)
        slots_each = self._model.slots / max(routes.n_routes, 1)
        start_s = np.minimum(slots_each / (v2i_per_second + v2v_per_second), _MOST_FIRST_ROUTE_S)
        return columns([fetches, forwards, arrives], start=start_s)

    def _stall_columns(self) -> Columns:
        """The stall [vehicle, slot]."""
        not_played = Entry(row=self._buffer_row, value=-1.0)
        return columns([not_played], start=_FIRST_STALL * self.slot_s, cost=STREAMING.stall_cost)

    def _level_columns(self) -> tuple[Columns, Columns]:
        """The reserve and the rest [vehicle, slot - 1] that each buffer carries from one slot into the next."""
        as_new_level = Entry(row=self._buffer_row[:, :-1], value=1.0)
        as_old_level = Entry(row=self._buffer_row[:, 1:], value=-1.0)
        entries = [as_new_level, as_old_level]
        reserve_s = self._layer_sizes_s[0]
        rest_s = self._layer_sizes_s[1:].sum()
        worth_per_slot = STREAMING.reserve_worth / self._model.slots
        reserve = columns(entries, start=_FIRST_LAYER * reserve_s, cost=-worth_per_slot, upper=reserve_s)
        rest = columns(entries, start=_FIRST_REST * rest_s, upper=rest_s)
        return reserve, rest

    def _final_layer_columns(self, later_worth: Floats) -> Columns:
        """What each layer [vehicle, layer] holds at the period's end."""
        fullness = self.layer_middles_s / self._max_buffer_s
        worth = (later_worth + STREAMING.least_later_worth) * (1 - STREAMING.full_buffer_discount * fullness)
        # The reserve is worth more than the other layers, but never a stall.
        most_worth = STREAMING.nearly_a_stall * STREAMING.stall_cost
        worth[:, 0] = np.minimum(worth[:, 0] + STREAMING.reserve_worth, most_worth)
        as_last_level = Entry(row=self._buffer_row[:, -1:], value=1.0)
        sizes_s = self._layer_sizes_s
        return columns([as_last_level], start=_FIRST_LAYER * sizes_s, cost=-worth, upper=sizes_s)
