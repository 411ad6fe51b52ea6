"""The planners' tuned numbers, each with its unit and its reason."""

from dataclasses import dataclass


@dataclass(frozen=True)
class MarketTuning:
    """For `planned_direct` and `planned`. A gap is in nats for each vehicle, so 1e-4 is 0.01% of the geometric mean."""

    promised_gap: float = 1e-4
    """The search stops when the bound is this near."""
    fine_gap: float = 1e-7
    """A last solve is this exact, so that the bits on routes that are too expensive are negligible."""
    finest_gap: float = 1e-12
    """No solve is asked to be more exact than this, where rounding takes over."""
    coarsest_gap: float = 1e-2
    """Even the first solves are this exact, so that their prices point to the right routes."""
    gap_ratio: float = 30.0
    """An early solve is this many times as exact as the search has come. More would be wasted on too few routes."""
    tightening: float = 3.0
    """Once the search is slow or near its end, each solve is this many times as exact as the one before."""
    first_v2v_price: float = 0.25
    """The first guess at the V2V band's price, as a fraction of the V2I band's. It only affects the speed."""
    least_price: float = 1e-12
    """In vehicles' budgets. It keeps an unsold slot from making a bit cost nothing."""
    least_margin: float = 0.03
    """A route stays in the market while it costs at most this fraction more than its vehicle's cheapest."""
    widest_margin: float = 0.5
    """While the prices are still far off, that margin is wider, up to this fraction."""
    pruned_rounds: int = 6
    """After this many rounds no route leaves any more, so the search cannot go in circles."""
    most_rounds: int = 60
    """After this many the search gives up, and the plan is equal shares."""
    fairness_margin: float = 1e-6
    """The fraction of its equal share's bits that a vehicle may lose to rounding."""
    same_cost: float = 1e-5
    """Routes whose costs differ by less than this fraction tie, and the direct one is then preferred."""
    least_fraction: float = 1e-9
    """A route with a smaller fraction of its vehicle's bits is the solver's rounding, and is dropped."""


@dataclass(frozen=True)
class ReuseTuning:
    """For `planned_reuse`. The limits on its search trade bits for time."""

    most_rounds: int = 8
    """Of adding groups and solving the market again."""
    candidates: int = 160
    """The most pairs that may join a group in one slot. The work grows with the square of this."""
    seeds: int = 10
    """The groups that are grown in each slot, one from each of the most valuable pairs."""
    largest_group: int = 6
    """In pairs."""
    instants: int = 3
    """A group is first judged at this many instants of its slot, which is quicker than crediting it."""
    least_relay_margin: float = 1 / 3
    """A near relay is a candidate only if this fraction of a bit's worth is left after the cost of fetching it."""
    least_profit: float = 1.005
    """A group enters the market if it is worth this many times the band's price."""
    highest_cost: float = 1.15
    """A route stays in the market while it costs less than this many times its bits' worth."""
    gap: float = 1e-6
    """How exact each solve is, in nats for each vehicle."""
    least_fraction: float = 1e-4
    """A route with less of its vehicle's bits, or of an equal share of one slot, is dropped from the plan."""
    least_group_share: float = 1e-5
    """A group with a smaller share of its V2V slot is dropped."""


@dataclass(frozen=True)
class StreamingTuning:
    """For `streaming`. Worth is for a second of play, where one that the median vehicle keeps for later is worth 1."""

    stall_cost: float = 10_000.0
    """Far above every worth, since no stalls is the first aim."""
    reserve_worth: float = 100.0
    """Above any worth for later, since a reserve in every buffer is the second aim."""
    most_later_worth: float = 30.0
    """It keeps a vehicle with almost no signal from coming before the reserves."""
    least_later_worth: float = 0.03
    """Even a second that its vehicle will not need in this cell is worth keeping."""
    full_buffer_discount: float = 0.5
    """The last second that fits in a buffer is worth this fraction less, so emptier buffers are filled first."""
    nearly_a_stall: float = 0.99
    """As a fraction of a stall's cost. Only a stalling vehicle values a second above this."""
    reserve_slots: float = 0.25
    """The reserve, in slots. It covers for rates that are not really even within a slot."""
    most_reserve: float = 0.5
    """As a fraction of the buffer's size, so that a tiny buffer is not all reserve."""
    low_layers: tuple[float, ...] = (0.25, 0.5)
    """Where layers of the final buffer end, in periods, or in buffers if those are shorter. Low ones matter most."""
    period_layers: tuple[float, ...] = (1.0, 2.0, 3.0, 4.0)
    """Where more layers end, in periods, since a vehicle can leave the cell at each period's start."""
    buffer_layers: tuple[float, ...] = (0.5, 0.75, 1.0)
    """Where more layers end, as fractions of the buffer's size, so that the layers reach its top."""
    first_v2v_price: float = 0.25
    """The first guess at the V2V band's price, as a fraction of the V2I band's. It picks the first relays."""
    least_price: float = 1e-9
    """In units of worth. It keeps an unsold slot from making a bit cost nothing."""
    most_rounds: int = 12
    """Of adding routes and solving again."""
    good_enough: float = 0.97
    """The search stops when no route would bring a second for less than this fraction of what it is worth."""
    highest_cost: float = 1.5
    """A route is added if it costs less than this many times its worth, since prices will still move."""
    gap: float = 1e-4
    """How exact each solve is, in units of worth for each vehicle."""
    negligible_slots: float = 1e-3
    """A route that brings less play than this, in slots, is dropped from the plan."""
    most_routes_each: float = 1.25
    """With more routes than this for each vehicle and slot that is served, bits are spread over ties, and gathered."""


MARKET = MarketTuning()
REUSE = ReuseTuning()
STREAMING = StreamingTuning()
