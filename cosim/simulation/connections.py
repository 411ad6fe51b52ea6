"""Each vehicle's last station, from one period to the next."""

from cosim.traffic.periods.period import Period
from scheduler.radio.handover import Connections
from scheduler.radio.stations import OUTSIDE

LONGEST_ABSENCE_S = 300.0
"""A vehicle may miss snapshots for this long, through lost samples or a teleport, and still have its state."""


class LastStations:
    """One scheduler's connections between two periods. They are kept by id, also while a vehicle is outside."""

    def __init__(self) -> None:
        self._connected: dict[str, tuple[int, float]] = {}
        """Each vehicle's last station, and the traffic time at which its last handover is over."""
        self._seen_s: dict[str, float] = {}

    def at(self, period: Period) -> Connections:
        """The connections of the period's vehicles at its snapshot."""
        connections = Connections.none(len(period.ids))
        for row, name in enumerate(period.ids):
            if name in self._connected:
                station, ready_at_s = self._connected[name]
                connections.station[row] = station
                connections.ready_s[row] = ready_at_s - period.time_s
        return connections

    def keep(self, period: Period, connections: Connections) -> None:
        """Remember those at the period's end, and forget the vehicles that have long left the traffic."""
        ready_at_s = (period.time_s + connections.ready_s).tolist()
        for name, station, own_s in zip(period.ids, connections.station.tolist(), ready_at_s, strict=True):
            if station != OUTSIDE:
                self._connected[name] = (station, own_s)
        for name in long_absent(self._seen_s, period):
            self._connected.pop(name, None)


def long_absent(seen_s: dict[str, float], period: Period) -> list[str]:
    """Bring the times at which vehicles were last in the traffic up to date, and take out those that are long gone."""
    seen_s.update(dict.fromkeys(period.on_road, period.time_s))
    gone = [name for name, last_s in seen_s.items() if period.time_s - last_s > LONGEST_ABSENCE_S]
    for name in gone:
        del seen_s[name]
    return gone
