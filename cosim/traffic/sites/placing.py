"""The rows of a table that matter to some traffic, in its metres."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from cosim.errors import InputError
from cosim.traffic.sites.metres import on_map
from cosim.traffic.sites.reach import Road
from cosim.traffic.sites.reading import SiteTable
from cosim.traffic.sites.values import refuse_faults
from cosim.traffic.source import Traffic
from scheduler.arrays import Flags, Floats

MAX_CANDIDATES = 5000

# Metres and degrees are rounded to so many decimals, so that a table gives the same sites however it was saved.
_DECIMALS = 2


@dataclass(frozen=True, eq=False)
class Sites:
    """Stations or candidates, in their table's order. Arrays are [row], read-only, and NaN for what is not given."""

    path: Path
    ids: tuple[str, ...]
    """No two are the same."""
    xy_m: Floats
    """[row, xy], in the traffic's metres."""
    height_m: Floats
    """Above the ground."""
    power_dbm: Floats
    """Over the station's whole band."""
    azimuth_deg: Floats
    """Clockwise from the map's y axis, from 0 to below 360."""
    tilt_deg: Floats
    """Downwards."""
    carrier_ghz: Floats
    bandwidth_mhz: Floats
    load: Floats
    """The share of the station's time that other users take."""
    notes: tuple[str, ...]
    """What was left out or assumed."""


def place_sites(
    table: SiteTable, traffic: Traffic, reach_m: float, places_m: Floats | None = None, most: int = MAX_CANDIDATES
) -> Sites:
    """Put a table on the traffic's map, and leave out the rows that are too far from the road.

    Parameters
    ----------
    table : SiteTable
    traffic : Traffic
    reach_m : float
        How far from the road a site may be.
    places_m : array [sample, xy], optional
        Where vehicles were, for traffic that has no lanes. Without it, such a trace is read for them.
    most : int
        The limit on the rows that stay.

    Raises
    ------
    InputError
        If no row or too many stay, or if one that stays has a wrong value.
    """
    xy_m, azimuth_deg = on_map(table, traffic)
    xy_m = xy_m.round(_DECIMALS)
    radio = table.radio | {"azimuth_deg": azimuth_deg.round(_DECIMALS) % 360}
    name = table.path.name
    notes = list(table.notes)

    road = Road(traffic, places_m)
    is_near = road.is_within(xy_m, reach_m)
    if not is_near.any():
        problem = f"no site is within {reach_m:g} m of the road, which lies at {road.extent()}"
        fix = "Are they in the traffic's coordinates, with the columns in order? For a grid, set cell.sites_crs."
        raise InputError(f"{table.path}: {problem}. {fix}")
    if n_far := np.count_nonzero(~is_near):
        notes.append(f"{n_far:,} of the sites in {name} are out of the road's reach, {reach_m:g} m, and were left out.")
    refuse_faults(table.faults, table.rows, matters=is_near)

    kept = np.flatnonzero(is_near)
    rows = pd.DataFrame({"id": table.ids, "x": xy_m[:, 0], "y": xy_m[:, 1], **radio}).iloc[kept]
    is_copy = _is_copy(rows)
    if is_copy.any():
        notes.append(f"{is_copy.sum():,} of the rows in {name} only repeat a sector, and were left out.")
        kept = kept[~is_copy]
    if len(kept) > most:
        problem = f"{len(kept):,} of its rows are within {reach_m:g} m of the road, and the limit is {most:,}"
        raise InputError(f"{table.path}: {problem}. Keep those of one operator or one area.")

    ids, renamed = _distinct(table.ids[kept].tolist())
    if renamed:
        notes.append(f"Rows of {name} that share an id were numbered, as in {renamed[0]}.")
    if (radio["tilt_deg"][kept] < 0).any() and not (radio["tilt_deg"][kept] > 0).any():
        notes.append(f"The tilts in {name} are negative, so its sectors point upwards. A tilt counts downwards.")
    return Sites(
        path=table.path,
        ids=ids,
        xy_m=_read_only(xy_m[kept]),
        notes=tuple(notes),
        **{role: _read_only(values[kept]) for role, values in radio.items()},
    )


def _is_copy(rows: pd.DataFrame) -> Flags:
    """A sector that is listed twice would jam itself. Equal rows with no azimuth may be the sectors of one mast."""
    return (rows.duplicated() & rows["azimuth_deg"].notna()).to_numpy()


def _distinct(ids: list[str]) -> tuple[tuple[str, ...], list[str]]:
    """Turn a repeated id A into A/1, A/2 and so on. Returns all ids, and the new ones."""
    counts = Counter(ids)
    last_number: Counter[str] = Counter()
    distinct = []
    renamed = []
    for given in ids:
        name = given
        if counts[given] > 1:
            while name in counts:
                last_number[given] += 1
                name = f"{given}/{last_number[given]}"
            renamed.append(name)
        distinct.append(name)
    return tuple(distinct), renamed


def _read_only(values: Floats) -> Floats:
    values.flags.writeable = False
    return values
