"""How much of a run's traffic drives where the radio was measured."""

import numpy as np
from scipy.spatial import KDTree

from cosim.simulation.credit import PeriodResult
from cosim.simulation.measured import Campaign
from cosim.simulation.state import active_s
from scheduler.arrays import Flags, Floats
from scheduler.radio.stations import OUTSIDE

NEAR_M = 50.0
"""Further from a measurement than this, the error is nearer to that on held-out squares than to that on the road."""
# Each vehicle is looked at so many times in a period.
_LOOKS = 4


class MeasuredShare:
    """Adds up the members' time, and the part of it that they spend near a measured point."""

    def __init__(self, campaign: Campaign) -> None:
        points = campaign.points
        carrier_ghz = campaign.channel.stations.carrier_ghz[points.station]
        self._trees = {float(ghz): KDTree(points.xy_m[carrier_ghz == ghz]) for ghz in np.unique(carrier_ghz)}
        self._all_s = 0.0
        self._near_s = 0.0
        self._near_on_carrier_s = 0.0

    def add(self, result: PeriodResult) -> None:
        """Take in one period."""
        scene = result.truth
        members = np.flatnonzero(scene.station_of[: scene.n_vehicles] != OUTSIDE)
        part_s = scene.times_s[-1] / _LOOKS
        starts_s = np.arange(_LOOKS) * part_s
        weight_s = (active_s(scene)[members, None] - starts_s).clip(0, part_s)
        places_m = scene.motion(starts_s + part_s / 2)[members]
        own_ghz = scene.stations.carrier_ghz[scene.station_of[members], None]
        is_near = np.zeros(weight_s.shape, dtype=bool)
        for carrier_ghz, tree in self._trees.items():
            is_near_this = _is_near(tree, places_m)
            is_near |= is_near_this
            self._near_on_carrier_s += weight_s[is_near_this & (own_ghz == carrier_ghz)].sum()
        self._near_s += weight_s[is_near].sum()
        self._all_s += weight_s.sum()

    def notes(self) -> list[str]:
        """The share so far, in words."""
        if not self._all_s:
            return []
        note = f"{self._near_s / self._all_s:.0%} of the vehicle time lies within {NEAR_M:g} m of a measurement"
        if self._near_on_carrier_s < self._near_s * (1 - 1e-9):
            note += f", and {self._near_on_carrier_s / self._all_s:.0%} that near to one on its own station's carrier"
        return [f"{note}."]


def _is_near(tree: KDTree, places_m: Floats) -> Flags:
    distance_m, _ = tree.query(places_m, distance_upper_bound=NEAR_M)
    return np.asarray(np.isfinite(distance_m))
