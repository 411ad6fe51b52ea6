"""The map of the SINR, against the SINR that is worked out at each place."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from scheduler import Radio, Stations
from scheduler.radio import sinr_map
from scheduler.radio.channel import Channel
from scheduler.radio.membership import best_stations
from scheduler.radio.positions import Positions
from scheduler.radio.sectors import in_sectors
from scheduler.radio.shadowing import Draws
from scheduler.radio.sinr import v2i_sinr_db
from scheduler.radio.sinr_map import SinrMap

TIMES_S = np.linspace(0, 8, 161)
VEHICLES = np.arange(300)


def driving(sectors=1, draws=None):
    """A channel of three masts, vehicles that drive past them in any direction, and the station of each."""
    stations = in_sectors(Stations.of([[-1732, -47], [0, -47], [1732, -47]]), sectors)
    channel = Channel(Radio(), stations)
    draw = np.random.default_rng(5)
    starts_m = draw.uniform([-2000, -20], [2000, 20], (len(VEHICLES), 1, 2))
    velocity_mps = draw.uniform([-30, -3], [30, 3], (len(VEHICLES), 1, 2))
    positions = Positions(starts_m + velocity_mps * TIMES_S[:, None], TIMES_S, stations.middle_m)
    return channel.drawn(draws), positions, best_stations(channel, starts_m[:, 0])


@pytest.mark.parametrize("sectors", [1, 3])
@pytest.mark.parametrize("draws", [None, Draws(1, ids=())], ids=["mean", "drawn"])
def test_the_bits_are_those_of_the_exact_sinr(sectors, draws):
    channel, positions, station = driving(sectors, draws)
    read = channel.v2i_step_bps(station, SinrMap(channel).sinr_db(positions, station, VEHICLES, None)).sum(axis=1)
    exact = channel.v2i_step_bps(station, v2i_sinr_db(channel, positions, station, VEHICLES)).sum(axis=1)
    assert_allclose(read.sum(), exact.sum(), rtol=1e-3)
    # Shadowing is a random map with points of its own. This one reads the same draw, smoothed over 2 m.
    assert np.percentile(np.abs(read / exact - 1), 100 if draws is None else 95) < 0.02


def test_the_mean_sinr_is_kept_at_every_place():
    channel, positions, station = driving()
    read_db = SinrMap(channel).sinr_db(positions, station, VEHICLES, None)
    assert_allclose(read_db, v2i_sinr_db(channel, positions, station, VEHICLES), atol=0.02)


def test_shadowing_keeps_its_spread():
    channel, positions, station = driving(draws=Draws(1, ids=()))
    mean_db = v2i_sinr_db(channel.drawn(None), positions, station, VEHICLES)
    read_db = SinrMap(channel).sinr_db(positions, station, VEHICLES, None)
    exact_db = v2i_sinr_db(channel, positions, station, VEHICLES)
    assert_allclose(np.std(read_db - mean_db), np.std(exact_db - mean_db), rtol=0.02)


def test_what_was_read_before_changes_nothing(monkeypatch):
    channel, positions, station = driving(3, Draws(1, ids=()))
    at_once_db = SinrMap(channel).sinr_db(positions, station, VEHICLES, None)
    monkeypatch.setattr(sinr_map, "MOST_TILES", 6000)
    monkeypatch.setattr(sinr_map, "_SAMPLES_AT_ONCE", 3000)
    forgetful = SinrMap(channel)
    for first in (140, 0, 70, 65):
        samples = np.broadcast_to(first + np.arange(20), (len(VEHICLES), 20))
        read_db = forgetful.sinr_db(positions, station[::-1], VEHICLES[::-1], samples)
        assert_array_equal(read_db[::-1], at_once_db[:, first : first + 20])


def test_a_place_beyond_the_lattice_has_no_signal():
    channel, _, _ = driving()
    far = Positions(np.array([[[1e9, -1e9]]]), np.zeros(1), channel.stations.middle_m)
    assert SinrMap(channel).sinr_db(far, np.array([0]), np.array([0]), None) < -100
