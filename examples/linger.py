"""A controller: vehicles whose stream has stalled slow down near the station, where data comes fastest.

python -m cosim --scenario highway_sparse --set demand.rate_mbps=8 --controller examples/linger.py:Linger

docs/control.md says what that gains, and what it costs.
"""

import math


class Linger:
    """Holds vehicles that have stalled to `speed_mps`, while they are `within_m` of the station at `station_m`."""

    def __init__(self, speed_mps=15.0, within_m=150.0, station_m=(0.0, -27.0)):
        self.speed_mps = speed_mps
        self.within_m = within_m
        self.station_m = station_m
        self.short_of_data = set()
        self.slowed = set()

    def observe(self, outcomes):
        """After each period: note who stalled under the first scheduler."""
        outcome = next(iter(outcomes.values()))
        self.short_of_data |= {name for name, stall_s in zip(outcome.ids, outcome.stall_s, strict=True) if stall_s}

    def __call__(self, traci, time_s):
        """Once a second: slow those down while they are near the station, and let them go afterwards."""
        if time_s % 1:
            return
        self.short_of_data &= set(traci.vehicle.getIDList())
        near = {
            name
            for name in self.short_of_data
            if math.dist(traci.vehicle.getPosition(name), self.station_m) < self.within_m
        }
        for name in sorted(near - self.slowed):
            traci.vehicle.setSpeed(name, self.speed_mps)
        gone_past = (self.slowed & self.short_of_data) - near
        for name in sorted(gone_past):
            traci.vehicle.setSpeed(name, -1)  # Back to the driver.
        self.slowed = near
