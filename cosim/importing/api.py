"""`cosim.import_map`."""

import os
from collections.abc import Mapping
from pathlib import Path

from cosim.importing.execute import import_into
from cosim.importing.imported import ImportedMap
from cosim.importing.request import DEFAULT_LINE_EVERY_S, DEFAULT_SEED, Request, input_path
from cosim.processes.parallel import no_progress
from cosim.results.folders import claim

Source = str | os.PathLike[str]


def import_map(
    map: Source,
    out: Source,
    *,
    vehicles_per_hour: float | None = None,
    counts: Source | None = None,
    lines: Mapping[str, Source] | None = None,
    line_every_s: float = DEFAULT_LINE_EVERY_S,
    sites: Source | None = None,
    sites_crs: str | None = None,
    driving_side: str | None = None,
    seed: int = DEFAULT_SEED,
    overwrite: bool = False,
) -> ImportedMap:
    """Turn a map from OpenStreetMap into a SUMO configuration, with a scenario beside it.

    Parameters
    ----------
    map : path
        An `.osm` file, which may be gzipped. "cosim:town/town.osm" is a small one that comes with cosim.
    out : path
        The folder to write. It can be moved afterwards.
    vehicles_per_hour : float, optional
        How many random trips start in an hour. By default, enough to fill the roads without jamming them.
    counts : path, optional
        A table of `lon`, `lat`, `vehicles_per_hour` and perhaps `direction`, to which the traffic is fitted.
    lines : dict, optional
        For each type of vehicle, a GIS file with the line that it follows, or a table of points.
    line_every_s : float, default 120
        The time between two vehicles of a line.
    sites : path, optional
        A table of stations, as for the key `cell.sites`. It is copied into `out`.
    sites_crs : str, optional
        The coordinate system of that table, such as "EPSG:27700", if it is not longitude and latitude.
    driving_side : {"left", "right"}, optional
        By default it is told from the map.
    seed : int, default 1
        The same map and seed give the same files.
    overwrite : bool, default False
        Whether cosim's own files in `out` may be replaced.

    Returns
    -------
    ImportedMap
        Its `scenario` is the file to run, and its `counts` say how well the traffic meets the user's.

    Raises
    ------
    InputError
        If the input is bad. `out` is then as it was.

    Examples
    --------
    >>> town = cosim.import_map("town.osm", "town", sites="sites.csv")
    >>> result = cosim.run(town.scenario)
    """
    request = Request(
        map=input_path(map),
        vehicles_per_hour=vehicles_per_hour,
        counts=None if counts is None else input_path(counts),
        lines={name: input_path(path) for name, path in (lines or {}).items()},
        line_every_s=line_every_s,
        sites=None if sites is None else input_path(sites),
        sites_crs=sites_crs,
        driving_side=driving_side,
        seed=seed,
    )
    folder = Path(out).expanduser()
    with claim(folder, overwrite):
        return import_into(folder, request, no_progress)
