"""The user's table of sites, which is checked against the map and copied beside the scenario."""

import re
import shutil
from pathlib import Path

import numpy as np

from cosim.errors import InputError
from cosim.importing.streets import Streets
from cosim.scenario.shapefiles import shapefile_parts
from cosim.traffic.sites.gis import gis_suffix
from cosim.traffic.sites.positions import is_given
from cosim.traffic.sites.reading import SiteTable

# If no site is within this distance of a road, the table is of another place, or its columns are swapped.
_REACH_M = 20_000


def check_sites(table: SiteTable, streets: Streets) -> None:
    """Refuse a table that has no site near the map. A run checks the rest, since that depends on its radio."""
    positions = table.positions
    xy_m = positions.xy.copy()
    has_degrees = is_given(positions.lonlat)
    if has_degrees.any():
        xy_m[has_degrees] = streets.location.to_metres(positions.lonlat[has_degrees])
    elif positions.on_lanes or (np.abs(xy_m) <= (180, 90)).all():
        return  # Only a run can tell what these mean.
    if not (streets.distance_m(xy_m) <= _REACH_M).any():
        problem = f"no site is within {_REACH_M // 1000} km of the map, which lies at {streets.extent_in_words()}"
        raise InputError(f"{table.path}: {problem}. Are lon and lat swapped? For a national grid, add --sites-crs.")


def copy_sites(path: Path, out: Path, folder: Path) -> tuple[str, list[str]]:
    """Copy the table into the scratch folder, unless it already lies in `out`.

    Returns
    -------
    name : str
        The table's path, relative to the scenario.
    copies : list of str
        The names of the new files. A Shapefile is several.
    """
    if path.resolve().is_relative_to(out.resolve()):
        return path.resolve().relative_to(out.resolve()).as_posix(), []
    suffix = path.suffix.lower() if re.fullmatch(r"\.[A-Za-z]+", path.suffix) else ".csv"
    sources = {suffix: path}
    if gis_suffix(path) == ".shp":
        sources |= shapefile_parts(path)
    for own_suffix, source in sources.items():
        shutil.copyfile(source, folder / f"sites{own_suffix}")
    return f"sites{suffix}", [f"sites{own_suffix}" for own_suffix in sources]
