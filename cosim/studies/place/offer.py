"""The sites among which a placement chooses, each with the stations that it would have.

A *site* is one mast. It has one station, or several as sectors or carriers. A placement counts and chooses whole sites.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from cosim.scenario.job import Job
from cosim.simulation.channels import radio_of, stations_of
from cosim.traffic.sites.placing import Sites
from cosim.traffic.sites.reading import RADIO_COLUMNS, SiteTable
from cosim.traffic.source import Traffic
from scheduler.arrays import Floats, Indices, Point
from scheduler.radio.sites import SAME_SITE_M, site_middles, sites_of

StationLayout = tuple[int, ...]
"""The sites that are built, by their numbers, in rising order."""

_ARRAYS = ("xy_m", *RADIO_COLUMNS)
# Candidates that are each near the next, and so reach further than this from their middle, are no mast but a dense
# line of places to choose from.
_WIDEST_MAST_M = 1.5 * SAME_SITE_M
_NEW = "new-"
# Stands for the file in a run's notes, where the rows come from none.
_NO_FILE = Path("the layout")


@dataclass(frozen=True, eq=False)
class Offer:
    """All sites that a layout may have. Those that are kept come first."""

    rows: Sites
    """A row for each station, before `cell.sectors` applies."""
    site_of_row: Indices
    kept: int
    """How many of the sites are in every layout."""
    needs_table: bool
    """Whether the rows say more than where they are, so that a scenario cannot give them as plain points."""
    notes: list[str]

    @cached_property
    def sites_m(self) -> Floats:
        """[site, xy]"""
        _, first_row = np.unique(self.site_of_row, return_index=True)
        return site_middles(self.site_of_row, self.rows.xy_m)[first_row]

    def rows_of(self, layout: StationLayout) -> Sites:
        """The rows of these sites, in the order of their tables."""
        return _taken(self.rows, np.flatnonzero(np.isin(self.site_of_row, layout)))

    def is_kept(self, place_m: Point) -> bool:
        """Whether a station at this place is one of those that are kept."""
        return bool(self.site_of_row[self._row_at(place_m)] < self.kept)

    def id_at(self, place_m: Point) -> str:
        """The id of the row at this place."""
        return self.rows.ids[self._row_at(place_m)]

    def _row_at(self, place_m: Point) -> int:
        return int(np.argmin(np.sum((self.rows.xy_m - place_m) ** 2, axis=1)))


def own_rows(job: Job, traffic: Traffic) -> Sites:
    """The scenario's own stations: its points, or those rows of its table that a run would use."""
    if not traffic.sites:
        points_m = np.reshape(traffic.stations_m, (-1, 2))
        return _plain_rows(points_m, ids=[str(number) for number in range(len(points_m))])
    stations, notes = stations_of(job.scenario, traffic, radio_of(job))
    used_m = set(map(tuple, stations.serving_m.tolist()))
    is_used = [tuple(place_m) in used_m for place_m in traffic.sites.xy_m.tolist()]
    return replace(_taken(traffic.sites, np.flatnonzero(is_used)), notes=tuple(notes))


def new_rows(points_m: Floats) -> Sites:
    """Candidates that no table gives, at these points [row, xy]."""
    return _plain_rows(points_m, ids=[f"{_NEW}{number + 1}" for number in range(len(points_m))])


def _plain_rows(points_m: Floats, ids: list[str]) -> Sites:
    not_given = {name: np.full(len(points_m), np.nan) for name in RADIO_COLUMNS}
    return Sites(path=_NO_FILE, ids=tuple(ids), xy_m=points_m, notes=(), **not_given)


def count_sites(rows: Sites) -> int:
    """How many sites these stations have."""
    return len(np.unique(sites_of(rows.xy_m))) if rows.ids else 0


def says_more_than_places(table: SiteTable, rows: Sites) -> bool:
    """Whether a user's table gives ids of its own or, in these rows, the radio or several stations on one mast."""
    has_own_ids = any(name != str(number) for number, name in enumerate(table.ids, start=1))
    has_radio = any(np.isfinite(getattr(rows, name)).any() for name in RADIO_COLUMNS)
    shares_masts = len(np.unique(_masts(rows.xy_m))) < len(rows.ids)
    return has_own_ids or has_radio or shares_masts


def make_offer(kept: Sites | None, candidates: Sites, needs_table: bool) -> Offer:
    """The offer of these stations to keep, if any, and of these candidates."""
    notes = list(candidates.notes)
    if kept is None:
        return Offer(candidates, _masts(candidates.xy_m), kept=0, needs_table=needs_table, notes=notes)

    to_kept_m, _ = KDTree(kept.xy_m).query(candidates.xy_m)
    is_free = np.asarray(to_kept_m) > SAME_SITE_M
    if n_taken := np.count_nonzero(~is_free):
        notes.append(f"{n_taken} of the candidates stand on a site that is kept, and were left out.")
    candidates = _with_other_ids(_taken(candidates, np.flatnonzero(is_free)), taken=set(kept.ids))
    n_kept = count_sites(kept)
    site_of_row = np.concatenate([_numbered(sites_of(kept.xy_m)), n_kept + _masts(candidates.xy_m)])
    columns: dict[str, Any] = {}
    for name in _ARRAYS:
        columns[name] = np.concatenate([getattr(kept, name), getattr(candidates, name)])
    path = candidates.path if kept.path == _NO_FILE else kept.path
    rows = replace(kept, path=path, ids=kept.ids + candidates.ids, **columns)
    return Offer(rows, site_of_row, kept=n_kept, needs_table=needs_table, notes=[*kept.notes, *notes])


def _masts(xy_m: Floats) -> Indices:
    """The site of each candidate [row], counted from 0 in the order of the rows."""
    if not len(xy_m):
        return np.zeros(0, np.intp)
    site = sites_of(xy_m)
    is_far_out = np.abs(xy_m - site_middles(site, xy_m)).max(axis=1) > _WIDEST_MAST_M
    is_in_a_line = np.isin(site, site[is_far_out])
    _, same_point = np.unique(xy_m, axis=0, return_inverse=True)
    return _numbered(np.where(is_in_a_line, len(site) + same_point.ravel(), site))


def _numbered(labels: Indices) -> Indices:
    """Numbers from 0 in place of the labels, in the order in which those first appear."""
    numbers, _ = pd.factorize(labels)
    return np.asarray(numbers, dtype=np.intp)


def _taken(rows: Sites, chosen: Indices) -> Sites:
    columns = {name: getattr(rows, name)[chosen] for name in _ARRAYS}
    return replace(rows, ids=tuple(rows.ids[row] for row in chosen.tolist()), notes=(), **columns)


def _with_other_ids(rows: Sites, taken: set[str]) -> Sites:
    """Two tables may use the same ids, as they do if both are numbered by their rows."""
    in_use = taken.union(rows.ids)
    ids = []
    for name in rows.ids:
        if name in taken:
            while name in in_use:
                name = _NEW + name
            in_use.add(name)
        ids.append(name)
    return replace(rows, ids=tuple(ids))
