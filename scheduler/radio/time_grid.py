"""The times at which rates are sampled."""

import math

import numpy as np

from scheduler.arrays import Floats, Indices
from scheduler.radio.bands import Radio
from scheduler.radio.rates import RATES

# On this step, the bits between two oncoming cars are integrated to 0.06% over 8 s.
_STEP_S = 0.1
_MIN_STEPS = 40
# How much finer a rate that jumps, or a shadowed channel, is sampled.
_ROUGH = 5
# A slot gets this many steps, or else the grid gets this many times finer.
_STEPS_PER_SLOT = 8


def time_grid(period_s: float, radio: Radio, shadowed: bool = False) -> Floats:
    """Times from 0 to the period's end, close enough for integrals to be good to 0.1%."""
    steps = max(_MIN_STEPS, math.ceil(period_s / _STEP_S - 1e-9))
    if shadowed or not (RATES[radio.v2i.rate].smooth and RATES[radio.v2v.rate].smooth):
        steps *= _ROUGH
    return np.linspace(0.0, period_s, steps + 1)


def slot_grid(times_s: Floats, slots: int, cuts_s: Floats | None = None) -> Floats:
    """These times, and enough more for the integral over any single slot to be as accurate. It has every slot's edge.

    Further times can be asked for as `cuts_s`. If none is needed, `times_s` itself is returned.
    """
    period_s, steps = times_s[-1], len(times_s) - 1
    fine_enough = min(_STEPS_PER_SLOT, math.ceil(_STEPS_PER_SLOT * steps / slots))
    per_slot = 1 if slots == 1 or steps / slots >= _STEPS_PER_SLOT else fine_enough
    more_s = np.append(
        np.linspace(0, period_s, slots * per_slot + 1),
        [] if cuts_s is None else cuts_s[(cuts_s > 0) & (cuts_s < period_s)],
    )
    after = np.searchsorted(times_s, more_s).clip(1, steps)
    is_new = np.minimum(times_s[after] - more_s, more_s - times_s[after - 1]) > 1e-9 * period_s
    return np.union1d(times_s, more_s[is_new]) if is_new.any() else times_s


def slot_of_step(times_s: Floats, slots: int) -> Indices:
    """[step]: the slot of each step from one time to the next."""
    middle_s = (times_s[1:] + times_s[:-1]) / 2
    return np.asarray(middle_s / times_s[-1] * slots, dtype=np.intp).clip(max=slots - 1)
