"""A network-wide scheduler: oncoming vehicles carry data out to those that no station reaches.

python -m cosim --scenario highway_2way --set demand.rate_mbps=0.2 --schedulers noncoop,examples/ferry.py:ferry
"""

import numpy as np

from scheduler import Network, Transmissions, V2IRows, V2VRows, network_wide

MEETING_M = 100.0
"""A relay that is predicted to come this near to a vehicle fetches for it."""
GOOD_LINK_DB = 15.0
"""Cargo is forwarded on links above this SNR."""


@network_wide
def ferry(network: Network, ahead_s: float = 20.0) -> Transmissions:
    """Serve all members, fetch for the vehicles outside that a member will meet in `ahead_s`, and forward cargo."""
    return Transmissions(v2i=station_rows(network, ahead_s), v2v=relay_rows(network))


def station_rows(network: Network, ahead_s: float) -> V2IRows:
    """Equal shares: one for each member, and one for each vehicle outside that has a relay."""
    members = np.flatnonzero(network.station_of >= 0)
    outside = np.flatnonzero(network.station_of < 0)
    willing = members[network.can_relay[members]]
    receiver = members
    owner = members
    if len(willing) and len(outside):
        # Fetch for each vehicle that is outside, through the member that will be nearest to it later.
        later_m = network.tracks_m([ahead_s])[:, 0]
        distance_m = np.linalg.norm(later_m[outside, None] - later_m[willing], axis=-1)  # [outside, willing]
        nearest = willing[distance_m.argmin(axis=1)]
        meets = distance_m.min(axis=1) < MEETING_M
        receiver = np.append(members, nearest[meets])
        owner = np.append(members, outside[meets])
    station = network.station_of[receiver]
    share = 1 / np.bincount(station)[station]
    return V2IRows(station=station, receiver=receiver, owner=owner, share=share)


def relay_rows(network: Network) -> V2VRows:
    """Forward the cargo of earlier periods where the link is good. Side by side in the band, no two links interfere."""
    cargo = network.cargo
    snr_db = network.v2v_snr_db(cargo.relay, cargo.owner, [network.period_s / 2])[:, 0]
    is_good = snr_db > GOOD_LINK_DB
    links = is_good.sum()
    share = 1 / max(links, 1)
    offset = np.arange(links) * share
    return V2VRows(relay=cargo.relay[is_good], owner=cargo.owner[is_good], share=share, offset=offset)
