"""A scheduler with feedback: each slot goes to those whose link is at its best, against their own usual one.

python -m cosim --scenario highway_3gpp --schedulers noncoop,reactive,examples/best_link.py:BestLink
"""

import numpy as np

from scheduler import Network, Now, Transmissions, V2IRows, network_wide


@network_wide
class BestLink:
    def __call__(self, network: Network) -> Transmissions:
        """The period's answer sets the slots, and is the prediction. This one predicts equal shares."""
        self.members = np.flatnonzero(network.station_of >= 0)
        self.station = network.station_of[self.members]
        self.usual_bps = network.v2i_bps(self.station, self.members, [network.period_s / 2])[:, 0]
        rows = [self.equally(np.ones(len(self.members), dtype=bool), slot) for slot in range(16)]
        return Transmissions(slots=16, v2i=V2IRows.joined(rows))

    def adjust(self, now: Now) -> Transmissions:
        is_good = now.v2i_bps(self.station, self.members) >= self.usual_bps
        return Transmissions(v2i=self.equally(is_good & now.present[self.members]))

    def equally(self, served: np.ndarray, slot: int = 0) -> V2IRows:
        station = self.station[served]
        share = 1 / np.bincount(station)[station]
        return V2IRows(slot=slot, station=station, receiver=self.members[served], share=share)
