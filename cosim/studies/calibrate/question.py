"""What `calibrate` is asked, and the map on which it works. It runs no traffic."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cosim.errors import InputError
from cosim.plugins.code import Code
from cosim.scenario.job import Job, Source, prepare
from cosim.scenario.layers import locate, override_layer
from cosim.scenario.resolve import resolve, traffic_file
from cosim.scenario.schema import Attach, Scenario, Sumo, Trace
from cosim.scenario.sumo_config import read_config
from cosim.traffic.geo import Projection, could_be_degrees
from cosim.traffic.maps.frame import location_of
from cosim.traffic.measurements.reading import Measurements
from cosim.traffic.sites.positions import Positions, is_given
from cosim.traffic.sites.reading import SiteTable
from cosim.traffic.source import Traffic, no_batches
from scheduler.arrays import Floats

_NAME = "calibrate"


class Question(NamedTuple):
    """A radio with its sites and measurements, and the files to test it on."""

    job: Job
    test_files: tuple[Path, ...]


def ask(scenario: Source | None, keys: Mapping[str, Any], code: Code, test_files: Sequence[Source]) -> Question:
    """Check the scenario, or with none the keys alone. They must name sites and measurements."""
    if scenario is None:
        job = Job(_NAME, resolve([override_layer(keys, _NAME)], code), code)
    else:
        job = prepare(scenario, keys, code)
    if not job.scenario.radio.v2i.measurements:
        example = "python -m cosim calibrate --sites sites.csv --measurements drives.csv"
        raise InputError(f"calibrate needs measurements and their sites, as in: {example}")
    paths = tuple(dict.fromkeys(Path(file).expanduser().absolute() for file in test_files))
    for path in paths:
        if not path.is_file():
            raise InputError(f"--test: no such file: {str(path)!r}.")
    return Question(job, paths)


def empty_traffic(scenario: Scenario, sites: SiteTable, files: Sequence[Measurements]) -> Traffic:
    """Traffic with no vehicles, which stands for the map: the scenario's network, or else the tables' own."""
    net_file = _net_file(scenario)
    frame = None
    if not (net_file and location_of(net_file)):
        frame = _frame(sites, files[0])
    return Traffic(
        batches=no_batches,
        step_s=0.0,
        first_s=0.0,
        usable_s=0.0,
        last_s=None,
        stations_m=(),
        net_file=net_file,
        frame=frame,
    )


def _net_file(scenario: Scenario) -> Path | None:
    traffic = scenario.traffic
    if isinstance(traffic, Sumo):
        return next(iter(read_config(traffic_file(traffic)).files("net-file")), None)
    if isinstance(traffic, Trace | Attach) and traffic.net_file:
        return locate(traffic.net_file, Path.cwd())
    return None


def _frame(sites: SiteTable, measurements: Measurements) -> Projection | None:
    """Metres from the middle of the points, if both tables can be read as degrees and one says that it is."""
    has_degrees = is_given(sites.positions.lonlat).any() or is_given(measurements.positions.lonlat).any()
    points_deg = _as_degrees(measurements.positions)
    if has_degrees and len(points_deg) and len(_as_degrees(sites.positions)):
        longitude, latitude = np.quantile(points_deg, 0.5, axis=0, method="lower").tolist()
        return Projection((longitude, latitude), utm=False)
    if has_degrees and not all(is_given(table.positions.xy).any() for table in (sites, measurements)):
        problem = f"only one of it and {sites.path.name} has longitudes and latitudes, and nothing relates the two"
        fix = 'Name the grid of the metres, as in --set cell.sites_crs="EPSG:27700", or a scenario with their map.'
        raise InputError(f"{measurements.path}: {problem}. {fix}")
    return None


def _as_degrees(positions: Positions) -> Floats:
    """The longitudes and latitudes [row, 2] of the rows that have any, or that have an x and a y which could be."""
    if is_given(positions.lonlat).any():
        return positions.lonlat[is_given(positions.lonlat)]
    xy = positions.xy[is_given(positions.xy)]
    return xy if could_be_degrees(xy) and not positions.xy_is_metres else np.zeros((0, 2))
