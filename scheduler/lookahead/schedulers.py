"""`lookahead` and `lookahead_direct`. docs/lookahead.md has the method, whose constants were chosen on seed 101."""

import numpy as np

from scheduler.network import Network, Now, Outcome
from scheduler.reactive import Reactive
from scheduler.transmissions import Transmissions

# With endless demand, a vehicle's mean rate is taken over this long.
_WINDOW_S = 100.0


class Lookahead(Reactive):
    """Plans for all stations, with relays that carry data from cell to cell, and then reacts to the channel.

    Each period it plans `horizon_s` ahead, and sends the first period of that. What the plan leaves free, and all of
    it if there is no plan, is shared as by `reactive`.
    """

    _with_relays = True

    def __init__(self, horizon_s: float = 48.0, slot_s: float = 0.25) -> None:
        super().__init__(slot_s)
        self._horizon_s = horizon_s
        self._trips: dict[str, list[float]] = {}
        """For each vehicle: its time so far, its stalls, its mean rate, and a draw that breaks ties."""

    def __call__(self, network: Network) -> Transmissions:
        # These load Numba, which other runs should not wait for.
        from scheduler.lookahead.forecast import Forecast
        from scheduler.lookahead.program import plan
        from scheduler.lookahead.routes import find_routes
        from scheduler.lookahead.sending import Sending

        equal_shares = super().__call__(network)
        forecast = Forecast(network, max(self._horizon_s, network.period_s))
        usual_bps = np.median([trip[2] for trip in self._trips.values()] or 0.7 * forecast.fair_bps)
        draws = zip(network.ids, np.random.default_rng(network.seed).random(network.n_vehicles), strict=True)
        self._so_far = np.reshape([self._trips.get(name, [0, 0, usual_bps, draw]) for name, draw in draws], (-1, 4))
        age_s, stall_s, mean_bps, draw = self._so_far.T
        # If stalls must be, they go to trips that have them anyway, and then to those with most of their cost to come.
        weight = (1 + 0.3 * age_s / (age_s + 100) + 0.1 * draw) / (1 + (stall_s / (0.5 + age_s / 100)) ** 2).clip(
            max=50
        )
        routes = find_routes(forecast, self._with_relays and network.radio.relay == "buffered")
        planned = plan(forecast, routes, weight, mean_bps * _WINDOW_S)
        self._sending = Sending(forecast, planned, self.slots, self.fill)
        return self._sending.predicted() if planned.is_settled else equal_shares

    def adjust(self, now: Now) -> Transmissions:
        return self._sending.in_slot(now)

    def observe(self, outcome: Outcome) -> None:
        (age_s, stall_s, mean_bps, _), period_s = self._so_far.T, self.network.period_s
        age_s += period_s
        stall_s += 0 if outcome.stall_s is None else outcome.stall_s
        mean_bps += min(period_s / _WINDOW_S, 1) * (outcome.realized_bits / period_s - mean_bps)
        self._trips = dict(zip(outcome.ids, self._so_far.tolist(), strict=True))


class LookaheadDirect(Lookahead):
    """The same with no relays: what timing alone gives."""

    _with_relays = False
