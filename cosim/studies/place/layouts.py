"""Good layouts of any number of stations, by the estimate."""

import itertools
import math
from bisect import bisect
from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np

from cosim.processes.signals import raise_if_stopped
from cosim.scenario.schema import MAX_STATIONS
from cosim.studies.place.estimate import Estimate, Survey
from cosim.studies.place.k_means import k_means_layout
from cosim.studies.place.offer import StationLayout
from scheduler.arrays import length

# A search tries so many layouts for each station that it may move, unless that takes over so many visits in all.
_TRIES_PER_STATION = 200
_MOST_VISITS = 2e8
_LEAST_TRIES = 300
# The tries are spent in so many rounds. Each compares layouts at the limit of the best one so far.
_ROUNDS = 2
# Up to this many sites that are added to a network may grow from the best layout with one fewer.
_MOST_GROWN = 4
# So many of the best layouts are kept, which is as many as a placement runs in full.
_OFFERED = 12
# A layout's limit is the least of these multiples of the demand under which it serves so many points fewer trips.
_LOADS = np.geomspace(0.4, 4, 48).tolist()
_STRAINED_PCT = 10.0
# Above 1, a moved station goes to a near site more often than it would under a log-uniform draw.
_NEARNESS = 1.5
# Once this share of trips is served, doubling the stations for no gain shows that more will not help.
_FAIR_PCT = 50


class LayoutFinder:
    """Finds and ranks layouts, and remembers what it has worked out.

    Parameters
    ----------
    survey : Survey
    kept : int
        The survey's first so many sites are in every layout.

    Attributes
    ----------
    least, most : int
        The possible numbers of stations.
    """

    def __init__(self, survey: Survey, kept: int) -> None:
        self._survey = survey
        self._kept = kept
        self.least = max(kept, 1)
        self.most = min(len(survey.sites_m), MAX_STATIONS)
        self._estimate = cache(survey.estimate)
        self._k_means = cache(partial(k_means_layout, survey, kept))
        self._ranked = cache(self._search)

    def best(self, count: int, relays: bool) -> StationLayout:
        """The best layout of `count` stations, for a scheduler that does or does not use relays across the network."""
        return self._ranked(count, relays)[0]

    def offers(self, count: int, relays: bool) -> Iterator[StationLayout]:
        """Layouts in the order in which to try them. The estimate may be wrong, so the plain ways come early."""
        yield self.best(count, relays)
        yield self._k_means(count, by_traffic=True)
        yield self._k_means(count, by_traffic=False)
        yield self._ranked(count, relays, load=1.0)[0]
        yield self.best(count, not relays)
        yield from self._ranked(count, relays)[1:]

    def fewest(self, target_pct: float, relays: bool) -> int:
        """The least number of stations that the estimate finds enough, or else the number that it finds best.

        The number of added stations is doubled until it is enough, and then bisected.
        """

        def estimate_of(count: int) -> Estimate:
            return self._estimate(self.best(count, relays), relays)

        missed: dict[int, Estimate] = {}
        count = self.least
        while (estimate := estimate_of(count)).served_pct < target_pct:
            before_pct = missed[max(missed)].served_pct if missed else 0.0
            missed[count] = estimate
            if count == self.most or (before_pct > _FAIR_PCT and estimate.served_pct <= before_pct):
                return _most_promising(missed)
            added = max(2 * (count - self._kept), 1)
            count = min(self._kept + added, self.most)

        too_few = max(missed, default=self.least - 1)
        while count - too_few > 1:
            middle = (too_few + count) // 2
            if estimate_of(middle).served_pct < target_pct:
                too_few = middle
            else:
                count = middle
        return count

    def _search(self, count: int, relays: bool, load: float | None = None) -> list[StationLayout]:
        """The layouts of `count` stations with the highest merit, the best first.

        The variables are the sites of the stations that are not kept, which must all differ. The objective is the
        estimate's merit under `load` times the demand. All layouts are tried if they are few. Otherwise the search
        climbs from the k-means layouts, by moving one or two stations at a time. A few additions to a network mend
        single faults, which k-means does not see. So their search may also start from the best layout with one fewer.

        By default the load is the limit of the best layout so far. The estimate misjudges how much a scheduler can
        carry. Under too light a load all layouts look alike, and under too heavy a one the best give up on a part of
        the road.
        """
        kept = self._kept
        free_sites = range(kept, len(self._survey.sites_m))
        affordable_tries = int(_MOST_VISITS / len(self._survey.visits.trip))
        tries = max(min(_TRIES_PER_STATION * (count - kept), affordable_tries), _LEAST_TRIES)
        draw = np.random.default_rng(count)
        found = [self._k_means(count, by_traffic=True), self._k_means(count, by_traffic=False)]
        if kept and 1 < count - kept <= _MOST_GROWN and len(free_sites) <= tries:
            smaller = self._ranked(count - 1, relays, load)[0] if load else self.best(count - 1, relays)
            found += [tuple(sorted((*smaller, site))) for site in free_sites if site not in smaller]
        for _ in range(_ROUNDS):
            merit = partial(self._merit, relays=relays, load=load or self._limit(found[0], relays))
            if math.comb(len(free_sites), count - kept) <= tries:
                found = [(*range(kept), *free) for free in itertools.combinations(free_sites, count - kept)]
            else:
                found += self._climb(max(found, key=merit), merit, tries // _ROUNDS, draw)
            found = sorted(dict.fromkeys(found), key=merit, reverse=True)[:_OFFERED]
        return found

    def _merit(self, layout: StationLayout, relays: bool, load: float) -> float:
        raise_if_stopped()
        return self._estimate(layout, relays, load).merit

    def _limit(self, layout: StationLayout, relays: bool) -> float:
        """The load at which this layout starts to fail."""
        strained_pct = self._estimate(layout, relays, _LOADS[0]).served_pct - _STRAINED_PCT
        if strained_pct <= 0:  # It fails for want of coverage.
            return float(_LOADS[0])

        def is_strained(load: float) -> bool:
            return self._estimate(layout, relays, load).served_pct < strained_pct

        first_strained = bisect(_LOADS[:-1], False, key=is_strained)
        return float(_LOADS[first_strained])

    def _climb(
        self, best: StationLayout, merit: Callable[[StationLayout], float], tries: int, draw: np.random.Generator
    ) -> list[StationLayout]:
        """Change the best layout so far, again and again, and return all that were tried."""
        tried = []
        for _ in range(tries):
            changed = self._moved(best, draw)
            tried.append(changed)
            if merit(changed) > merit(best):
                best = changed
        return tried

    def _moved(self, layout: StationLayout, draw: np.random.Generator) -> StationLayout:
        """One or two stations go to another site: mostly to one nearby, and now and then to anywhere."""
        sites = list(layout)
        sites_m = self._survey.sites_m
        n_moved = draw.integers(1, 3)
        for station in draw.integers(self._kept, len(sites), n_moved):
            nearest_first = np.argsort(length(sites_m - sites_m[sites[station]]))
            free_sites = [site for site in nearest_first.tolist() if site not in sites]
            sites[station] = free_sites[_rank_favouring_the_first(len(free_sites), draw)]
        return tuple(sorted(sites))


def _most_promising(estimates: dict[int, Estimate]) -> int:
    """Of some numbers of stations, the least that serves most trips. If none serves any, the one with most merit."""
    if any(estimate.served_pct for estimate in estimates.values()):
        return min(estimates, key=lambda count: (-estimates[count].served_pct, count))
    return max(estimates, key=lambda count: estimates[count].merit)


def _rank_favouring_the_first(count: int, draw: np.random.Generator) -> int:
    """A random number from 0 to `count - 1`. Its logarithm is drawn, so low numbers are by far the likeliest."""
    exponent = draw.random() ** _NEARNESS
    rank_from_one = count**exponent
    rounded_at_random = int(rank_from_one + draw.random())
    return rounded_at_random - 1
