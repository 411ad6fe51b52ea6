"""Membership, track ends and causality, on small traces."""

import numpy as np
import pytest
from helpers import TRACE, replay, saved, steady_traffic
from numpy.testing import assert_allclose
from pandas import concat, read_csv
from pandas.testing import assert_frame_equal

import cosim
from scheduler import Schedule


def bits(run, vehicle, period=0):
    return run.vehicles.query("vehicle == @vehicle and period == @period").realized_bits.iloc[0]


def test_one_missing_sample_is_bridged():
    traffic = steady_traffic()
    holed = traffic.query("not (id == 'a' and time == 3) and not (id == 'b' and time == 16) and time != 8")
    assert_allclose(
        replay(saved(holed)).vehicles.realized_bits, replay(saved(traffic)).vehicles.realized_bits, rtol=1e-7
    )


def test_a_gap_or_a_jump_ends_the_track():
    traffic = steady_traffic()
    ended = bits(replay(saved(traffic.query("id != 'a' or time <= 3"))), "a")
    assert 0 < ended < bits(replay(saved(traffic)), "a") / 2
    gapped = replay(saved(traffic.query("id != 'a' or time <= 3 or time >= 4.5")))
    jumped = replay(saved(traffic.assign(y=traffic.y + 70 * ((traffic.id == "a") & (traffic.time > 3)))))
    assert bits(gapped, "a") == bits(jumped, "a") == ended
    assert bits(gapped, "a", period=1) > 0


def test_extrapolation_continues_a_track_but_not_its_last_lane_change():
    traffic = steady_traffic(step_s=0.1)
    cut = traffic.query("id != 'a' or time <= 3").copy()
    cut.loc[(cut.id == "a") & (cut.time == 3), "y"] -= 4
    run = replay(saved(cut), traffic__track_end="extrapolate", duration_s=8)
    assert bits(run, "a") == pytest.approx(bits(replay(saved(traffic)), "a"), rel=0.01)
    assert not any("ended early" in text for text in run.info["warnings"])
    assert any("extrapolate" in text for text in replay(saved(cut)).info["warnings"])


@pytest.mark.parametrize("columns", [6, 5, 4])
@pytest.mark.parametrize("predictor", ["constant_velocity", "kalman"])
def test_changing_the_future_changes_no_decision(columns, predictor):
    past = read_csv(TRACE).iloc[:, :columns]
    future = past.time_s > 8.2
    changed = past.assign(y_m=past.y_m + 9 * future)[~future | (past.id < "v20")]
    keys = {"start_s": 8.2, "duration_s": 8, "schedulers": ["irrs", "msrs", "delivery_aware"], "predictor": predictor}
    one, other = (replay(saved(frame), **keys).vehicles for frame in (past, changed))
    decided = ["vehicle", "role", "partner", "predicted_bits"]
    assert_frame_equal(one[decided], other[decided])
    assert (one.realized_bits != other.realized_bits).any()


def test_velocities_are_derived_from_the_second_sample_on():
    traffic = steady_traffic()
    run = replay(saved(traffic[["time", "id", "x", "y"]]))
    assert run.periods.time_s[0] == 0.5
    assert_allclose(run.vehicles.predicted_bits, replay(saved(traffic), start_s=0.5).vehicles.predicted_bits, rtol=1e-7)


def test_a_newcomer_with_no_heading_follows_the_vehicle_before_it():
    traffic = steady_traffic()
    follower = traffic.query("id == 'b' and time >= 6").assign(id="new", time=lambda rows: rows.time + 2)
    both = concat([traffic, follower])
    derived, stated = (replay(saved(frame), start_s=8).vehicles for frame in (both.drop(columns="heading"), both))
    assert_allclose(derived.predicted_bits, stated.predicted_bits, rtol=1e-7)


def test_vehicles_may_have_clocks_of_their_own():
    traffic = steady_traffic(step_s=0.1)
    own = traffic[np.round(10 * traffic.time - traffic.id.map(ord)) % 10 == 0]
    staggered, together = (replay(saved(frame), start_s=2, duration_s=8).vehicles for frame in (own, traffic))
    assert_allclose(staggered.realized_bits, together.realized_bits, rtol=1e-7)


def test_an_empty_period_counts_and_is_warned_of():
    run = replay(saved(steady_traffic(until_s=24).query("time < 7 or time > 12")), schedulers=["msrs"])
    assert run.periods.vehicles.tolist() == [6, 0, 6]
    assert run.summary.realized_mbps[0] == pytest.approx(run.periods.realized_bits.sum() / 24e6)
    assert any("empty in 1 of 3" in text for text in run.info["warnings"])


def test_a_cell_past_the_recorded_stretch_is_warned_of():
    assert not replay().info["warnings"]
    short = read_csv(TRACE).query("abs(x_m) < 200")
    assert any("recorded stretch" in text for text in replay(saved(short)).info["warnings"])


def test_a_share_of_zero_leaves_the_ratios_empty_and_says_why():
    run = replay(radio__allocation="floor", radio__v2i__blocks=10)
    assert run.summary[["gain_pct", "realized_over_predicted", "jain_index"]].isna().all().all()
    assert [text for text in run.info["warnings"] if "zero blocks" in text or "left empty" in text] == run.info[
        "warnings"
    ]
    assert len(run.info["warnings"]) == 2
    two_pairs = {"two": lambda problem: Schedule([(0, 1), (2, 3)])}
    assert (
        "zero blocks"
        in replay(schedulers=two_pairs, radio__allocation="floor", radio__v2v__blocks=1).info["warnings"][0]
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"cell__stations_m": [[9000, 0]]},
            r"no vehicle comes within 500 m.* spans x = -\d+ to \d+ m.* --station -?\d+,",
        ),
        ({"cell__stations_m": None}, "no station is given.* busy spot"),
        ({"start_s": 20}, "ends at 24 s"),
        ({"start_s": -5}, "before the traffic begins"),
        ({"cell__stations_m": None, "cell__stations_lonlat": [[13, 52]]}, "no map projection"),
    ],
)
def test_runs_that_cannot_give_a_result(keys, message):
    with pytest.raises(cosim.InputError, match=message):
        replay(**keys)


def test_too_large_a_cell_is_refused():
    crowd = steady_traffic(ids=[f"v{n}" for n in range(2001)], step_s=4, until_s=8).assign(x=5.0, speed=0.0, y=200)
    with pytest.raises(cosim.InputError, match=r"2,001 vehicles.*Lower cell\.radius_m"):
        replay(saved(crowd))


def test_a_gap_of_twenty_days_counts_as_empty_periods_and_has_no_rows():
    day = steady_traffic(until_s=16)
    later = day.assign(time=day.time + 20 * 86400)
    run = replay(saved(concat([day, later])), ["noncoop"])
    assert run.info["periods"] == 20 * 86400 / 8 + 2
    assert run.periods.period.nunique() < 10
    assert run.summary.realized_bits[0] == 2 * replay(saved(day), ["noncoop"]).summary.realized_bits[0]
