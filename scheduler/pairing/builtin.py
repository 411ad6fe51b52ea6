"""The built-in schedulers. Each is a way to value links and a way to search."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from scheduler.arrays import Floats, Indices, length
from scheduler.cell import Problem, schedule_bits
from scheduler.links import Links, Pairs
from scheduler.needs import declare
from scheduler.pairing.exact.fairness import largest_minimum_bits
from scheduler.pairing.exact.gains import Utility
from scheduler.pairing.exact.search import optimal_pairs
from scheduler.pairing.sort_select import SortSelect
from scheduler.radio.bands import require_choice
from scheduler.schedule import Schedule
from scheduler.ties import SAME_BITS, SAME_PLACE_M


def noncoop(problem: Problem) -> Schedule:
    """No relaying: every vehicle is served directly by the station."""
    return Schedule()


def irrs(problem: Problem, search: Literal["all", "bisection", "exact"] = "all") -> Schedule:
    """Instantaneous rate based relaying scheduling: assumes that rates hold.

    The baseline of "Mobile Service-Based Cooperative Scheduling for High-Mobility Vehicular Networks", eq. (10).
    The paper does not say how it searches. `search` is as for `msrs`, or "exact" for the best of all pairings.
    """
    require_choice("search", search, ("all", "bisection", "exact"))
    return _by_mobile_service(problem.links.at_snapshot, search)


def msrs(problem: Problem, search: Literal["all", "bisection"] = "all") -> Schedule:
    """Mobile service based relaying scheduling: aids the weakest vehicles.

    The scheme of "Mobile Service-Based Cooperative Scheduling for High-Mobility Vehicular Networks", eq. (17). A
    link's mobile service is the bits that it can carry over the period. The k vehicles with the least of it are
    aided, and an assignment finds their relays. `search` is "all" for the best k, or "bisection" for the paper's
    quicker search, which can miss it.
    """
    require_choice("search", search, ("all", "bisection"))
    return _by_mobile_service(problem.links, search)


def msrs_exact(problem: Problem) -> Schedule:
    """The best of all pairings, with links valued as in msrs."""
    return _by_mobile_service(problem.links, "exact")


def delivery_aware(problem: Problem) -> Schedule:
    """The most bits in total, counting only what relays can really deliver.

    It is exact, to a millionth of the total, under the radio's relay rule.
    """
    return Schedule(_most_bits(problem.links, problem.radio.relay))


def proportional_fair(problem: Problem) -> Schedule:
    """Matches relays fairly, on predicted tracks. For proportional fair scheduling by feedback, see reactive.

    It finds the largest sum of log(1 + bits), to a millionth of the geometric mean. Reference: F. Kelly, "Charging
    and rate control for elastic traffic", European Transactions on Telecommunications, 1997.
    """
    # A millionth of a nat for each vehicle is a millionth of the geometric mean.
    utility = Utility(lambda bits, direct: np.log((bits + 1) / (direct + 1)), problem.n_vehicles)
    return Schedule(optimal_pairs(problem.links, problem.radio.relay, utility))


def max_min(problem: Problem) -> Schedule:
    """The most for the weakest vehicle, and then the largest total."""
    if problem.n_vehicles < 2:
        return Schedule()
    links = problem.links
    floor_bits = largest_minimum_bits(links) * (1 - SAME_BITS)
    total_bits = float(links.direct_bits.sum())

    def gain(bits: Floats, direct: Floats) -> Floats:
        # Relaying cannot gain as much as the direct total, so lifting one vehicle to the floor comes first.
        return bits - direct + 2 * total_bits * ((bits >= floor_bits) & (direct < floor_bits))

    return Schedule(optimal_pairs(links, problem.radio.relay, Utility(gain, total_bits, np.float64)))


def nearest(problem: Problem) -> Schedule:
    """MSRS's aided vehicles each take the nearest free relay."""
    now_m = problem.tracks_m[:, 0]

    def pick_nearest(aided: int, free: Indices) -> int:
        distance_m = length(now_m[free] - now_m[aided])
        # Of relays that are equally near, the first is the best served.
        return int(np.argmax(distance_m <= distance_m.min() + SAME_PLACE_M))

    return _greedy(problem.links, pick_nearest)


def random(problem: Problem) -> Schedule:
    """MSRS's aided vehicles each take a random free relay."""
    generator = np.random.default_rng(problem.seed)
    return _greedy(problem.links, lambda aided, free: int(generator.integers(len(free))))


@declare(true_scene=True)
def hindsight(problem: Problem) -> Schedule:
    """Knows the true tracks and channel: the most that pairs can deliver."""
    if problem.is_prediction:
        raise ValueError(
            "hindsight needs the true tracks, and this problem holds predicted ones. List it as a scheduler of its "
            "own, or call delivery_aware, which is the same search on predicted tracks"
        )
    return delivery_aware(problem)


def _most_bits(links: Links, rule: str) -> Pairs:
    return optimal_pairs(links, rule, Utility(np.subtract, float(links.direct_bits.sum())))


def _by_mobile_service(links: Links, search: str) -> Schedule:
    if search == "exact":
        pairs = _most_bits(links, "bound")
    else:
        select = SortSelect(links)
        pairs = select.pairs(select.best_count() if search == "all" else select.bisected_count())
    return Schedule(pairs, schedule_bits(links, pairs, "bound"))


def _greedy(links: Links, pick: Callable[[int, Indices], int]) -> Schedule:
    """Each of MSRS's aided vehicles, weakest first, picks one of the relays that are still free."""
    split = links.n_vehicles - SortSelect(links).best_count()
    free, pairs = links.ranking[:split][links.can_relay[links.ranking[:split]]], []
    for aided in links.ranking[split:][::-1].tolist():
        choice = pick(aided, free)
        pairs.append((int(free[choice]), aided))
        free = np.delete(free, choice)
    return Schedule(pairs, schedule_bits(links, pairs, "bound"))
