"""Blockage, users' own path losses and partial fleets, in whole runs."""

from pathlib import Path

import numpy as np
import pytest
from helpers import ON_TRACE, SHORT, TRACE, cli, replay, saved, steady_traffic
from numpy.testing import assert_allclose
from pandas import concat, read_csv

import cosim
from cosim.results.columns import GAPS
from scheduler import Problem, Schedule
from scheduler.needs import declare

STANDARD = {"radio__preset": "tr37885", "fleet__equipped_share": 0.8, "fleet__relay_share": 0.7}
ALL = ["noncoop", "irrs", "msrs", "delivery_aware", "planned", "hindsight"]


def problems_of(source, **keys):
    seen = []
    replay(source, [lambda problem: seen.append(problem) or Schedule()], **keys)
    return seen


def test_the_gaps_add_up_and_blockage_costs_bits():
    run = replay(schedulers=ALL, gps__position_sigma_m=3, **STANDARD)
    assert (run.periods[list(GAPS)].sum(axis=1) == run.periods.realized_bits - run.periods.predicted_bits).all()
    assert run.scenario["cell"]["height_m"] == 33.5
    blocked, clear = (replay(schedulers=["hindsight"], radio__v2v__vehicle_blockage=on).summary for on in (True, False))
    assert blocked.realized_bits[0] < clear.realized_bits[0]


@pytest.mark.parametrize(
    "keys",
    [
        {"radio__v2v__vehicle_blockage": True},
        STANDARD
        | {
            "radio__v2i__shadowing_sigma_db": 0,
            "radio__v2v__shadowing_sigma_db": 0,
            "cell__interferers_m": [],
            "radio__v2i__excess_loss_db": 45,
        },
    ],
)
def test_shifting_and_turning_the_scene_changes_no_result(keys):
    plain = read_csv(TRACE).set_axis(["time", "id", "x", "y", "speed", "heading"], axis=1)
    plain["type"] = np.where(plain.id.str.endswith(("3", "7")), "Lorry", "car")
    turn, shift = np.exp(1j * np.radians(57)), 4e5 + 5e6j
    place, station = (plain.x + 1j * plain.y) * turn + shift, -27j * turn + shift
    turned = plain.assign(x=np.real(place), y=np.imag(place), heading=plain.heading - 57)
    expected = replay(saved(plain), ALL, **keys).summary
    found = replay(saved(turned), ALL, cell__stations_m=[[station.real, station.imag]], **keys).summary
    assert expected.gain_pct[2] > 1
    bits = ["predicted_bits", "realized_bits"]
    # A planner stops within a gap of its optimum, so rounding may give it another plan.
    for rows, rtol in ((found.scheduler != "planned", 1e-4), (found.scheduler == "planned", 2e-3)):
        assert_allclose(found[bits][rows], expected[bits][rows], rtol=rtol)


def test_sizes_come_from_sumo_or_the_trace_and_a_standing_vehicle_keeps_its_heading():
    (live,) = problems_of("highway_2way", **SHORT | {"duration_s": 8, "traffic.truck_share": 0.5})
    assert set(map(tuple, live.size_m)) == {(5, 1.8, 1.6), (12, 2.4, 3)}
    frame = steady_traffic(("a", "b", "c"), until_s=24)[["time", "id", "x", "y"]]
    frame = frame.assign(type=frame.id.map({"a": "Bus", "b": "car", "c": "x"}), length=frame.id.map({"c": 9}))
    frame["x"] = frame.x.where(frame.time <= 4).groupby(frame.id).ffill()
    (parked,) = problems_of(saved(frame), start_s=16)
    assert parked.size_m.tolist() == [[13, 2.6, 3], [5, 2, 1.6], [9, 2.6, 3]]
    assert parked.heading_deg.tolist() == [90, 270, 90]


def test_an_unequipped_vehicle_blocks_until_its_track_ends():
    def realized(frame):
        keys = {
            "fleet__equipped_share": 0.6,
            "radio__v2v__vehicle_blockage": True,
            "radio__v2v__blocks": 1,
            "duration_s": 8,
        }
        return replay(saved(frame), [lambda problem: Schedule([(0, 1)])], **keys).periods.iloc[0]

    crowd = steady_traffic(tuple("abcdefghijkl"), until_s=8).assign(x=0.0, speed=0.0, y=200)
    (problem,) = problems_of(saved(crowd), fleet__equipped_share=0.6)
    names = (*problem.ids[:2], next(name for name in "abcdefghijkl" if name not in problem.ids))
    row = concat(
        crowd[crowd.id == name].assign(x=x_m, y=0, heading=90) for name, x_m in zip(names, (0, 400, 200), strict=True)
    )
    clear, leaving, staying = (realized(row[(row.id != names[2]) | (row.time < until_s)]) for until_s in (0, 4, 9))
    assert staying.vehicles == 2
    assert staying.predicted_bits == leaving.predicted_bits < clear.predicted_bits
    assert leaving.gap_departure_bits == pytest.approx(
        (clear.realized_bits - staying.realized_bits) * 4.25 / 8, rel=1e-3
    )


def test_raising_a_share_only_adds_vehicles():
    def fleet(equipped, willing):
        problem = problems_of(
            "highway_2way",
            traffic__kind="drops",
            traffic__vehicles=1000,
            duration_s=8,
            fleet__equipped_share=equipped,
            fleet__relay_share=willing,
        )[0]
        assert problem.n_vehicles + len(problem.others_tracks_m) == 1000
        return set(problem.ids), set(np.array(problem.ids)[problem.can_relay])

    (few, few_willing), (more, more_willing) = fleet(0.4, 0.25), fleet(0.8, 0.5)
    assert few < more
    assert few_willing < more_willing
    assert_allclose([len(few), len(few_willing), len(more), len(more_willing)], [400, 100, 800, 400], atol=45)
    with pytest.raises(cosim.RunError, match="not willing to relay"):
        replay(schedulers=[lambda problem: Schedule([(0, 1)])], fleet__relay_share=0)


LOSSES = """
import numpy as np

def macro(from_m, to_m):
    assert np.all(from_m[..., 2] == 21.5) and np.all(to_m[..., 2] == 1.5)
    return 128.1 + 37.6 * np.log10(np.linalg.norm(to_m - from_m, axis=-1) / 1000)

def dsrc(from_m, to_m):
    assert np.all(from_m[..., 2] == 1.6)
    return 43.9 + 27.5 * np.log10(np.linalg.norm(to_m - from_m, axis=-1))
"""


@pytest.mark.slow
def test_own_losses_that_copy_the_built_in_ones_give_their_result():
    Path("mine.py").write_text(LOSSES)
    options = [*ON_TRACE, "--set", "cell.height_m=20", "--set", "cell.interferers_m=[[900,0]]", "--no-report"]
    own = ["--v2i-loss", "mine.py:macro", "--v2v-loss", "mine.py:dsrc"]
    cli(*options, *own, "--out", "run")
    cli("sweep", *options, *own, "--seeds", 1, "--out", "sweep")
    cli(*options, "--out", "plain")
    assert cosim.load("sweep").runs.realized_bits.tolist() == cosim.load("run").summary.realized_bits.tolist()
    assert_allclose(cosim.load("run").summary.realized_bits, cosim.load("plain").summary.realized_bits, rtol=1e-5)
    assert "pass --v2i-loss FILE.py:macro" in cli("--scenario", "run/scenario.toml", status=2).stderr
    cli("check", "--scenario", "run/scenario.toml", *own)


@pytest.mark.parametrize(
    ("loss", "message"),
    [
        (
            lambda a, b: 1 / 0,
            r"(?s)^the path loss '<lambda>' failed, in period 0 .*test_standard_radio.py.*ZeroDivision",
        ),
        (lambda a, b: 80.0, r"^the V2V loss returned shape \(\) for positions"),
        (lambda a, b: a[..., 0] * np.nan, "^the V2V loss is nan dB from .* must be finite"),
        (lambda a, b: 80 + (a - b)[..., 0] / 100, "^the V2V loss must be the same both ways"),
        (lambda a, b: 80 + np.random.normal(0, 3, a.shape[:-1]), r"two answers .* radio\.v2v\.shadowing_sigma_db"),
        (lambda a, b: 80 + np.random.default_rng(0).normal(0, 3, a.shape[:-1]), "two answers"),
        (lambda a, b: "far", "^the V2V loss returned a str"),
    ],
)
def test_a_faulty_loss_is_named_and_not_the_scheduler(loss, message):
    with pytest.raises(cosim.RunError, match=message):
        cosim.run(TRACE, overrides={"cell.stations_m": [[0, -27]]}, v2v_loss=loss)


def test_a_vehicle_that_is_served_directly_gets_exactly_its_bits_of_no_relaying():
    """Stepped rates give bits that end in a half, which two ways of adding up would round differently."""
    keys = {"traffic.kind": "drops", "traffic.vehicles": 64, "duration_s": 160, "radio.v2i.shadowing_sigma_db": 0}
    rows = cosim.run("highway_3gpp", overrides=keys, schedulers=["noncoop"]).vehicles
    assert rows.realized_bits.tolist() == rows.noncoop_bits.tolist()


def test_the_drawn_share_of_blocked_links_is_the_standards():
    ids = [f"{side}{n:02}" for side in "ab" for n in range(60)]
    rows = steady_traffic(ids, step_s=8, until_s=8)
    rows = rows.assign(x=np.where(rows.id < "b", 0.0, 200.0), y=0.0, speed=0.0)

    @declare(true_scene=True)
    def truth(problem):
        snr_db.append(problem.v2v_snr_db(np.arange(60)[:, None], np.arange(60, 120))[..., 0])
        return Schedule()

    snr_db = []
    keys = {"radio__preset": "tr37885", "radio__v2v__shadowing_sigma_db": 0, "traffic__position_unit": "m"}
    replay(saved(rows), [truth], **keys)
    loss_db = snr_db[0].max() - snr_db[0]
    assert np.unique(loss_db.round(3)).tolist() == [0, 5]
    assert (loss_db > 1).mean() == pytest.approx(1 - 0.7034, abs=0.025)


def test_trams_and_vans_are_high_and_a_parked_car_faces_as_its_neighbour_does():
    frame = steady_traffic(("a", "b", "c", "d"))[["time", "id", "x", "y"]]
    frame["type"] = frame.id.map({"a": "Tram", "b": "delivery_van", "c": "advanced", "d": "car"})
    frame.loc[frame.id == "d", "x"] = 300.0
    problem = problems_of(saved(frame))[0]
    assert problem.size_m[:, 2].tolist() == [3, 3, 1.6, 1.6]
    assert problem.heading_deg.tolist() == [90, 270, 90, 270]
    by_hand = Problem.from_snapshot([[0, 0], [9, 9], [500, 0]], [[0, 0], [-3, 3], [9, 0]])
    assert by_hand.heading_deg.tolist() == [315, 315, 90]
