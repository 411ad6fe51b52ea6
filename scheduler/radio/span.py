"""The weights that turn sampled rates into bits, for a link that is up during only part of the period."""

from typing import NamedTuple

import numpy as np

from scheduler.arrays import Floats, Indices


class Span(NamedTuple):
    """Trapezoid weights [..., time] for the part of each time step in which a link is up."""

    weight_s: Floats
    """Each sample's weight in the total."""
    ahead_s: Floats
    """The part of that which comes from the step after the sample."""

    @classmethod
    def between(cls, times_s: Floats, start_s: float, end_s: Floats | float) -> "Span":
        step_s = np.diff(times_s)
        low = np.clip((start_s - times_s[:-1]) / step_s, 0, 1)
        high = np.clip((np.asarray(end_s)[..., None] - times_s[:-1]) / step_s, low, 1)
        up_s, middle = (high - low) * step_s, (high + low) / 2
        ahead_s, behind_s = np.zeros((2, *up_s.shape[:-1], len(times_s)))
        ahead_s[..., :-1], behind_s[..., 1:] = up_s * (1 - middle), up_s * middle
        return cls(ahead_s + behind_s, ahead_s)

    def total_bits(self, rate_bps: Floats) -> Floats:
        """Bits [link] from rates [link, time]: paper, eq. (11), by the trapezoid rule."""
        bits: Floats = np.einsum("...t,...t->...", rate_bps, self.weight_s)
        return bits

    def step_bits(self, start_bps: Floats, end_bps: Floats) -> Floats:
        """Bits [link, step] from the rates [link, step] at each time step's start and end."""
        return start_bps * self.ahead_s[..., :-1] + end_bps * (self.weight_s - self.ahead_s)[..., 1:]

    def slot_bits(self, rate_bps: Floats, slot_of_step: Indices) -> Floats:
        """Bits [link, slot] from rates [link, time]."""
        first_steps = np.flatnonzero(np.diff(slot_of_step, prepend=-1))
        if self.weight_s.ndim > 1:
            return np.add.reduceat(self.step_bits(rate_bps[:, :-1], rate_bps[:, 1:]), first_steps, axis=1)
        steps, weight_s = np.arange(len(slot_of_step)), np.zeros((len(self.weight_s), len(first_steps)), rate_bps.dtype)
        weight_s[steps, slot_of_step] = self.ahead_s[:-1]
        weight_s[steps + 1, slot_of_step] += (self.weight_s - self.ahead_s)[1:]
        return rate_bps @ weight_s

    def running_bits(self, rate_bps: Floats) -> Floats:
        """Bits [link, time] carried by each time."""
        return np.cumsum(rate_bps * self.weight_s, axis=-1) - rate_bps * self.ahead_s
