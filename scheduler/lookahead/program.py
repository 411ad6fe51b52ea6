"""The linear program of one plan: what `lookahead` maximizes.

The indices are r for a route, v for a vehicle, t for a step and k for a layer of a vehicle's utility. Amounts of data
are in *units*. A unit is one second at a rate that suits the solver, which for streams is their own rate.

Variables, all at least 0::

    sent[r]        what is sent along the route
    gained[k, v]   the part of all that v gets which falls into layer k, at most that layer's size
    stalled[t, v]  what the stream fails to play in the step, at most all that it should play
    reserve[t, v]  its buffer at the step's end, up to a few seconds of play
    surplus[t, v]  the rest of that buffer, up to its size
    room[t, v]     what more could still be fetched for v at the step's end

Objective::

    maximize    sum of worth[k, v] * gained[k, v]                       `_reward_delivery`
              - stall_cost * sum of weight[v] * stalled[t, v]           `_penalize_stalls`
              + reserve_worth * sum of weight[v] * reserve[t, v]        `_reward_reserves`

`worth.py` gives the layers' worths and sizes, and `history.py` the trips' weights.

Constraints::

    1. For each station and step:                                       `_limit_station_time`
       sum of sent[r] / v2i_rate[r]  <=  the step's length
    2. For each square of the map and step:                             `_limit_v2v_time`
       sum of sent[r] / v2v_rate[r]  <=  a share of the step, less what the cargo under way needs
    3. For each vehicle with finite demand, and step:                   `_limit_room`
       room[t] + what is fetched for it  <=  room[t - 1] + what it should play
    4. For each stream and step, with buffer = reserve + surplus:       `_balance_buffers`
       buffer[t]  <=  buffer[t - 1] + what arrives - (what it should play - stalled[t])
    5. For each vehicle:                                                `_fill_layers`
       sum of gained[k]  <=  sum of counted_share[r] * sent[r]
"""

from typing import NamedTuple

import numpy as np

from scheduler.arrays import Floats, Indices
from scheduler.lookahead.forecast import Forecast
from scheduler.lookahead.history import History, trip_weights
from scheduler.lookahead.routes import DeliveryRoutes
from scheduler.lookahead.solver import LinearProgram
from scheduler.lookahead.tuning import LookaheadTuning
from scheduler.lookahead.worth import Layers, counted_share, utility_layers

_MOST_ROOM = 1e4
"""In units. It stands for unlimited room, since the solver needs finite limits."""


class HorizonPlan(NamedTuple):
    """What is to be sent until the horizon."""

    routes: DeliveryRoutes
    bits: Floats
    """[route]. All are 0 if the solver has not converged."""
    stall_s: Floats
    """[step, vehicle]: the stalls that the plan accepts. Infinite where it plans for no stream."""
    has_converged: bool


def make_plan(forecast: Forecast, routes: DeliveryRoutes, history: History, tuning: LookaheadTuning) -> HorizonPlan:
    """Build the linear program that this module's docstring states, and solve it."""
    return _PlanProgram(forecast, routes, history, tuning).solve()


class _PlanProgram:
    """The program of one period. Variables and constraints are held as arrays of their numbers in the solver."""

    def __init__(self, forecast: Forecast, routes: DeliveryRoutes, history: History, tuning: LookaheadTuning) -> None:
        self._forecast = forecast
        self._network = forecast.network
        self._routes = routes
        self._tuning = tuning
        demand = forecast.network.demand

        # The given amounts, in units.
        self._unit_bps = _unit_bps(forecast, tuning)
        self._units_per_s = demand.rate_bps / self._unit_bps
        """[vehicle]: what a second of its stream takes."""
        self._to_play = np.where(forecast.wants_data, forecast.step_s * self._units_per_s, 0.0)
        """[step, vehicle]"""
        self._arriving_cargo = _arriving_cargo_bits(forecast) / self._unit_bps
        """[step, vehicle]: what earlier periods have fetched."""

        self._program = LinearProgram()
        self._sent = self._program.add_variables(upper=np.full(len(routes.owner), np.inf))
        self._station_time = self._limit_station_time()
        if routes.is_relayed.any():
            self._limit_v2v_time()
        if not demand.is_endless.all():
            self._limit_room()

        self._stalled: Indices | None = None
        if demand.rate_bps.any():
            weight = trip_weights(history, tuning)
            self._stalled = self._program.add_variables(upper=self._to_play)
            reserve, surplus = self._add_buffers()
            self._balance_buffers(self._stalled, reserve, surplus)
            self._penalize_stalls(self._stalled, weight)
            self._reward_reserves(reserve, weight)

        layers = utility_layers(forecast, history, self._arriving_cargo.sum(axis=0), self._unit_bps, tuning)
        gained = [self._program.add_variables(upper=kind.size) for kind in layers]
        self._fill_layers(gained)
        self._reward_delivery(gained, layers)

    def solve(self) -> HorizonPlan:
        """Solve the program, and turn its units back into bits and seconds."""
        tuning = self._tuning
        solution = self._program.solve(
            tolerance=tuning.tolerance, most_iterations=tuning.most_iterations, restart_every=tuning.restart_every
        )
        overbooked = solution.excess[self._station_time].mean()
        has_converged = bool(overbooked < tuning.most_overbooked_share * self._station_capacity())

        bits = np.zeros(len(self._sent))
        stall_s = np.full(self._to_play.shape, np.inf)
        if has_converged:
            bits = solution.values[self._sent] * self._unit_bps
        if has_converged and self._stalled is not None:
            has_stream = self._units_per_s > 0
            stall_s[:, has_stream] = solution.values[self._stalled[:, has_stream]] / self._units_per_s[has_stream]
        return HorizonPlan(routes=self._routes, bits=bits, stall_s=stall_s, has_converged=has_converged)

    # The objective

    def _reward_delivery(self, gained: list[Indices], layers: list[Layers]) -> None:
        """Each unit that a vehicle gets earns the worth of the layer that it falls into."""
        for variables, kind in zip(gained, layers, strict=True):
            self._program.add_to_objective(variables, kind.worth)

    def _penalize_stalls(self, stalled: Indices, weight: Floats) -> None:
        """Each unit that a stream fails to play costs, by its trip's weight."""
        self._program.add_to_objective(stalled, -self._tuning.stall_cost * weight)

    def _reward_reserves(self, reserve: Indices, weight: Floats) -> None:
        """Each unit of reserve earns in each step, if the stream goes on in the next one."""
        goes_on = self._forecast.wants_data[1:]
        self._program.add_to_objective(reserve, np.where(goes_on, self._tuning.reserve_worth * weight, 0.0))

    # The constraints

    def _limit_station_time(self) -> Indices:
        """Constraint 1: a station sends for at most the length of a step. Returns the constraints [step, station].

        Time is counted in the units that it would carry at the top rate, which keeps the coefficients near 1.
        """
        routes = self._routes
        shape = (self._forecast.steps, len(self._network.stations_m))
        station_time = self._program.add_constraints(limit=np.full(shape, self._station_capacity()))
        time_per_unit = self._forecast.top_bps / routes.v2i_bps
        self._program.add_terms(station_time[routes.fetch_step, routes.station], self._sent, time_per_unit)
        return station_time

    def _limit_v2v_time(self) -> None:
        """Constraint 2: the relays that forward to owners in one square take turns. Time is counted as above."""
        forecast = self._forecast
        arrivals = forecast.arrivals
        shape = (forecast.steps, forecast.square.max() + 1)
        free_s = np.full(shape, self._tuning.v2v_booked_share * forecast.step_s)
        cargo_square = forecast.square[arrivals.step, arrivals.owner]
        np.subtract.at(free_s, (arrivals.step, cargo_square), arrivals.bits / arrivals.v2v_bps)

        is_relayed = self._routes.is_relayed
        relayed = self._routes.take(is_relayed)
        top_bps = relayed.v2v_bps.max()
        square_time = self._program.add_constraints(limit=free_s.clip(min=0) * top_bps / self._unit_bps)
        square = forecast.square[relayed.arrival_step, relayed.owner]
        time_per_unit = top_bps / relayed.v2v_bps
        self._program.add_terms(square_time[relayed.arrival_step, square], self._sent[is_relayed], time_per_unit)

    def _limit_room(self) -> None:
        """Constraint 3: bits take up their owner's room from the moment they are fetched, and playing makes room."""
        network = self._network
        buffer_room = (network.demand.max_buffer_s - network.buffered_s) * self._units_per_s
        room_now = buffer_room + network.download_bits / self._unit_bps - self._arriving_cargo.sum(axis=0)
        room_now[network.demand.is_endless] = _MOST_ROOM
        room_by_step = (room_now + self._to_play.cumsum(axis=0)).clip(0, _MOST_ROOM)
        room_gained = np.diff(room_by_step, axis=0, prepend=0)

        has_room = self._program.add_constraints(limit=room_gained)
        self._program.add_terms(has_room[self._routes.fetch_step, self._routes.owner], self._sent, 1)
        room = self._add_stocks(upper=np.full(network.n_vehicles, np.inf))
        self._carry_over(room, has_room)

    def _balance_buffers(self, stalled: Indices, reserve: Indices, surplus: Indices) -> None:
        """Constraint 4: a buffer gains what arrives, and loses what is played."""
        net_inflow = self._arriving_cargo - self._to_play
        net_inflow[0] += self._network.buffered_s * self._units_per_s
        balance = self._program.add_constraints(limit=net_inflow)
        self._program.add_terms(balance[self._routes.arrival_step, self._routes.owner], self._sent, -1)
        self._program.add_terms(balance, stalled, -1)
        self._carry_over(reserve, balance)
        self._carry_over(surplus, balance)

    def _fill_layers(self, gained: list[Indices]) -> None:
        """Constraint 5: a vehicle's layers hold no more than its routes bring."""
        total = self._program.add_constraints(limit=np.zeros(self._network.n_vehicles))
        for variables in gained:
            self._program.add_terms(total, variables, 1)
        counted = counted_share(self._forecast, self._routes, self._tuning)
        self._program.add_terms(total[self._routes.owner], self._sent, -counted)

    # Their parts

    def _station_capacity(self) -> float:
        """The units that a station could send in one step at the top rate."""
        return self._forecast.step_s * self._forecast.top_bps / self._unit_bps

    def _add_buffers(self) -> tuple[Indices, Indices]:
        """The variables of each buffer's two parts: the reserve, and the surplus above it."""
        max_buffer_s = self._network.demand.max_buffer_s
        reserve_s = np.minimum(self._tuning.reserve_s, self._tuning.most_reserve_share * max_buffer_s)
        reserve = self._add_stocks(upper=reserve_s * self._units_per_s)
        surplus = self._add_stocks(upper=(max_buffer_s - reserve_s) * self._units_per_s)
        return reserve, surplus

    def _add_stocks(self, upper: Floats) -> Indices:
        """Variables [step, vehicle] for what is kept from each step to the next, so with none for the last step."""
        return self._program.add_variables(upper=np.tile(upper, (self._forecast.steps - 1, 1)))

    def _carry_over(self, stocks: Indices, constraints: Indices) -> None:
        """What is kept is taken from one step's constraint, and given to the next one's."""
        self._program.add_terms(constraints[:-1], stocks, 1)
        self._program.add_terms(constraints[1:], stocks, -1)


def _unit_bps(forecast: Forecast, tuning: LookaheadTuning) -> float:
    """The rate of which one second is a unit. It makes amounts about as large as worths, which the solver needs."""
    network = forecast.network
    stream_bps = network.demand.rate_bps[network.demand.rate_bps > 0]
    if len(stream_bps):
        return float(np.median(stream_bps))
    if network.demand.is_endless.any():
        return forecast.fair_bps
    step_bits = forecast.top_bps * forecast.step_s
    largest_bits = np.clip(network.download_bits.max(initial=0), 1, step_bits)
    return float(largest_bits) / tuning.units_per_download


def _arriving_cargo_bits(forecast: Forecast) -> Floats:
    """[step, vehicle]"""
    arrivals = forecast.arrivals
    bits = np.zeros((forecast.steps, forecast.network.n_vehicles))
    np.add.at(bits, (arrivals.step, arrivals.owner), arrivals.bits)
    return bits
