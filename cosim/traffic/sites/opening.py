"""A scenario's table of stations, from `cell.sites`."""

from pathlib import Path

from cosim.scenario.layers import locate
from cosim.scenario.schema import Cell
from cosim.traffic.sites.placing import Sites, place_sites
from cosim.traffic.sites.reading import SiteTable, read_sites
from cosim.traffic.source import Traffic

REACH_M = 35_000.0
"""A station further from the road is left out, whatever the radio. This is the radio horizon of a mast of 50 m."""
MAX_ROWS_IN_REACH = 100_000
"""The signal of each of these rows is worked out, to find those that matter."""


def read_stations(cell: Cell) -> SiteTable:
    """Read the file that `cell.sites` names."""
    assert cell.sites
    return read_sites(locate(cell.sites, Path.cwd()), cell.sites_crs)


def stations_in_reach(table: SiteTable, traffic: Traffic) -> Sites:
    """The rows that could matter to the traffic under any radio. `simulation.weak_sites` then goes by the radio."""
    return place_sites(table, traffic, REACH_M, most=MAX_ROWS_IN_REACH)
