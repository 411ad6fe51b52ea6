"""The errors of the channel reports from which a scheduler learns its links."""

from dataclasses import dataclass

import numpy as np

from scheduler import keyed
from scheduler.arrays import Floats, Indices


@dataclass(frozen=True, eq=False)
class ReportErrors:
    """Normal errors in dB, one for each link at one moment. Asking again gives the same error.

    Attributes
    ----------
    sigma_db : float
    vehicle_keys : array [vehicle]
        They follow from the seed, the vehicle's id and the moment.
    station_keys : array [station]
    """

    sigma_db: float
    vehicle_keys: keyed.Keys
    station_keys: keyed.Keys

    def v2i_db(self, station: Indices, vehicle: Indices) -> Floats:
        """The errors [...] of links from stations to vehicles, whose indices are broadcast against each other."""
        return self._drawn_db(np.add(self.station_keys[station], self.vehicle_keys[vehicle]))

    def v2v_db(self, first: Indices, second: Indices) -> Floats:
        """The errors [...] of links between vehicles. They are the same both ways."""
        return self._drawn_db(np.add(self.vehicle_keys[first], self.vehicle_keys[second]))

    def _drawn_db(self, link_keys: keyed.Keys) -> Floats:
        from scipy.special import ndtri

        uniform = keyed.uniforms(np.ravel(link_keys), 1).reshape(np.shape(link_keys))
        return np.asarray(self.sigma_db * ndtri(uniform))
