"""Good layouts of so many stations, by the estimate."""

import itertools
import math
from bisect import bisect
from collections.abc import Iterator
from functools import cache, partial

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree

from cosim.processes.signals import raise_if_stopped
from cosim.scenario.schema import MAX_STATIONS
from cosim.studies.place.estimate import Layout, Survey
from scheduler.arrays import Floats, length, row_sums, sums

# A search tries so many layouts for each station, as long as that is no more than so many visits in all.
_TRIES, _MOST_VISITS, _LEAST_TRIES = 200, 2e8, 300
_OFFERED = 12
# The loads, as multiples of the demand, among which a layout's limit is sought. There it loses so many points.
_LOADS, _STRAINED_PCT = np.geomspace(0.4, 4, 48).tolist(), 10.0


class Layouts:
    def __init__(self, survey: Survey, kept: int) -> None:
        self._survey, self._kept = survey, kept
        self.least, self.most = max(kept, 1), min(len(survey.sites_m), MAX_STATIONS)
        self._estimate = cache(survey.estimate)
        self.ranked, self.k_means = cache(self._ranked), cache(self._k_means)

    def fewest(self, target_pct: float, relays: bool) -> int:
        """The least number of stations that the estimate finds enough, or else the number that it finds best."""

        def served_pct(count: int) -> float:
            return self._estimate(self.ranked(count, relays)[0], relays).served_pct

        def promise(count: int) -> tuple[float, float]:
            if served_pct(count):
                return served_pct(count), -count
            return 0.0, self._estimate(self.ranked(count, relays)[0], relays).merit

        too_few, count, tried = self.least - 1, self.least, []
        while served_pct(count) < target_pct:
            tried.append(count)
            if count == self.most or (too_few >= self.least and 50 < served_pct(too_few) >= served_pct(count)):
                return max(tried, key=promise)
            too_few, count = count, min(2 * count, self.most)
        while count - too_few > 1:
            middle = (too_few + count) // 2
            too_few, count = (middle, count) if served_pct(middle) < target_pct else (too_few, middle)
        return count

    def offers(self, count: int, relays: bool) -> Iterator[Layout]:
        """In the order in which to try them. The estimate may be wrong, so the plain ways to place come early."""
        yield self.ranked(count, relays)[0]
        yield from (self.k_means(count, by_traffic) for by_traffic in (True, False))
        yield self.ranked(count, relays, 1.0)[0]
        yield self.ranked(count, not relays)[0]
        yield from self.ranked(count, relays)[1:]

    def _k_means(self, count: int, by_traffic: bool) -> Layout:
        """Stations amid equal stretches of road, or amid the traffic."""
        survey, kept = self._survey, self._kept
        spots_m, weight = survey.visits.spots_m, survey.busy if by_traffic else np.ones(len(survey.busy))
        # They start in order along the road's main direction, which is right for a road and harmless in a town.
        order = np.argsort(spots_m @ np.linalg.eigh(np.cov(spots_m.T, ddof=0))[1][:, 1], kind="stable")
        shares = (np.arange(count - kept) + 0.5) / max(count - kept, 1) * weight.sum()
        means_m = np.concatenate(
            [survey.sites_m[:kept], spots_m[order[np.searchsorted(weight[order].cumsum(), shares)]]]
        )
        for _ in range(50):
            nearest = np.asarray(KDTree(means_m).query(spots_m)[1])
            total = sums(nearest, weight, count)[:, None]
            moved_m = row_sums(nearest, spots_m * weight[:, None], count) / np.maximum(total, 1e-9)
            means_m[kept:] = np.where(total > 0, moved_m, means_m)[kept:]
        return self._snapped(means_m[kept:])

    def _snapped(self, places_m: Floats) -> Layout:
        free = linear_sum_assignment(length(places_m[:, None] - self._survey.sites_m[self._kept :]) ** 2)[1]
        return (*range(self._kept), *sorted((free + self._kept).tolist()))

    def _limit(self, layout: Layout, relays: bool) -> float:
        """The load at which this layout starts to fail."""
        bar_pct = self._estimate(layout, relays, _LOADS[0]).served_pct - _STRAINED_PCT
        if bar_pct <= 0:  # It fails for want of coverage.
            return float(_LOADS[0])
        at = bisect(_LOADS[:-1], False, key=lambda load: self._estimate(layout, relays, load).served_pct < bar_pct)
        return float(_LOADS[at])

    def _ranked(self, count: int, relays: bool, load: float | None = None) -> list[Layout]:
        """The best among all layouts if they are few, or else of those found by moving one or two stations.

        By default they are compared at their limit. The estimate misjudges how much a scheduler can carry. Under too
        light a load all layouts look alike, and under too heavy a one the best give up on a part of the road.
        """
        kept, draw, sites = self._kept, np.random.default_rng(count), range(self._kept, len(self._survey.sites_m))
        tries = max(min(_TRIES * (count - kept), int(_MOST_VISITS / len(self._survey.visits.trip))), _LEAST_TRIES)
        found = [self.k_means(count, by_traffic) for by_traffic in (True, False)]
        are_few = math.comb(len(sites), count - kept) <= tries
        for _ in range(2):  # A better layout has a higher limit.
            merit = partial(self._merit, relays, load or self._limit(found[0], relays))
            if are_few:
                found = [(*range(kept), *free) for free in itertools.combinations(sites, count - kept)]
            best = max(found, key=merit)
            for _ in range(0 if are_few else tries // 2):
                found.append(self._moved(best, draw))
                best = max(best, found[-1], key=merit)
            found = sorted(dict.fromkeys(found), key=merit, reverse=True)[:_OFFERED]
        return found

    def _merit(self, relays: bool, load: float, layout: Layout) -> float:
        raise_if_stopped()
        return self._estimate(layout, relays, load).merit

    def _moved(self, layout: Layout, draw: np.random.Generator) -> Layout:
        """One or two stations go to another site: mostly to one nearby, and now and then to anywhere."""
        sites, sites_m = list(layout), self._survey.sites_m
        for at in draw.integers(self._kept, len(sites), draw.integers(1, 3)):
            near = [site for site in np.argsort(length(sites_m - sites_m[sites[at]])).tolist() if site not in sites]
            sites[at] = near[int(len(near) ** draw.random() ** 1.5 + draw.random()) - 1]
        return tuple(sorted(sites))
