"""GPS errors, predictors, the drawn channel, and the account of realized minus predicted."""

import numpy as np
import pytest
from helpers import replay, saved, steady_traffic
from numpy.testing import assert_allclose

import cosim
from cosim.results.columns import GAPS
from cosim.scenario.schema import Gps
from cosim.simulation import gps
from cosim.traffic.periods.period import Motion, Period
from scheduler import SCHEDULERS, Fixes, Transmissions, V2IRows, V2VRows, keyed, network_wide
from scheduler.prediction import PREDICTORS
from scheduler.radio.shadowing import Draws

ROUGH = {"gps__position_sigma_m": 3, "gps__speed_sigma_mps": 0.5, "gps__delay_s": 0.5}
SHADOWED = {"radio__v2i__shadowing_sigma_db": 8, "radio__v2v__shadowing_sigma_db": 3}
IDS = tuple(map(str, range(6000)))

STRAIGHT = {name: one for name, one in PREDICTORS.items() if name not in ("road", "route")}


def test_the_gaps_add_up_and_nothing_beats_hindsight():
    run = replay(schedulers=list(SCHEDULERS), **ROUGH, **SHADOWED)
    for table in (run.periods, run.summary):
        assert (table[list(GAPS)].sum(axis=1) == table.realized_bits - table.predicted_bits).all()
    gaps = run.summary.set_index("scheduler")[list(GAPS)]
    assert (gaps.loc["msrs"].drop("gap_feedback_bits") != 0).all()
    assert (gaps.loc["hindsight"] == 0).all()
    realized = run.periods.pivot(index="period", columns="scheduler", values="realized_bits")
    assert (realized.max(axis=1) <= realized.hindsight * (1 + 1e-6)).all()


@pytest.mark.parametrize(
    ("cause", "keys"),
    [(None, {}), ("gps", ROUGH), ("channel", SHADOWED), ("model", {"radio__relay": "unbuffered"}), ("departure", {})],
)
def test_only_a_cause_that_is_on_has_a_gap(cause, keys):
    traffic = steady_traffic()
    path = saved(traffic.query("id != 'b' or time < 12") if cause == "departure" else traffic)
    row = replay(path, ["msrs"], **{"radio__relay": "bound", "radio__v2v__blocks": 60, **keys}).summary.iloc[0]
    assert [name for name in GAPS if row[name]] == ([f"gap_{cause}_bits"] if cause else [])


def test_draws_do_not_depend_on_the_other_schedulers_or_causes():
    both = replay(schedulers=["random", "hindsight", "msrs"], **ROUGH, **SHADOWED).vehicles.query("scheduler == 'msrs'")
    assert replay(schedulers=["msrs"], **ROUGH).vehicles.predicted_bits.tolist() == both.predicted_bits.tolist()
    assert replay(schedulers=["msrs"], **SHADOWED).vehicles.noncoop_bits.tolist() == both.noncoop_bits.tolist()
    assert replay(schedulers=["msrs"], seed=2, **SHADOWED).vehicles.noncoop_bits.tolist() != both.noncoop_bits.tolist()


def test_draws_do_not_depend_on_the_traffics_step():
    coarse, fine = (
        replay(saved(steady_traffic(step_s=step_s)), ["noncoop"], **ROUGH, **SHADOWED).vehicles for step_s in (0.5, 0.1)
    )
    assert_allclose(coarse[["predicted_bits", "realized_bits"]], fine[["predicted_bits", "realized_bits"]], rtol=1e-6)


def test_shadowed_integrals_hold_on_a_finer_grid(monkeypatch):
    keys = {**SHADOWED, "radio__v2v__path_loss": "tr37885"}
    usual = replay(**keys).vehicles.realized_bits
    monkeypatch.setattr("cosim.simulation.scenes._FINER_IN_ONE_CELL", 40)
    finer = replay(**keys).vehicles.realized_bits
    assert_allclose(usual, finer, rtol=1e-2)
    assert_allclose(usual.sum(), finer.sum(), rtol=1e-3)


@pytest.mark.parametrize("correlation_s", [30, 0])
def test_gps_errors_have_their_spread_and_correlation(correlation_s):
    n, ages_s = len(IDS), [30.0, 1.0, 0.0]
    state = Motion(np.zeros((n, 2)), np.full(n, 30.0), np.full(n, 90.0))
    cell = Period(0, 400.0, IDS, dict.fromkeys(ages_s, state), None, None, None, IDS, None)
    settings = Gps(position_sigma_m=2, speed_sigma_mps=0.5, heading_sigma_deg=3, correlation_s=correlation_s)
    fixes = gps.fixes(cell, ages_s, settings, seed=1)
    errors = [fixes.position_m[..., 0] / 2, fixes.position_m[..., 1] / 2, (fixes.speed_mps - 30) / 0.5]
    errors += [(fixes.heading_deg - 90) / 3]
    for error in errors:
        assert_allclose(error.std(axis=0), 1, rtol=0.04)
        assert_allclose(np.corrcoef(error.T)[2, :2], [0.3679, 0.9672] if correlation_s else 0, atol=0.04)
    assert_allclose(np.corrcoef([error[:, 2] for error in errors]), np.eye(4), atol=0.04)
    assert np.quantile(np.linalg.norm(fixes.position_m, axis=-1), 0.95) == pytest.approx(4.90, rel=0.03)


@pytest.mark.parametrize("seed", [1, 2])
def test_shadowing_has_its_spread_and_correlation(seed):
    drawn, first = Draws(seed, IDS), np.arange(len(IDS))
    x, y = (np.tile(axis, (len(IDS), 1)) for axis in ([2.0, 2.2, 2.12, 2, -2], [0, 0, 0.16, 1, 0]))
    v2i, v2v = drawn.v2i(keyed.keys(IDS, "site"), x, y), drawn.v2v(first, np.roll(first, 1), x, y)
    for values in (v2i, v2v):
        assert_allclose(values.std(axis=0), 1, rtol=0.04)
        assert_allclose(values.mean(axis=0), 0, atol=0.04)
        # The last is two vehicles that have passed each other, and are as far apart as at first.
        assert_allclose(np.corrcoef(values.T)[0, 1:], np.exp([-0.2, -0.2, -1, -4]), atol=0.04)
        assert abs(np.corrcoef(values[1:, 0], values[:-1, 0])[0, 1]) < 0.04
    assert abs(np.corrcoef(v2i[:, 0], drawn.v2i(keyed.keys(IDS, "other site"), x, y)[:, 0])[0, 1]) < 0.04
    assert np.array_equal(v2v, drawn.v2v(np.roll(first, 1), first, -x, -y))


def test_keyed_uniforms_are_splitmix64():
    assert keyed.uniforms(np.array([0], np.uint64), 1)[0, 0] == pytest.approx(0xE220A8397B1DCDAF / 2**64, rel=1e-12)


def eastward(times_s, x_m, speed_mps, **sigmas):
    x_m, speed_mps = np.atleast_2d(x_m, speed_mps)
    position = np.stack([x_m, 0 * x_m], axis=-1)
    return Fixes(IDS[: len(x_m)], np.tile(times_s, (len(x_m), 1)), position, speed_mps, 0 * x_m + 90, **sigmas)


@pytest.mark.parametrize("name", STRAIGHT)
def test_steady_motion_is_predicted_exactly_from_late_and_missing_fixes(name):
    times_s = np.array([-3.5, -2.5, -1.5, -0.5])
    known = np.array([[1, 1, 1, 1], [np.nan, np.nan, np.nan, 1]])
    tracks = PREDICTORS[name](eastward(times_s, 20 * times_s * known, 20 * known), np.array([0.0, 4, 8]))
    assert_allclose(tracks, [[[0, 0], [80, 0], [160, 0]]] * 2, atol=1e-9)


def test_constant_acceleration_stops_and_never_reverses():
    tracks = PREDICTORS["constant_acceleration"](eastward([-1, 0], [-11.0, 0], [12.0, 10]), np.array([0.0, 2, 5, 8]))
    assert_allclose(tracks[0, :, 0], [0, 16, 25, 25], atol=1e-9)


def test_kalman_averages_uncorrelated_errors():
    draw, times_s = np.random.default_rng(0), np.arange(-9.0, 1)
    x_m, speed_mps = 20 * times_s + draw.normal(0, 5, (500, 10)), 20 + draw.normal(0, 2, (500, 10))
    fixes = eastward(times_s, x_m, speed_mps, position_sigma_m=5, speed_sigma_mps=2)
    errors = {name: np.std(PREDICTORS[name](fixes, np.array([8.0]))[:, 0, 0]) for name in STRAIGHT}
    assert errors["kalman"] < 0.6 * errors["constant_velocity"]


def test_a_users_predictor_and_the_error_at_the_periods_end():
    def standing(fixes, times_s):
        assert fixes.times_s[0].tolist() == list(range(-9, 1))
        return np.repeat(fixes.position_m[:, -1:], len(times_s), axis=1)

    path = saved(steady_traffic())
    assert replay(path, predictor=standing).summary.prediction_error_m[0] == pytest.approx(8 * 22.5)
    with pytest.raises(cosim.RunError, match=r"predictor '<lambda>' returned tracks of shape .* in period 0"):
        replay(path, predictor=lambda fixes, times_s: fixes.position_m)


def test_stations_split_the_vehicles_and_can_interfere():
    stations = [[-300, -27], [300, -27]]
    apart = replay(cell__stations_m=stations, cell__shared_band=False, schedulers=["noncoop"]).vehicles
    assert ((apart.x_m > 0) == (apart.station == 1)).all()
    shared = replay(cell__stations_m=stations, schedulers=["noncoop"]).vehicles
    assert (shared.realized_bits < apart.realized_bits).all()


def test_a_scheduler_that_adjusts_has_the_partners_that_handed_something_over():
    def through(relay, owner):
        v2i = V2IRows(station=0, receiver=relay, owner=owner, share=np.full(len(relay), 1 / len(relay)))
        return Transmissions(v2i=v2i, v2v=V2VRows(relay=relay, owner=owner, share=np.full(len(relay), 0.5)))

    @network_wide
    class ChangesItsMind:
        def __call__(self, network):
            return through(relay=[1, 3], owner=[0, 4])

        def adjust(self, now):
            return through(relay=[2], owner=[0])

    run = replay(saved(steady_traffic(until_s=8)), [ChangesItsMind])
    assert run.pairs.query("realized_bits > 0")[["relay", "aided"]].to_numpy().tolist() == [["c", "a"]]
    assert run.vehicles.role.tolist() == ["aided", "direct", "relay", "direct", "direct", "direct"]
    assert run.vehicles.partner.tolist() == ["c", "", "a", "", "", ""]
