"""What `reactive` remembers of each vehicle, from slot to slot and from period to period."""

import numpy as np

from scheduler.arrays import Floats
from scheduler.network import Network, Now
from scheduler.radio.stations import OUTSIDE


class Memory:
    """The arrays are [vehicle], in the order of the current period. A vehicle that misses a period starts afresh.

    Parameters
    ----------
    window_s : float
        The time constant of the mean rates, in seconds.

    Attributes
    ----------
    mean_bps : array
        The mean of its rate. NaN until its endless demand is first served.
    age_s : array
        For how long it has been seen.
    stall_s : array
        For how long its stream has stalled.
    on_carrier_s : array
        The time since it last changed its carrier. Infinite if it never has.
    wish_s : array
        For how long another carrier has been better for it, without a break.
    """

    def __init__(self, window_s: float) -> None:
        self.window_s = window_s
        self.mean_bps: Floats = np.zeros(0)
        self.age_s: Floats = np.zeros(0)
        self.stall_s: Floats = np.zeros(0)
        self.on_carrier_s: Floats = np.zeros(0)
        self.wish_s: Floats = np.zeros(0)
        self._last_buffered_s: Floats = np.zeros(0)
        self._row_of: dict[str, int] = {}
        self._last_slot_s = 0.0

    def begin_period(self, network: Network) -> None:
        """Put the arrays in the order of this period's vehicles."""
        # A newcomer reads the entry that is appended to each array.
        old_row = np.array([self._row_of.get(name, -1) for name in network.ids], dtype=np.intp)
        self.mean_bps = np.append(self.mean_bps, np.nan)[old_row]
        self.age_s = np.append(self.age_s, 0.0)[old_row]
        self.stall_s = np.append(self.stall_s, 0.0)[old_row]
        self.on_carrier_s = np.append(self.on_carrier_s, np.inf)[old_row]
        self.wish_s = np.append(self.wish_s, 0.0)[old_row]
        self._last_buffered_s = np.append(self._last_buffered_s, np.inf)[old_row]
        self._row_of = {name: row for row, name in enumerate(network.ids)}

    def begin_slot(self, network: Network, now: Now, slot_s: float) -> None:
        """Note what the slot before has brought. That slot may have had another length, in the period before."""
        last_slot_s = self._last_slot_s or slot_s
        newest_weight = min(last_slot_s / self.window_s, 1.0)
        self.mean_bps += newest_weight * (now.received_bits / last_slot_s - self.mean_bps)
        self.age_s += last_slot_s
        self.on_carrier_s += last_slot_s

        # A stream has stalled for as much of the slot as neither its buffer nor what arrived has covered.
        streams = np.flatnonzero(network.demand.rate_bps > 0)
        if network.demand_area != "road":
            streams = streams[network.station_of[streams] != OUTSIDE]
        arrived_s = now.received_bits[streams] / network.demand.rate_bps[streams]
        self.stall_s[streams] += (last_slot_s - self._last_buffered_s[streams] - arrived_s).clip(min=0)
        self._last_buffered_s = now.buffered_s.copy()
        self._last_slot_s = slot_s
