"""Gives azimuths to stations that state none."""

from collections import defaultdict
from dataclasses import replace
from string import ascii_lowercase

import numpy as np

from scheduler.radio.stations import Stations

FIRST_SECTOR_DEG = 30.0
"""As in 3GPP's layouts, whose three sectors face 30, 150 and 270 degrees."""


def with_spread_azimuths(stations: Stations) -> Stations:
    """Spread the stations that share a site and a carrier, and have no azimuth, evenly round that site.

    Registers seldom give azimuths, and such stations would otherwise jam each other. They start at north, in an order
    that does not depend on that of the rows. One that is alone stays without a sector.
    """
    groups: defaultdict[tuple[int, float], list[int]] = defaultdict(list)
    for row in np.flatnonzero(~stations.is_sector).tolist():
        groups[int(stations.site[row]), float(stations.carrier_ghz[row])].append(row)
    azimuth_deg = stations.azimuth_deg.copy()
    for rows in groups.values():
        if len(rows) > 1:
            rows.sort(key=lambda row: _order_round_site(stations, row))
            azimuth_deg[rows] = np.arange(len(rows)) * 360 / len(rows)
    return replace(stations, azimuth_deg=azimuth_deg)


def _order_round_site(stations: Stations, row: int) -> tuple[list[float], int, str]:
    """An id may be only the row's number, so it decides last. Shorter ids come first, so that 9 is before 10."""
    columns = (stations.power_dbm, stations.height_m, stations.blocks, stations.load, stations.tilt_deg)
    values = [float(column[row]) for column in (*columns, *stations.xy_m.T)]
    return values, len(stations.ids[row]), stations.ids[row]


def in_sectors(stations: Stations, sectors: int) -> Stations:
    """Make that many sectors of each station that has no azimuth. Each has the station's whole power and band.

    They follow each other in the table, and their ids get the letters a, b, c and so on. One sector changes nothing.
    """
    if sectors == 1:
        return stations
    rows = []
    ids = []
    azimuths_deg = []
    for row, name in enumerate(stations.ids):
        if stations.is_sector[row]:
            rows.append(row)
            ids.append(name)
            azimuths_deg.append(stations.azimuth_deg[row])
            continue
        for sector in range(sectors):
            rows.append(row)
            ids.append(name + ascii_lowercase[sector])
            azimuths_deg.append(FIRST_SECTOR_DEG + sector * 360 / sectors)
    return replace(stations.take(rows), ids=tuple(ids), azimuth_deg=np.array(azimuths_deg))
