"""From true states to the fixes that a predictor sees: late, and with errors that drift."""

from collections.abc import Sequence

import numpy as np

from cosim.scenario.schema import Gps
from cosim.traffic.periods.period import Motion, Period
from scheduler import Fixes, keyed
from scheduler.arrays import Floats

EXACT = Gps.model_construct()
# Receivers give a fix a second.
_FIX_INTERVAL_S = 1.0
# Errors that are to be uncorrelated are drawn with this correlation time.
_SHORTEST_CORRELATION_S = 1e-4


def fix_ages_s(n_fixes: int, traffic_step_s: float) -> list[float]:
    """How old each undelayed fix is at the snapshot, oldest first."""
    interval_s = max(_FIX_INTERVAL_S, traffic_step_s)
    return [n * interval_s for n in reversed(range(n_fixes))]


def is_exact(gps: Gps) -> bool:
    return not (gps.position_sigma_m or gps.speed_sigma_mps or gps.heading_sigma_deg or gps.delay_s)


def fixes(period: Period, ages_s: Sequence[float], gps: Gps, seed: int) -> Fixes:
    """The vehicles' fixes. A vehicle that is newer than the delay gets one fix, taken at the snapshot."""
    lags_s = [age_s + gps.delay_s for age_s in ages_s]
    states = [period.past[lag_s] for lag_s in lags_s]
    state = Motion(*(np.stack(part, axis=1) for part in zip(*states, strict=True)))
    times_s = np.tile(0.0 - np.array(lags_s), (len(period.ids), 1))
    new = np.isnan(state.speed_mps[:, -1])
    times_s[new] += gps.delay_s
    for history, now in zip(state, period.past[0.0], strict=True):
        history[new, -1] = now[new]

    def error(sigma: float, purpose: str) -> Floats:
        if not sigma:
            return np.zeros(times_s.shape)
        where = (period.time_s + times_s) / max(gps.correlation_s, _SHORTEST_CORRELATION_S)
        return sigma * keyed.correlated(keyed.keys(period.ids, seed, "gps", purpose), where)

    offset_m = np.stack([error(gps.position_sigma_m, axis) for axis in "xy"], axis=-1)
    return Fixes(
        period.ids,
        times_s,
        state.position_m + offset_m,
        np.maximum(state.speed_mps + error(gps.speed_sigma_mps, "speed"), 0.0),
        (state.heading_deg + error(gps.heading_sigma_deg, "heading")) % 360,
        gps.position_sigma_m,
        gps.speed_sigma_mps,
        gps.heading_sigma_deg,
    )
