"""Lines against outlines, and what a building does to a link."""

import copy
import pickle

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose

from scheduler import Buildings, Network, Radio
from scheduler.radio.outlines import crossings, index_outlines

BOX = [(10, -5), (30, -5), (30, 5), (10, 5)]
HORSESHOE = [(10, -5), (40, -5), (40, 5), (30, 5), (30, -2), (20, -2), (20, 5), (10, 5)]


def crossed(outlines, from_m, to_m, height_m=15.0):
    first = np.cumsum([0, *map(len, outlines)])
    index = index_outlines(np.concatenate(outlines).astype(float), first, np.full(len(outlines), height_m))
    return crossings(index, np.reshape(from_m, (-1, 3)), np.reshape(to_m, (-1, 3)))


@pytest.mark.parametrize(
    ("outline", "from_m", "to_m", "walls", "inside_m"),
    [
        (BOX, (0, 0, 1), (50, 0, 1), 2, 20),
        (BOX[::-1], (50, 0, 1), (0, 0, 1), 2, 20),
        (HORSESHOE, (0, 0, 1), (50, 0, 1), 4, 20),
        (BOX, (0, 6, 1), (50, 6, 1), 0, 0),
        (BOX, (0, 0, 1), (9, 0, 1), 0, 0),
        (BOX, (25, 0, 1), (50, 0, 1), 1, 5),  # A vehicle inside.
        (BOX, (12, 0, 1), (28, 0, 1), 0, 16),
        (BOX, (0, 0, 30), (40, 0, 0), 1, 10),  # In through the roof at x = 20.
        (BOX, (0, 0, 30), (100, 0, 0), 0, 0),
        (BOX, (20, 0, 25), (120, 0, 1), 0, 0),  # A station on the roof.
        (BOX, (0, -10, 1), (40, 10, 1), 2, 500**0.5),  # Through two corners.
        (BOX, (0, -5, 1), (20, 15, 1), 0, 0),  # It touches one.
    ],
)
def test_cases_worked_out_by_hand(outline, from_m, to_m, walls, inside_m):
    found = crossed([outline], from_m, to_m)
    assert (found.walls[0], found.inside_m[0]) == pytest.approx((walls, inside_m), abs=1e-6)
    assert (found.tallest_m[0] > 0) == (inside_m > 0)


def test_random_lines_agree_with_shapely():
    draw, outlines = np.random.default_rng(1), []
    for middle in draw.uniform(0, 600, (120, 2)):
        corners = np.exp(1j * np.linspace(0, 6, count := draw.integers(4, 10))) * draw.uniform(4, 40, count)
        outlines.append(5e5 + middle + np.stack([corners.real, corners.imag], axis=1))
    ends_m = 5e5 + draw.uniform(-100, 700, (400, 2, 2))
    ends_m[:40, 1, 0], ends_m[40:80, 1, 1] = ends_m[:40, 0, 0], ends_m[40:80, 0, 1]
    found = crossed(outlines, *(np.pad(ends_m[:, end], ((0, 0), (0, 1)), constant_values=1.5) for end in (0, 1)))
    lines, shapes = shapely.linestrings(ends_m)[:, None], np.array([shapely.Polygon(one) for one in outlines])
    assert_allclose(found.inside_m, shapely.length(shapely.intersection(lines, shapes)).sum(axis=1), atol=0.01)
    walls = shapely.get_num_coordinates(shapely.intersection(lines, shapely.boundary(shapes))).sum(axis=1)
    assert (found.walls == walls).all() and 0.5 < np.mean(walls > 0) < 1


def network(position_m, preset="tr37885_urban", outlines=(BOX,), velocity_mps=0, **more):
    buildings = Buildings(outlines, 40) if outlines else None
    velocity_mps = np.zeros(np.shape(position_m)) + velocity_mps
    more.setdefault("stations_m", [(0, 50)])
    return Network.from_snapshot(position_m, velocity_mps, radio=Radio.preset(preset), buildings=buildings, **more)


def test_a_blocked_link_takes_the_nlos_law_and_no_loss_from_vehicles():
    snr_db = network([(0, 0), (100, 0), (1000, 0)]).v2v_snr_db([0, 0], [1, 2], [0.0])[:, 0]
    clear_db = network([(0, 0), (1, 0)], outlines=()).v2v_snr_db([0], [1], [0.0])[0, 0]
    log_ghz = np.log10(Radio.preset("tr37885_urban").v2v.carrier_ghz)
    expected_db = 36.85 + 30 * np.array([2, 3]) + 18.9 * log_ghz - (38.77 + 18.2 * log_ghz)
    assert_allclose(clear_db - snr_db, expected_db, atol=1e-3)


def test_other_laws_lose_by_walls_and_metres():
    clear, blocked = (network([(0, 0), (100, 0)], "nominal", own).v2v_snr_db([0], [1], [0.0]) for own in ((), (BOX,)))
    assert_allclose(clear - blocked, 2 * 9 + 20 * 0.4, atol=1e-3)


def test_a_passing_vehicle_is_blocked_for_just_the_time_that_it_is_behind():
    times_s = np.arange(0, 8, 0.05) + 0.01
    cars = {"position_m": [(0, 0), (50, -60)], "preset": "nominal", "velocity_mps": [(0, 0), (0, 20)]}
    clear, blocked = (network(outlines=own, **cars).v2v_snr_db([0], [1], times_s)[0] for own in ((), (BOX,)))
    assert ((clear - blocked > 1) == (np.abs(20 * times_s - 60) < 25)).all()


def test_buildings_choose_the_station_and_shield_from_the_others():
    aside = np.add(BOX, (0, 500))  # With no building at all, the line of sight would be by chance.
    clear, blocked = (network([(50, 0)], outlines=[own], stations_m=[(0, 0), (150, 0)]) for own in (aside, BOX))
    assert (clear.station_of[0], blocked.station_of[0]) == (0, 1)
    assert blocked.v2i_bps([1], [0], [0.0]) > 2 * clear.v2i_bps([1], [0], [0.0])


def test_lines_through_courtyards_agree_with_shapely():
    block = shapely.Polygon(
        [(0, 0), (100, 0), (100, 60), (0, 60)], [[(10, 10), (40, 10), (40, 50), (10, 50)], [(60, 9), (90, 9), (70, 50)]]
    )
    holes_m = [[], [ring.coords for ring in block.interiors]]
    buildings = Buildings([np.add(BOX, 500), block.exterior.coords], holes_m=holes_m)
    ends_m = np.random.default_rng(3).uniform(-20, 120, (300, 2, 2))
    lines = shapely.linestrings(ends_m)
    walls = shapely.get_num_coordinates(shapely.intersection(lines, block.boundary))
    expected_db = 9 * walls + 0.4 * shapely.length(shapely.intersection(lines, block))
    antennas_m = np.dstack([ends_m, np.ones((300, 2))])
    loss_db = buildings.in_the_way(antennas_m[:, :1], antennas_m[:, 1:], step_s=1, as_walls=True)
    assert_allclose(loss_db[:, 0], expected_db, atol=1e-6)
    assert buildings.roof_m(np.array([(5.0, 5.0), (20.0, 20.0)])).tolist() == [15, 0]


@pytest.mark.parametrize("copied", [lambda same: same, copy.deepcopy, lambda one: pickle.loads(pickle.dumps(one))])
def test_buildings_cannot_be_changed(copied):
    buildings = copied(Buildings([BOX], holes_m=[[[(12, 0), (14, 0), (14, 2)]]]))
    for array in (buildings.height_m, buildings.outlines_m[0], buildings.holes_m[0][0]):
        for reached in (array, array.base):
            with pytest.raises(ValueError, match="WRITEABLE"):
                reached.flags.writeable = True
    for name in ("height_m", "outlines_m", "holes_m", "in_the_way"):
        with pytest.raises(AttributeError):
            setattr(buildings, name, None)
