"""The names by which `place` reads its candidates."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from cosim.traffic.sites import reading
from cosim.traffic.sites.metres import on_map
from cosim.traffic.source import Traffic
from scheduler.arrays import Floats


class Sites(NamedTuple):
    """A user's candidates."""

    path: Path
    table: reading.SiteTable

    def in_metres(self, traffic: Traffic) -> Floats:
        """[site, xy], in the traffic's metres."""
        return np.nan_to_num(on_map(self.table, traffic).xy_m, nan=1e9, posinf=1e9, neginf=1e9)


def read_sites(path: Path) -> Sites:
    """Read any table of sites."""
    return Sites(path, reading.read_sites(path))
