"""From true states to the fixes that a predictor sees: late, and with errors that drift."""

from collections.abc import Sequence

import numpy as np

from cosim.scenario.schema import Gps
from cosim.traffic.periods.period import Motion, Period
from scheduler import Fixes, keyed
from scheduler.arrays import Floats

EXACT = Gps.model_construct()
"""A receiver with no errors and no delay."""

# Receivers give a fix a second.
_FIX_INTERVAL_S = 1.0
# Errors that are to be uncorrelated are drawn with this correlation time.
_SHORTEST_CORRELATION_S = 1e-4


def fix_ages_s(n_fixes: int, traffic_step_s: float) -> list[float]:
    """How old each undelayed fix is at the snapshot, oldest first."""
    interval_s = max(_FIX_INTERVAL_S, traffic_step_s)
    return [n_later_fixes * interval_s for n_later_fixes in reversed(range(n_fixes))]


def is_exact(gps: Gps) -> bool:
    """Whether a receiver has no errors and no delay."""
    return not (gps.position_sigma_m or gps.speed_sigma_mps or gps.heading_sigma_deg or gps.delay_s)


def fixes(period: Period, ages_s: Sequence[float], gps: Gps, seed: int) -> Fixes:
    """Make the fixes that the vehicles' receivers have given by a snapshot.

    Each vehicle's errors are its own, near normal, and correlated in time as exp(-t / `gps.correlation_s`). They
    depend only on the seed, the vehicle and the time, so a fix is the same in every period that has it.

    Parameters
    ----------
    period
        It must have the true states at each age plus the delay.
    ages_s : [fix]
        From `fix_ages_s`.
    gps
        The receiver.
    seed

    Returns
    -------
    Fixes
        A vehicle that is newer than the delay has one fix, taken at the snapshot.
    """
    times_s, true = _true_fixes(period, ages_s, gps.delay_s)

    def error(sigma: float, purpose: str) -> Floats:
        """[vehicle, fix]"""
        if not sigma:
            return np.zeros(times_s.shape)
        correlation_times = (period.time_s + times_s) / max(gps.correlation_s, _SHORTEST_CORRELATION_S)
        return sigma * keyed.correlated(keyed.keys(period.ids, seed, "gps", purpose), correlation_times)

    position_error_m = np.stack([error(gps.position_sigma_m, axis) for axis in "xy"], axis=-1)
    return Fixes(
        ids=period.ids,
        times_s=times_s,
        position_m=true.position_m + position_error_m,
        speed_mps=np.maximum(true.speed_mps + error(gps.speed_sigma_mps, "speed"), 0.0),
        heading_deg=(true.heading_deg + error(gps.heading_sigma_deg, "heading")) % 360,
        position_sigma_m=gps.position_sigma_m,
        speed_sigma_mps=gps.speed_sigma_mps,
        heading_sigma_deg=gps.heading_sigma_deg,
    )


def _true_fixes(period: Period, ages_s: Sequence[float], delay_s: float) -> tuple[Floats, Motion]:
    """The fixes' times since the snapshot [vehicle, fix], and the true motion [vehicle, fix] at those times."""
    lags_s = [age_s + delay_s for age_s in ages_s]
    states = [period.past[lag_s] for lag_s in lags_s]
    position_m = np.stack([state.position_m for state in states], axis=1)
    speed_mps = np.stack([state.speed_mps for state in states], axis=1)
    heading_deg = np.stack([state.heading_deg for state in states], axis=1)
    times_s = np.tile(0.0 - np.array(lags_s), (len(period.ids), 1))

    is_new = np.isnan(speed_mps[:, -1])
    now = period.past[0.0]
    times_s[is_new] += delay_s
    position_m[is_new, -1] = now.position_m[is_new]
    speed_mps[is_new, -1] = now.speed_mps[is_new]
    heading_deg[is_new, -1] = now.heading_deg[is_new]
    return times_s, Motion(position_m, speed_mps, heading_deg)
