"""A network-wide scheduler: oncoming vehicles carry data out to those that no station reaches.

python -m cosim --scenario highway_2way --set demand.rate_mbps=0.2 --schedulers noncoop,examples/ferry.py:ferry
"""

import numpy as np

from scheduler import Network, Transmissions, V2IRows, V2VRows, network_wide


@network_wide
def ferry(network: Network, ahead_s: float = 20.0) -> Transmissions:
    members, outside = np.flatnonzero(network.station_of >= 0), np.flatnonzero(network.station_of < 0)
    receiver = owner = members
    willing = members[network.can_relay[members]]
    if len(willing) and len(outside):
        # Fetch for each vehicle that is outside, through the member that will be nearest to it later.
        later_m = network.tracks_m([ahead_s])[:, 0]
        distance_m = np.linalg.norm(later_m[outside, None] - later_m[willing], axis=-1)
        meets = distance_m.min(axis=1) < 100
        receiver = np.append(members, willing[distance_m.argmin(axis=1)[meets]])
        owner = np.append(members, outside[meets])
    station = network.station_of[receiver]
    v2i = V2IRows(station=station, receiver=receiver, owner=owner, share=1 / np.bincount(station)[station])

    # Hand over the cargo of earlier periods where the link is good. Side by side in the band, none interfere.
    cargo = network.cargo
    near = network.v2v_snr_db(cargo.relay, cargo.owner, [network.period_s / 2])[:, 0] > 15
    share = 1 / max(near.sum(), 1)
    v2v = V2VRows(relay=cargo.relay[near], owner=cargo.owner[near], share=share, offset=np.arange(near.sum()) * share)
    return Transmissions(v2i=v2i, v2v=v2v)
