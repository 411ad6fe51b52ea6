"""`lookahead` and `lookahead_direct`: the steps of a period, in order. docs/lookahead.md follows them."""

import numpy as np

from scheduler.lookahead.exits import Exits
from scheduler.lookahead.history import NO_HISTORY, after_period, carried_over
from scheduler.lookahead.tiers import tiers_of, wants_any
from scheduler.lookahead.tuning import LookaheadTuning
from scheduler.network import Network, Now, Outcome
from scheduler.reactive.schedulers import Reactive
from scheduler.row_rules import MAX_ROWS
from scheduler.transmissions import Transmissions


class Lookahead(Reactive):
    """Plans for all stations, with relays that carry data from cell to cell, and then reacts to the channel.

    Each period it plans `horizon_s` ahead, and sends the first period of that plan. What the plan leaves free, and
    everything if the solver does not converge, is shared as by `Reactive`. So is all that a vehicle with a short
    buffer or a near deadline does not get through relays.

    The plan is a linear program. It maximizes the worth of all bits that are delivered within the horizon, less a cost
    for each second of stall, plus a reward for a small reserve in each buffer. A vehicle's bits are worth less the more
    it gets, which makes the plan fair. `scheduler.lookahead.program` states the whole program.

    A higher priority is planned and served first. Within one priority come streams, then downloads, and then endless
    demand. In the uplink, the program is the same with a relay's two hops in the other order.

    Parameters
    ----------
    horizon_s : float
        How far ahead it plans, in seconds. It always plans at least one period.
    slot_s : float
        The wanted length of a slot, in seconds. The nearest length that divides the period is used. Slots are shorter
        while a stream's buffer holds less than two of them.
    margin_db : float
        A vehicle changes its station only for this much more SINR, or to balance the load between carriers.
    tuning : LookaheadTuning, optional
        Other tuned numbers than the defaults.
    """

    _uses_relays = True

    def __init__(
        self,
        horizon_s: float = 48.0,
        slot_s: float = 0.25,
        margin_db: float = 3.0,
        *,
        tuning: LookaheadTuning | None = None,
    ) -> None:
        self._tuning = tuning or LookaheadTuning()
        self._horizon_s = horizon_s
        self._history = NO_HISTORY
        self._exits = Exits(self._tuning)
        super().__init__(slot_s, margin_db=margin_db, tuning=self._tuning.reactive)

    def __call__(self, network: Network) -> Transmissions:
        """Make a plan, and return what it predicts for this period."""
        # These load Numba, which runs with other schedulers should not wait for.
        from scheduler.lookahead.forecast import Forecast
        from scheduler.lookahead.program import make_plan
        from scheduler.lookahead.routes import find_routes
        from scheduler.lookahead.sending import Sending

        tuning = self._tuning
        equal_shares = super().__call__(network)
        horizon_s = self._useful_horizon_s(network)
        self._exits.learn(network)
        leaving_s = self._exits.leaving_s(network, horizon_s)
        forecast = Forecast(network, horizon_s=horizon_s, leaving_s=leaving_s, tuning=tuning)
        self._history = carried_over(self._history, network, forecast.fair_bps, tuning)

        # A relay must be able to keep its cargo from one step to a later one.
        with_relays = self._uses_relays and network.radio.relay == "buffered"
        routes = find_routes(forecast, tuning, with_relays=with_relays)
        tiers = tiers_of(network, tuning)
        plan = make_plan(forecast, routes, tiers, self._history, tuning)
        self._sending = Sending(forecast, plan, tiers, reactive=self, tuning=tuning)
        if not plan.has_converged:
            return equal_shares
        predicted = self._sending.predicted()
        # Very many slots in a large network may need more rows than an answer can have.
        return predicted if len(predicted.v2i) + len(predicted.v2v) <= MAX_ROWS else equal_shares

    def adjust(self, now: Now) -> Transmissions:
        """Return the rows of one slot: the parts of the plan whose links are measured to be good."""
        return self._sending.in_slot(now)

    def observe(self, outcome: Outcome) -> None:
        """Note what each vehicle received in the period, and how long it stalled."""
        self._history = after_period(self._history, outcome, self.network.period_s, self._tuning)

    def _useful_horizon_s(self, network: Network) -> float:
        """The wanted horizon, or less if its steps would be too long for every buffer. It covers the period."""
        demand = network.demand
        can_wait_s = np.where(demand.rate_bps > 0, demand.max_buffer_s, np.inf)[wants_any(network)]
        longest_step_s = float(can_wait_s.max(initial=0)) / self._tuning.steps_per_buffer
        return max(min(self._horizon_s, self._tuning.steps * longest_step_s), network.period_s)


class LookaheadDirect(Lookahead):
    """The same with no relays: what timing alone gives.

    It takes the parameters of `Lookahead`.
    """

    _uses_relays = False
