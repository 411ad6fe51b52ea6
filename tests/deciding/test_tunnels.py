"""Which positions are underground."""

import pickle

import numpy as np
import pytest
import shapely

from scheduler.radio.tunnels import REACH_M, Tunnels

TUNNEL = [(0, 0), (100, 0)]


def test_a_road_that_crosses_or_follows_a_tunnel_stays_on_the_surface():
    crossing = np.linspace((50, -30), (50, 30), 61)
    above = np.linspace((70, 0), (90, 0), 21)
    tunnels = Tunnels([TUNNEL], [crossing, above, [(100, 0), (200, 0)]])
    assert not tunnels.is_underground(np.concatenate([crossing, above])).any()
    places_m = [[(20, 1), (49, 0), (99, 0)], [(101, 0), (20, 11), (np.nan, 0)]]
    assert tunnels.is_underground(places_m).tolist() == [[True] * 3, [False] * 3]
    assert tunnels.is_underground(np.zeros((0, 3, 2))).shape == (0, 3)


def test_random_positions_agree_with_shapely():
    draw = np.random.default_rng(2)
    below_m, above_m = 5e6 + draw.uniform(0, 300, (2, 5, 4, 2))
    places_m = 5e6 + draw.uniform(0, 300, (5000, 2))
    to_tunnel_m = shapely.distance(shapely.points(places_m), shapely.multilinestrings(below_m))
    to_surface_m = shapely.distance(shapely.points(places_m), shapely.multilinestrings(above_m))
    expected = (to_tunnel_m < to_surface_m) & (to_tunnel_m <= REACH_M)
    is_clear = np.abs(to_tunnel_m - to_surface_m) > 0.05
    found = Tunnels(below_m, above_m).is_underground(places_m)
    assert (found == expected)[is_clear].all() and 0.1 < expected.mean() < 0.9


def test_tunnels_cannot_be_changed():
    tunnels = pickle.loads(pickle.dumps(Tunnels([TUNNEL])))
    assert tunnels.is_underground((5, 0))
    with pytest.raises(AttributeError):
        tunnels.underground_m = None
    with pytest.raises(ValueError, match="WRITEABLE"):
        tunnels.underground_m.flags.writeable = True
