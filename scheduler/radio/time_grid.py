"""The times at which rates are sampled."""

import math

import numpy as np

from scheduler.arrays import Floats
from scheduler.radio.bands import Radio
from scheduler.radio.rates import RATES

# On this step, the bits between two oncoming cars are integrated to 0.06% over 8 s.
_STEP_S = 0.1
_MIN_STEPS = 40
# How much finer a rate that jumps, or a shadowed channel, is sampled.
_ROUGH = 5


def time_grid(period_s: float, radio: Radio, shadowed: bool = False) -> Floats:
    """Times from 0 to the period's end, close enough for integrals to be good to 0.1%."""
    steps = max(_MIN_STEPS, math.ceil(period_s / _STEP_S - 1e-9))
    if shadowed or not (RATES[radio.v2i.rate].smooth and RATES[radio.v2v.rate].smooth):
        steps *= _ROUGH
    return np.linspace(0.0, period_s, steps + 1)
