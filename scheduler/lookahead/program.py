"""The linear program of one plan: what `lookahead` maximizes.

There is one program for each tier of demand (`tiers.py`). Each has the time that the tiers before it have left.

The indices are r for a route, v for a vehicle, t for a step and k for a layer of a vehicle's utility. Amounts of data
are in *units*. A unit is one second at a rate that suits the solver, which for streams is their own rate.

The words are those of the downlink. In the uplink, to play is to make live data, a buffer is the slack that is left,
and its room is the data that waits.

Variables, all at least 0::

    sent[r]        what is sent along the route
    gained[k, v]   the part of all that v gets which falls into layer k, at most that layer's size
    stalled[t, v]  what the stream fails to play in the step, at most all that it should play
    reserve[t, v]  its buffer at the step's end, up to a few seconds of play
    surplus[t, v]  the rest of that buffer, up to its size
    room[t, v]     what more could still set out for v at the step's end
    widened[t, v]  in the uplink, what v sends beyond the share that it can fill at full power, in a few pieces

Objective::

    maximize    sum of worth[k, v] * gained[k, v]                       `_reward_delivery`
              - stall_cost * sum of weight[v] * stalled[t, v]           `_penalize_stalls`
              + reserve_worth * sum of weight[v] * reserve[t, v]        `_reward_reserves`

`worth.py` gives the layers' worths and sizes, and `history.py` the trips' weights.

Constraints::

    1. For each station and step:                                       `_limit_station_time`
       sum of sent[r] / v2i_rate[r] + the further time of widened[t, v]  <=  the time that is free
    2. For each square of the map and step:                             `_limit_v2v_time`
       sum of sent[r] / v2v_rate[r]  <=  the time that is free
    3. For each stream or download, and step:                           `_limit_room`
       room[t] + what sets out for it  <=  room[t - 1] + what it should play
    4. For each stream and step, with buffer = reserve + surplus:       `_balance_buffers`
       buffer[t]  <=  buffer[t - 1] + what arrives - (what it should play - stalled[t])
    5. For each vehicle:                                                `_fill_layers`
       sum of gained[k]  <=  sum of counted_share[r] * sent[r]
    6. In the uplink, for each vehicle that sends, and step:            `_limit_power`
       sum of sent[r]  <=  what it carries at full power + widened[t, v]
    7. In the uplink, for each relay and owner with cargo:              `_limit_cargo`
       sum of sent[r] on the routes of that cargo  <=  the cargo
"""

from typing import NamedTuple

import numpy as np

from scheduler.arrays import Floats, Indices, sums
from scheduler.lookahead.forecast import Forecast
from scheduler.lookahead.history import History, trip_weights
from scheduler.lookahead.routes import DeliveryRoutes
from scheduler.lookahead.solver import LinearProgram
from scheduler.lookahead.tiers import Tier
from scheduler.lookahead.tuning import LookaheadTuning
from scheduler.lookahead.worth import Layers, counted_share, utility_layers

_MOST_ROOM = 1e4
"""In units. A larger room is cut to this, which suits the solver."""
_LEAST_FREE_SHARE = 0.01
"""A station with less than this share of a step left is full. That is about the solver's error."""


class HorizonPlan(NamedTuple):
    """What is to be sent until the horizon. If the solver has not converged, it has no routes."""

    routes: DeliveryRoutes
    bits: Floats
    """[route]"""
    tier: Indices
    """[route]: the place in the list of tiers of the demand that it serves."""
    link_bits: Floats
    """[step, vehicle]: all that its link with its station carries, for itself and for others."""
    stall_s: Floats
    """[step, vehicle]: the stalls that the plan accepts. Infinite where it plans for no stream."""
    has_converged: bool


class _Booked(NamedTuple):
    """What cargo under way and the tiers so far take up. Each tier adds its own in place."""

    link_bits: Floats
    """[step, vehicle]"""
    square_s: Floats
    """[step, square]: V2V time."""


def make_plan(
    forecast: Forecast, routes: DeliveryRoutes, tiers: list[Tier], history: History, tuning: LookaheadTuning
) -> HorizonPlan:
    """For each tier in turn, build the linear program that this module's docstring states, and solve it."""
    nothing = HorizonPlan(
        routes=routes.take(np.zeros(0, np.intp)),
        bits=np.zeros(0),
        tier=np.zeros(0, np.intp),
        link_bits=np.zeros(forecast.v2i_bps.shape),
        stall_s=np.full(forecast.v2i_bps.shape, np.inf),
        has_converged=False,
    )
    booked = _Booked(link_bits=nothing.link_bits.copy(), square_s=_v2v_time_of_cargo_s(forecast))
    stall_s = nothing.stall_s.copy()
    plan = nothing
    for place, tier in enumerate(tiers):
        program = _TierProgram(forecast, routes, tier, booked, history, tuning)
        solved = program.solve()
        if solved is None:
            return nothing
        bits, stall_s[:, tier.is_owner & (tier.kind == "stream")] = solved
        _book(booked, forecast, program.routes, bits)
        plan = plan._replace(
            routes=DeliveryRoutes.joined([plan.routes, program.routes]),
            bits=np.append(plan.bits, bits),
            tier=np.append(plan.tier, np.full(len(bits), place)),
        )
    return plan._replace(link_bits=booked.link_bits, stall_s=stall_s, has_converged=True)


def _v2v_time_of_cargo_s(forecast: Forecast) -> Floats:
    """[step, square]"""
    arrivals = forecast.arrivals
    square_s = np.zeros((forecast.steps, forecast.square.max(initial=0) + 1))
    square = forecast.square[arrivals.step, arrivals.owner]
    np.add.at(square_s, (arrivals.step, square), arrivals.bits / arrivals.v2v_bps)
    return square_s


def _book(booked: _Booked, forecast: Forecast, routes: DeliveryRoutes, bits: Floats) -> None:
    """Add these bits [route] to what is booked."""
    np.add.at(booked.link_bits, (routes.v2i_step, routes.receiver), bits)
    square = forecast.square[routes.v2v_step, routes.owner]
    np.add.at(booked.square_s, (routes.v2v_step, square), bits / routes.v2v_bps)


class _TierProgram:
    """The program of one tier. Variables and constraints are held as arrays of their numbers in the solver.

    An axis [owner] runs over the tier's vehicles. `routes` are those that the tier may use.
    """

    def __init__(
        self,
        forecast: Forecast,
        routes: DeliveryRoutes,
        tier: Tier,
        booked: _Booked,
        history: History,
        tuning: LookaheadTuning,
    ) -> None:
        network = forecast.network
        self._forecast = forecast
        self._network = network
        self._tier = tier
        self._booked = booked
        self._tuning = tuning

        self._free = 1 - forecast.station_shares(booked.link_bits)
        """[step, station]: the share of its time that earlier tiers have left."""
        is_of_tier = np.where(routes.is_of_cargo, tier.counts_cargo[routes.owner], tier.is_owner[routes.owner])
        self.routes = routes.take(is_of_tier & (self._free[routes.v2i_step, routes.station] > _LEAST_FREE_SHARE))
        self._vehicle = np.flatnonzero(tier.is_owner)
        """[owner]"""
        self._owner = np.searchsorted(self._vehicle, self.routes.owner)
        """[route]"""

        # The given amounts, in units.
        self._unit_bps = _unit_bps(forecast, tier, tuning)
        self._units_per_s = network.demand.rate_bps[self._vehicle] * (tier.kind == "stream") / self._unit_bps
        """[owner]: what a second of its stream takes."""
        self._to_play = np.where(forecast.wants_data[:, self._vehicle], forecast.step_s * self._units_per_s, 0.0)
        """[step, owner]"""
        self._arriving_cargo = (_arriving_cargo_bits(forecast) * tier.counts_cargo)[:, self._vehicle] / self._unit_bps
        """[step, owner]: what earlier periods have fetched."""

        self._program = LinearProgram()
        self._sent = self._program.add_variables(upper=np.full(len(self._owner), np.inf))
        self._station_time = self._limit_station_time()
        if self.routes.needs_v2v.any():
            self._limit_v2v_time()
        if tier.kind != "endless":
            self._limit_room()
        if network.radio.is_uplink:
            self._limit_power()
            self._limit_cargo()

        self._stalled = np.zeros((forecast.steps, 0), np.intp)
        if tier.kind == "stream":
            weight = trip_weights(history, tuning)[self._vehicle]
            self._stalled = self._program.add_variables(upper=self._to_play)
            reserve, surplus = self._add_buffers()
            self._balance_buffers(self._stalled, reserve, surplus)
            self._penalize_stalls(self._stalled, weight)
            self._reward_reserves(reserve, weight)

        layers = utility_layers(forecast, tier, history, self._arriving_cargo.sum(axis=0), self._unit_bps, tuning)
        gained = self._program.add_variables(upper=layers.size)
        self._fill_layers(gained)
        self._reward_delivery(gained, layers)

    def solve(self) -> tuple[Floats, Floats] | None:
        """The bits [route], and the seconds [step, owner with a stream] of stall. None if it does not converge."""
        tuning = self._tuning
        solution = self._program.solve(
            tolerance=tuning.tolerance, most_iterations=tuning.most_iterations, restart_every=tuning.restart_every
        )
        overbooked = solution.excess[self._station_time].mean()
        if not overbooked < tuning.most_overbooked_share * self._station_capacity():
            return None
        stall_s = solution.values[self._stalled] / self._units_per_s[self._units_per_s > 0]
        return solution.values[self._sent] * self._unit_bps, stall_s

    # The objective

    def _reward_delivery(self, gained: Indices, layers: Layers) -> None:
        """Each unit that a vehicle gets earns the worth of the layer that it falls into."""
        self._program.add_to_objective(gained, layers.worth)

    def _penalize_stalls(self, stalled: Indices, weight: Floats) -> None:
        """Each unit that a stream fails to play costs, by its trip's weight."""
        self._program.add_to_objective(stalled, -self._tuning.stall_cost * weight)

    def _reward_reserves(self, reserve: Indices, weight: Floats) -> None:
        """Each unit of reserve earns in each step, if the stream goes on in the next one."""
        goes_on = self._forecast.wants_data[1:, self._vehicle]
        self._program.add_to_objective(reserve, np.where(goes_on, self._tuning.reserve_worth * weight, 0.0))

    # The constraints

    def _limit_station_time(self) -> Indices:
        """Constraint 1: a station is used for at most the length of a step. Returns the constraints [step, station].

        Time is counted in the units that it would carry at the top rate, which keeps the coefficients near 1.
        """
        routes = self.routes
        station_time = self._program.add_constraints(limit=self._free.clip(min=0) * self._station_capacity())
        time_per_unit = self._forecast.top_bps / routes.v2i_bps
        self._program.add_terms(station_time[routes.v2i_step, routes.station], self._sent, time_per_unit)
        return station_time

    def _limit_v2v_time(self) -> None:
        """Constraint 2: the V2V links of the owners in one square take turns. Time is counted as above."""
        forecast = self._forecast
        free_s = self._tuning.v2v_booked_share * forecast.step_s - self._booked.square_s
        needs_v2v = self.routes.needs_v2v
        relayed = self.routes.take(needs_v2v)
        top_bps = relayed.v2v_bps.max()
        square_time = self._program.add_constraints(limit=free_s.clip(min=0) * top_bps / self._unit_bps)
        square = forecast.square[relayed.v2v_step, relayed.owner]
        time_per_unit = top_bps / relayed.v2v_bps
        self._program.add_terms(square_time[relayed.v2v_step, square], self._sent[needs_v2v], time_per_unit)

    def _limit_room(self) -> None:
        """Constraint 3: bits take up their owner's room from the moment they set out, and playing makes room."""
        network = self._network
        if self._tier.kind == "stream":
            room_now = (network.demand.max_buffer_s - network.buffered_s)[self._vehicle] * self._units_per_s
        else:
            room_now = network.download_bits[self._vehicle] / self._unit_bps
        room_now -= self._arriving_cargo.sum(axis=0)
        room_by_step = (room_now + self._to_play.cumsum(axis=0)).clip(0, _MOST_ROOM)
        room_gained = np.diff(room_by_step, axis=0, prepend=0)

        has_room = self._program.add_constraints(limit=room_gained)
        self._program.add_terms(has_room[self.routes.first_step, self._owner], self._sent, 1)
        room = self._add_stocks(upper=np.full(len(self._vehicle), np.inf))
        self._carry_over(room, has_room)

    def _balance_buffers(self, stalled: Indices, reserve: Indices, surplus: Indices) -> None:
        """Constraint 4: a buffer gains what arrives, and loses what is played."""
        net_inflow = self._arriving_cargo - self._to_play
        net_inflow[0] += self._network.buffered_s[self._vehicle] * self._units_per_s
        balance = self._program.add_constraints(limit=net_inflow)
        self._program.add_terms(balance[self.routes.arrival_step, self._owner], self._sent, -1)
        self._program.add_terms(balance, stalled, -1)
        self._carry_over(reserve, balance)
        self._carry_over(surplus, balance)

    def _fill_layers(self, gained: Indices) -> None:
        """Constraint 5: a vehicle's layers hold no more than its routes bring."""
        total = self._program.add_constraints(limit=np.zeros(len(self._vehicle)))
        self._program.add_terms(total, gained, 1)
        counted = counted_share(self._forecast, self._tier, self.routes, self._tuning)
        self._program.add_terms(total[self._owner], self._sent, -counted)

    def _limit_power(self) -> None:
        """Constraint 6: beyond the first piece of its link's curve, each unit that a vehicle sends takes more time."""
        forecast = self._forecast
        routes = self.routes
        link_of_route = routes.v2i_step * self._network.n_vehicles + routes.receiver
        is_limited = forecast.curves.end[link_of_route, 0] < 1
        links, row = np.unique(link_of_route[is_limited], return_inverse=True)
        curves = forecast.curves.take(links)
        booked_share = curves.share_for(self._booked.link_bits.ravel()[links] / forecast.step_s)
        _, width = curves.pieces_beyond(booked_share, most_bits=np.full(len(links), np.inf))
        piece_units = width * curves.band_bits * forecast.step_s / self._unit_bps

        power = self._program.add_constraints(limit=piece_units[:, 0])
        self._program.add_terms(power[row], self._sent[is_limited], 1)

        is_useful = curves.band_bits[:, 1:] > self._tuning.least_widened_share * curves.band_bits[:, :1]
        link, piece = np.nonzero(is_useful)
        widened = self._program.add_variables(upper=piece_units[link, piece + 1])
        self._program.add_terms(power[link], widened, -1)
        time_per_unit = forecast.top_bps / curves.band_bits[link, piece + 1]
        further_time = time_per_unit - forecast.top_bps / curves.band_bits[link, 0]
        step, vehicle = np.divmod(links[link], self._network.n_vehicles)
        self._program.add_terms(self._station_time[step, forecast.station[step, vehicle]], widened, further_time)

    def _limit_cargo(self) -> None:
        """Constraint 7: a relay uploads no more of its cargo than it has."""
        n_vehicles = self._network.n_vehicles
        cargo = self._network.cargo
        is_of_cargo = self.routes.is_of_cargo
        pairs, pair = np.unique(cargo.relay * n_vehicles + cargo.owner, return_inverse=True)
        has_cargo = self._program.add_constraints(limit=sums(pair, cargo.bits, len(pairs)) / self._unit_bps)
        pair_of_route = (self.routes.receiver * n_vehicles + self.routes.owner)[is_of_cargo]
        self._program.add_terms(has_cargo[np.searchsorted(pairs, pair_of_route)], self._sent[is_of_cargo], 1)

    # Their parts

    def _station_capacity(self) -> float:
        """The units that a station could carry in one step at the top rate."""
        return self._forecast.step_s * self._forecast.top_bps / self._unit_bps

    def _add_buffers(self) -> tuple[Indices, Indices]:
        """The variables of each buffer's two parts: the reserve, and the surplus above it."""
        max_buffer_s = self._network.demand.max_buffer_s[self._vehicle]
        reserve_s = np.minimum(self._tuning.reserve_s, self._tuning.most_reserve_share * max_buffer_s)
        reserve = self._add_stocks(upper=reserve_s * self._units_per_s)
        surplus = self._add_stocks(upper=(max_buffer_s - reserve_s) * self._units_per_s)
        return reserve, surplus

    def _add_stocks(self, upper: Floats) -> Indices:
        """Variables [step, owner] for what is kept from each step to the next, so with none for the last step."""
        return self._program.add_variables(upper=np.tile(upper, (self._forecast.steps - 1, 1)))

    def _carry_over(self, stocks: Indices, constraints: Indices) -> None:
        """What is kept is taken from one step's constraint, and given to the next one's."""
        self._program.add_terms(constraints[:-1], stocks, 1)
        self._program.add_terms(constraints[1:], stocks, -1)


def _unit_bps(forecast: Forecast, tier: Tier, tuning: LookaheadTuning) -> float:
    """The rate of which one second is a unit. It makes amounts about as large as worths, which the solver needs."""
    network = forecast.network
    if tier.kind == "stream":
        return float(np.median(network.demand.rate_bps[tier.is_owner]))
    if tier.kind == "endless":
        return forecast.fair_bps
    step_bits = forecast.top_bps * forecast.step_s
    largest_bits = np.clip(network.download_bits[tier.is_owner].max(), 1, step_bits)
    return float(largest_bits) / tuning.units_per_download


def _arriving_cargo_bits(forecast: Forecast) -> Floats:
    """[step, vehicle]"""
    arrivals = forecast.arrivals
    bits = np.zeros((forecast.steps, forecast.network.n_vehicles))
    np.add.at(bits, (arrivals.step, arrivals.owner), arrivals.bits)
    return bits
