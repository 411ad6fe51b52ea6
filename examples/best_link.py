"""A scheduler with feedback: each slot goes to those whose link is at its best, against their own usual one.

python -m cosim --scenario highway_3gpp --schedulers noncoop,reactive,examples/best_link.py:BestLink
"""

import numpy as np

from scheduler import Network, Now, Transmissions, V2IRows, network_wide

SLOTS = 16


@network_wide
class BestLink:
    """Serves, in equal shares, the members whose measured rate is at least their predicted one."""

    def __call__(self, network: Network) -> Transmissions:
        """The period's answer sets the slots, and is the prediction. This one predicts equal shares."""
        self.members = np.flatnonzero(network.station_of >= 0)
        self.station = network.station_of[self.members]
        self.usual_bps = network.v2i_bps(self.station, self.members, [network.period_s / 2])[:, 0]
        everyone = np.ones(len(self.members), dtype=bool)
        rows = [self.equally(everyone, slot) for slot in range(SLOTS)]
        return Transmissions(slots=SLOTS, v2i=V2IRows.joined(rows))

    def adjust(self, now: Now) -> Transmissions:
        """Called before each slot. Its rows are sent in place of the predicted ones."""
        is_good = now.v2i_bps(self.station, self.members) >= self.usual_bps
        return Transmissions(v2i=self.equally(is_good & now.present[self.members]))

    def equally(self, served: np.ndarray, slot: int = 0) -> V2IRows:
        """Rows that share each station's band equally among those of its members that are `served` [member]."""
        station = self.station[served]
        share = 1 / np.bincount(station)[station]
        return V2IRows(slot=slot, station=station, receiver=self.members[served], share=share)
