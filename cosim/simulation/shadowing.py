"""The drawn channel: correlated shadowing, which crediting sees and schedulers do not."""

from collections.abc import Sequence

import numpy as np

from cosim import keyed
from scheduler import Radio
from scheduler.arrays import Floats, Indices
from scheduler.radio.path_loss import V2I_PATH_LOSSES, V2V_PATH_LOSSES, law_of

# Ripples shorter than about a tenth of the correlation distance are left out: no grid could integrate them,
# and they are fading rather than shadowing. That moves the correlation by under 0.02.
_FASTEST = 60.0


class DrawnShadowing:
    """V2I shadowing is a field over the plane for each vehicle and station; V2V, over a pair's distance."""

    def __init__(self, radio: Radio, seed: int, station: int, ids: Sequence[str]) -> None:
        self._radio = radio
        self._v2i_keys = keyed.keys(ids, seed, "v2i shadowing", station)
        self._v2v_keys = keyed.keys(ids, seed, "v2v shadowing")

    def v2i_db(self, tracks_m: Floats) -> Floats | float:
        band = self._radio.v2i
        if not band.shadowing_sigma_db:
            return 0.0
        where = tracks_m / law_of(band.path_loss, V2I_PATH_LOSSES).shadowing_distance_m
        return band.shadowing_sigma_db * keyed.correlated(self._v2i_keys, where, fastest=_FASTEST)

    def v2v_db(self, first: Indices, second: Indices, distance_m: Floats) -> Floats | float:
        band = self._radio.v2v
        if not band.shadowing_sigma_db:
            return 0.0
        where = distance_m[..., np.newaxis] / law_of(band.path_loss, V2V_PATH_LOSSES).shadowing_distance_m
        pair_keys = self._v2v_keys[first] + self._v2v_keys[second]
        return band.shadowing_sigma_db * keyed.correlated(pair_keys, where, fastest=_FASTEST)
