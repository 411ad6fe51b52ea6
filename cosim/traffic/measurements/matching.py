"""Finds each measured row's place on the map and its station, and leaves out the rows that cannot be used."""

import re
from collections import defaultdict
from collections.abc import Collection
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import pandas as pd

from cosim.traffic.measurements.reading import Measurements
from cosim.traffic.sites.metres import on_map
from cosim.traffic.sites.reading import SiteTable
from cosim.traffic.sites.sheet import Rows
from cosim.traffic.source import Traffic
from scheduler.arrays import Flags, Floats, Indices, length
from scheduler.radio.measured.points import Points
from scheduler.radio.stations import Stations

FARTHEST_M = 5000.0
"""From a row to its station. TR 38.901's laws with no line of sight end here, and the station is probably misplaced."""
# Positions are rounded to so many decimals of a metre, so that a table gives the same fit however it was saved.
_DECIMALS = 2
_EXAMPLES = 3
_SHOWN_CHARACTERS = 40


class _Fate(IntEnum):
    """What becomes of a row."""

    USED = 0
    NO_POSITION = 1
    NO_SIGNAL = 2
    UNKNOWN = 3
    FAR = 4
    AMBIGUOUS = 5


class Matched(NamedTuple):
    """The usable rows of one file."""

    points: Points
    rows: Indices
    """[point]: each one's place among the file's rows, from 0."""
    notes: list[str]
    """What was left out."""


def places_on_map(measurements: Measurements, traffic: Traffic) -> Floats:
    """Each row's position [row, xy] in the traffic's metres, by the rules for sites. It is NaN if it has none."""
    index = measurements.table.rows.index.to_numpy()
    as_sites = SiteTable(
        rows=Rows(measurements.path, "row", index + 1),
        ids=np.zeros(0, dtype=object),
        positions=measurements.positions,
        radio={"azimuth_deg": np.full(len(index), np.nan)},
        faults=[],
        notes=(),
    )
    return on_map(as_sites, traffic).xy_m.round(_DECIMALS)


def match(measurements: Measurements, xy_m: Floats, stations: Stations, sites: SiteTable) -> Matched:
    """Give each row its station. Of several sites with one id, it gets the nearest.

    Parameters
    ----------
    measurements : Measurements
    xy_m : array [row, xy]
        From `places_on_map`.
    stations : Stations
        Those of `sites` that are within reach.
    sites : SiteTable

    Raises
    ------
    InputError
        If most rows cannot be used. It names the likely cause.
    """
    names = measurements.table.rows["station"]
    listed = {_plain_id(name) for name in sites.ids}
    candidates = _stations_by_id(stations, listed)
    station = np.zeros(len(names), np.intp)
    fate = np.full(len(names), _Fate.UNKNOWN)
    for name, rows in names.groupby(names, observed=True).indices.items():
        plain = _plain_id(str(name))
        if plain in candidates:
            station[rows], fate[rows] = _nearest(stations, np.array(candidates[plain]), xy_m[rows])
        elif plain in listed:
            fate[rows] = _Fate.FAR
    fate[np.isnan(measurements.rsrp_dbm)] = _Fate.NO_SIGNAL
    fate[~np.isfinite(xy_m).all(axis=1)] = _Fate.NO_POSITION

    is_used = fate == _Fate.USED
    left_out = _left_out(measurements, fate, sites)
    if is_used.mean() < 0.5:
        commonest = _Fate(int(np.bincount(fate[~is_used]).argmax()))
        problem = f"most of its {len(fate):,} rows cannot be used: {left_out}"
        raise measurements.table.error(f"{problem}. {_likely_cause(commonest, measurements, sites)}")
    notes = []
    if left_out:
        notes.append(f"Of the {len(fate):,} rows of {measurements.path.name}, these were left out: {left_out}.")
    n_without_sinr = np.count_nonzero(np.isnan(measurements.sinr_db[is_used]))
    if n_without_sinr and "sinr_db" in measurements.table.columns:
        notes.append(f"{n_without_sinr:,} rows of {measurements.path.name} have no SINR, and give only their RSRP.")
    points = Points(xy_m, station, measurements.rsrp_dbm, measurements.sinr_db)
    return Matched(points.take(is_used), np.flatnonzero(is_used), notes)


def _plain_id(name: str) -> str:
    """A column of whole numbers that has a gap is often saved with a decimal, as 17.0."""
    return re.sub(r"^(\d+)[.,]0+$", r"\1", " ".join(name.split()))


def _stations_by_id(stations: Stations, listed: Collection[str]) -> dict[str, list[int]]:
    """The rows of the stations that each id may mean.

    Rows that share the id A have become A/1, A/2 and so on, and `cell.sectors` has added a letter to some.
    """
    by_id = defaultdict(list)
    for row, name in enumerate(stations.ids[: stations.n_serving]):
        by_id[_plain_id(name)].append(row)
        if _plain_id(name) not in listed:
            by_id[_plain_id(re.sub(r"(/\d+)?[a-f]?$", "", name, count=1))].append(row)
    return dict(by_id)


def _nearest(stations: Stations, candidates: Indices, xy_m: Floats) -> tuple[Indices, Indices]:
    """For some places [row, xy], the nearest [row] of some stations, and the row's fate [row]."""
    nearest = np.full(len(xy_m), candidates[0])
    nearest_m = np.full(len(xy_m), np.inf)
    is_ambiguous: Flags = np.zeros(len(xy_m), dtype=bool)
    for candidate in candidates:
        distance_m = length(xy_m - stations.xy_m[candidate])
        is_nearer = distance_m < nearest_m
        on_its_site = candidates[stations.site[candidates] == stations.site[candidate]]
        nearest[is_nearer] = candidate
        nearest_m[is_nearer] = distance_m[is_nearer]
        is_ambiguous[is_nearer] = np.ptp(stations.carrier_ghz[on_its_site]) > 0
    fate = np.where(is_ambiguous, _Fate.AMBIGUOUS, _Fate.USED)
    return nearest, np.where(nearest_m > FARTHEST_M, _Fate.FAR, fate)


def _left_out(measurements: Measurements, fate: Indices, sites: SiteTable) -> str:
    """How many rows were left out for each reason, with the commonest ids."""
    reasons = {
        _Fate.NO_POSITION: "with no position",
        _Fate.NO_SIGNAL: "with no signal, or a mark in its place",
        _Fate.UNKNOWN: f"of a station that {sites.path.name} lacks",
        _Fate.FAR: f"over {FARTHEST_M / 1000:g} km from their station",
        _Fate.AMBIGUOUS: "whose id stands for several carriers",
    }
    parts = []
    for reason, words in reasons.items():
        names = measurements.table.rows["station"][fate == reason]
        if not len(names):
            continue
        if reason not in (_Fate.NO_POSITION, _Fate.NO_SIGNAL):
            words += f" (such as {_examples(names)})"
        parts.append(f"{len(names):,} {words}")
    return "; ".join(parts)


def _examples(names: "pd.Series[str]") -> str:
    commonest = names.astype(str).value_counts().sort_index().nlargest(_EXAMPLES).index
    return ", ".join(repr(name[:_SHOWN_CHARACTERS]) for name in commonest)


def _likely_cause(fate: _Fate, measurements: Measurements, sites: SiteTable) -> str:
    name = {role: column.name for role, column in measurements.table.columns.items()}
    causes = {
        _Fate.NO_POSITION: f"Do {name['x']} and {name['y']} hold metres, or degrees with decimals?",
        _Fate.NO_SIGNAL: f"Is {name['rsrp_dbm']} in dBm? It must be above -140, and below -10.",
        _Fate.UNKNOWN: (
            f"Is it the same operator, and the same kind of id? The column {name['station']} must hold ids of "
            f"{sites.path.name}, such as {_examples(pd.Series(sites.ids[:_EXAMPLES]))}."
        ),
        _Fate.FAR: "Are both tables in the same coordinates, with longitude and latitude the right way round?",
        _Fate.AMBIGUOUS: f"Give each carrier's stations ids of their own in {sites.path.name}, and use those.",
    }
    return causes[fate]
