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
    The paper does not say how it searches.

    Parameters
    ----------
    problem : Problem
        One cell in one period.
    search : str
        "all" or "bisection" as for `msrs`, or "exact" for the best of all pairings.

    Returns
    -------
    Schedule
        Its predicted bits are by the paper's mobile service, with the snapshot's rates.
    """
    require_choice("search", search, ("all", "bisection", "exact"))
    return _by_mobile_service(problem.links.at_snapshot, search)


def msrs(problem: Problem, search: Literal["all", "bisection"] = "all") -> Schedule:
    """Mobile service based relaying scheduling: aids the weakest vehicles.

    The scheme of "Mobile Service-Based Cooperative Scheduling for High-Mobility Vehicular Networks", eq. (17). A
    link's mobile service is the bits that it can carry over the period. The k vehicles with the least of it are
    aided, and an assignment finds their relays.

    Parameters
    ----------
    problem : Problem
        One cell in one period.
    search : str
        "all" for the best k, or "bisection" for the paper's quicker search, which can miss it.

    Returns
    -------
    Schedule
        Its predicted bits are by the paper's mobile service.
    """
    require_choice("search", search, ("all", "bisection"))
    return _by_mobile_service(problem.links, search)


def msrs_exact(problem: Problem) -> Schedule:
    """The best of all pairings, with links valued as in msrs.

    It is exact, to a millionth of the total. `exact/search.py` states the problem.
    """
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

    def gain(bits: Floats, direct_bits: Floats) -> Floats:
        return np.log((bits + 1) / (direct_bits + 1))

    # A millionth of a nat for each vehicle is a millionth of the geometric mean.
    utility = Utility(gain, scale=problem.n_vehicles)
    return Schedule(optimal_pairs(problem.links, problem.radio.relay, utility))


def max_min(problem: Problem) -> Schedule:
    """The most for the weakest vehicle, and then the largest total.

    It first finds the largest minimum. Then it maximizes the total, with a bonus for each vehicle that it lifts to that
    minimum. Both are exact to a millionth.
    """
    if problem.n_vehicles < 2:
        return Schedule()
    links = problem.links
    floor_bits = largest_minimum_bits(links) * (1 - SAME_BITS)
    total_bits = float(links.direct_bits.sum())
    # Relaying cannot gain as much as the direct total, so lifting one vehicle to the floor comes first.
    bonus_bits = 2 * total_bits

    def gain(bits: Floats, direct_bits: Floats) -> Floats:
        is_lifted = (bits >= floor_bits) & (direct_bits < floor_bits)
        is_dropped = (bits < floor_bits) & (direct_bits >= floor_bits)  # A relay in the uplink may be.
        return bits - direct_bits + np.where(is_lifted, bonus_bits, 0.0) - np.where(is_dropped, bonus_bits, 0.0)

    # In single precision, the bonus would leave no digits for the bits.
    utility = Utility(gain, scale=total_bits, precision=np.float64)
    return Schedule(optimal_pairs(links, problem.radio.relay, utility))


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

    def pick_any(aided: int, free: Indices) -> int:
        return int(generator.integers(len(free)))

    return _greedy(problem.links, pick_any)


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
    utility = Utility(gain=np.subtract, scale=float(links.direct_bits.sum()))
    return optimal_pairs(links, rule, utility)


def _by_mobile_service(links: Links, search: str) -> Schedule:
    """The pairs that a search finds if links are valued as in the paper, which is the relay rule `bound`."""
    if search == "exact":
        pairs = _most_bits(links, "bound")
    else:
        select = SortSelect(links)
        n_pairs = select.best_count() if search == "all" else select.bisected_count()
        pairs = select.pairs(n_pairs)
    return Schedule(pairs, schedule_bits(links, pairs, "bound"))


def _greedy(links: Links, pick: Callable[[int, Indices], int]) -> Schedule:
    """Each of MSRS's aided vehicles, weakest first, picks one of the relays that are still free.

    `pick` takes the aided vehicle and the free relays, and returns an index into those.
    """
    n_unaided = links.n_vehicles - SortSelect(links).best_count()
    unaided = links.ranking[:n_unaided]
    weakest_first = links.ranking[n_unaided:][::-1]
    free = unaided[links.can_relay[unaided]]
    pairs = []
    for aided in weakest_first.tolist():
        choice = pick(aided, free)
        pairs.append((int(free[choice]), aided))
        free = np.delete(free, choice)
    return Schedule(pairs, schedule_bits(links, pairs, "bound"))
