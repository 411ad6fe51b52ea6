"""`cosim place` with sectors, carriers and tables of sites, held against plain runs."""

import re
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, saved
from numpy.testing import assert_allclose
from pyproj import Geod
from test_place import place, road

import cosim
from cosim.plugins.code import Code
from cosim.scenario.job import prepare
from cosim.simulation.channels import all_stations_of, radio_of, surroundings_of
from cosim.simulation.simulator import clock_of
from cosim.studies.place.carriers import on_the_kept_carrier
from cosim.studies.place.offer import make_offer, new_rows
from cosim.studies.place.visits import follow, visits_of
from cosim.studies.place.workers import survey_of
from cosim.traffic.sources import open_traffic, period_stream
from scheduler.radio.channel import Channel
from scheduler.radio.membership import best_stations
from scheduler.radio.positions import Positions
from scheduler.radio.sinr import v2i_sinr_db

CASES = ROOT / "tests" / "cases"
NETWORK = pd.DataFrame(
    {
        "id": ["west-1", "west-2", "007"],
        "x": [-800, -800, -100],
        "y": [-40, -40, 60],
        "height_m": [20, 20, 31],
        "azimuth_deg": [80, 280, np.nan],
        "bandwidth_mhz": [20, 20, 10],
        "load": [0, 0.5, 0.25],
    }
)
CANDIDATES = pd.DataFrame(
    {
        "id": ["=roof", "007", "mast-e", "mast-w", "taken"],
        "x": [-1100, -500, 700, 700, -797],
        "y": [-40, 50, -40, -40, -40],
        "height_m": [12, 15, 27, 27, 40],
        "azimuth_deg": [np.nan, np.nan, 85, 275, np.nan],
    }
)
SHORT = {"demand.rate_mbps": 2, "duration_s": 128}


def surveyed(network, keys):
    """The survey of a network whose sites are all on offer, and the channel that a run has for it."""
    job = prepare(saved(road()), SHORT | {"cell.sites": str(saved(network, "network.csv"))} | keys, Code())
    with open_traffic(job.scenario) as traffic:
        periods = period_stream(job.scenario, traffic, [clock_of(job, traffic)], np.inf)
        visits = visits_of(job, follow(job.scenario, (period for _, period in periods)))
        surroundings, _ = surroundings_of(job.scenario, traffic)
        offer = make_offer(None, traffic.sites, needs_table=True)
        channel = Channel(radio_of(job), all_stations_of(job.scenario, traffic), surroundings)
        return survey_of(job, traffic, offer, visits, surroundings), channel


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"cell.sectors": 3, "cell.load": 0.2, "radio.v2i.path_loss": "uma"},
        {"cell.radius_m": 600, "cell.interferers_m": [[1500, 0]], "radio.v2i.path_loss": "umi"},
        {"cell.shared_band": False},
    ],
)
def test_the_estimate_has_the_stations_and_rates_of_a_run(keys):
    survey, channel = surveyed(NETWORK, keys | {"radio.v2i.rate": "shannon"})
    spots_m = survey.visits.spots_m
    station = best_stations(channel, spots_m)
    inside = np.flatnonzero(station >= 0)
    positions = Positions(spots_m[:, None], np.zeros(1), channel.stations.middle_m)
    sinr_db = v2i_sinr_db(channel, positions, station[inside], inside)
    cell, (rate_bps,) = survey.rates((0, 1), relays=False, stream_bps=np.zeros(1))
    assert len(inside) > 50 and cell[inside].tolist() == station[inside].tolist()
    assert_allclose(rate_bps[inside], channel.v2i_bps(station[inside], sinr_db)[:, 0], rtol=0.01)


@pytest.mark.slow
def test_the_estimate_finds_that_two_carriers_on_a_mast_carry_twice_as_much():
    def slowest_mbps(carriers_ghz):
        network = pd.DataFrame({"x": 0, "y": -40, "carrier_ghz": carriers_ghz})
        survey, _ = surveyed(network, {"demand.rate_mbps": 0, "radio.preset": "tr37885"})
        return survey.estimate((0,), relays=False).merit

    assert slowest_mbps([2.0, 2.01]) / slowest_mbps([2.0]) == pytest.approx(2, rel=0.15)


@pytest.mark.parametrize(("keys", "joins"), [({}, True), ({"radio.v2i.carrier_ghz": 3.5}, False)])
def test_a_new_site_joins_the_networks_commonest_band_unless_it_is_given_another(keys, joins):
    points_m = np.arange(6.0).reshape(3, 2)
    kept = replace(new_rows(points_m), carrier_ghz=np.array([0.8, 1.8, 1.8]), bandwidth_mhz=np.array([10.0, 15, 15]))
    candidates = replace(new_rows(points_m[:2]), carrier_ghz=np.array([np.nan, 2.6]))
    found = on_the_kept_carrier(candidates, kept, prepare("highway_3gpp", keys, Code()).scenario.radio)
    assert_allclose(found.carrier_ghz, [1.8 if joins else np.nan, 2.6])
    assert_allclose(found.bandwidth_mhz, [15 if joins else np.nan, np.nan])


def test_candidates_in_a_dense_line_are_not_one_mast():
    line_m = [[5.0 * step, -30] for step in range(20)]
    mast_m = [[500, -30], [503, -31], [500, -30]]
    offer = make_offer(None, new_rows(np.array(line_m + mast_m)), needs_table=False)
    assert offer.site_of_row.tolist() == [*range(20), 20, 20, 20]


def test_too_few_stations_for_the_kept_network_are_refused():
    keys = SHORT | {"cell.sites": str(saved(NETWORK, "network.csv"))}
    with pytest.raises(cosim.InputError, match="kept too, of which there are 2"):
        place(keys=keys, stations=1, keep_stations=True, jobs=1)


@pytest.mark.slow
def test_sites_are_added_to_a_real_network_and_keep_their_ids_heights_and_sectors():
    def add_a_site():
        keys = SHORT | {"cell.sites": str(saved(NETWORK, "network.csv"))}
        return place(keys=keys, candidates=CANDIDATES, stations=3, keep_stations=True, out="out", report=True)

    found = add_a_site()
    stations = found.stations
    assert stations.id.tolist() == ["west-1", "west-2", "007", "mast-e", "mast-w"]
    assert stations.kept.tolist() == [True, True, True, False, False]
    assert stations.height_m.tolist() == [20, 20, 31, 27, 27]
    assert_allclose(stations.azimuth_deg, [80, 280, np.nan, 85, 275])
    assert found.sentences()[0].startswith("With 3 sites") and "own 2 sites" in found.sentences()[-1]
    assert any("1 of the candidates stand on a site that is kept" in note for note in found.info["notes"])

    # The answer runs from anywhere, and an edited one keeps its table.
    answer = Path("out/noncoop.toml")
    answer.write_text(f"# Mine.\n{answer.read_text()}")
    assert add_a_site().info["answers"]["noncoop"]["file"] == "noncoop-2.toml"
    Path("network.csv").unlink()
    Path("out").rename("moved")
    summary = cosim.run("moved/noncoop.toml").summary
    assert summary.satisfied_pct[0] == found.answer("noncoop").satisfied_pct
    assert summary.vehicle_edge_mbps[0] == found.answer("noncoop").vehicle_edge_mbps


@pytest.mark.slow
def test_plain_candidates_become_sectors():
    keys = SHORT | {"cell.sectors": 3, "cell.radius_m": float("inf")}
    found = place(keys=keys, candidates=CANDIDATES[["x", "y"]][1:3], stations=2, out="out")
    assert found.stations.azimuth_deg.tolist() == [30, 150, 270] * 2
    assert len(tomllib.loads(Path("out/noncoop.toml").read_text())["cell"]["stations_m"]) == 2
    assert cosim.run("out/noncoop.toml").summary.satisfied_pct[0] == found.answer("noncoop").satisfied_pct


@pytest.mark.slow
def test_a_table_in_degrees_is_answered_by_one_in_degrees():
    def degrees(frame):
        return frame.assign(lon=10 + frame.x / 71_700, lat=50 + frame.y / 111_200).drop(columns=["x", "y"])

    keys = SHORT | {"cell.stations_lonlat": [[10.01, 50.001]], "cell.interferers_m": [[-900, 300]]}
    found = place(degrees(road()), keys, candidates=degrees(CANDIDATES[2:4]), stations=1, out="out")
    written = pd.read_csv("out/noncoop.sites.csv")
    assert_allclose(written[["lon", "lat"]], degrees(CANDIDATES[2:4])[["lon", "lat"]], atol=1e-6)
    assert_allclose(written.azimuth_deg, [85, 275], atol=0.02)
    edge_mbps = cosim.run("out/noncoop.toml").summary.vehicle_edge_mbps[0]
    assert edge_mbps == pytest.approx(found.answer("noncoop").vehicle_edge_mbps, rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("file", ["sites-whole-register/sites.csv", "sites-gis-format/sites.kml"])
def test_a_register_or_a_map_gives_its_two_sites_in_reach(file):
    found = place((CASES / file).with_name("cars.csv"), {}, candidates=CASES / file, stations=1)
    assert found.info["candidates"] == 2


@pytest.mark.slow
def test_the_note_names_the_true_origin_of_x_and_y():
    folder = CASES / "place-origin"
    found = place(folder / "cars.csv", {}, candidates=folder / "sites.csv", stations=1)
    origin = re.search(r"of longitude ([\d.]+), latitude ([\d.]+)\.", " ".join(found.info["notes"]))
    (station,) = found.stations.itertuples()
    azimuth_deg, _, distance_m = Geod(ellps="WGS84").inv(*map(float, origin.groups()), station.lon, station.lat)
    expected_m = distance_m * np.array([np.sin(np.radians(azimuth_deg)), np.cos(np.radians(azimuth_deg))])
    assert_allclose([station.x_m, station.y_m], expected_m, atol=1.5)
