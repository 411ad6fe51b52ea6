import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose

from scheduler import Band, Problem, Radio
from scheduler.radio.path_loss import V2I_PATH_LOSSES, V2V_PATH_LOSSES
from scheduler.radio.rates import RATES


@pytest.mark.parametrize("precision", [np.float32, np.float64])
@pytest.mark.parametrize(
    ("model", "expected_db"),
    [
        (V2V_PATH_LOSSES["tr36885"], {1: 53.25, 3: 53.25, 10: 65.12, 100: 100.06, 300: 119.14}),
        (V2V_PATH_LOSSES["tr37885"], {10: 67.82, 100: 87.82, 300: 97.36}),
        (V2V_PATH_LOSSES["paper"], {1: 43.9, 100: 98.9}),
    ],
)
def test_path_loss_check_values(model, expected_db, precision):
    loss_db = model.loss_db(np.array(list(expected_db), precision), 5.9)
    assert_allclose(loss_db, list(expected_db.values()), atol=0.01, rtol=0)


@pytest.mark.parametrize(
    ("name", "mast_m", "expected_db"),
    [
        ("paper", 1.5, {10: 52.90, 100: 90.50, 300: 108.44}),
        ("paper", 25, {100: 90.94}),
        ("rma_los", 35, {100: 79.34, 500: 93.75, 1000: 100.60}),
        ("rma_nlos", 35, {100: 87.81, 500: 113.96, 1000: 125.56}),
        ("uma_los", 25, {100: 78.28, 500: 96.88, 1000: 108.91}),
        ("uma_nlos", 25, {100: 98.18, 500: 125.06, 1000: 136.81}),
    ],
)
def test_v2i_check_values(name, mast_m, expected_db):
    band = Band(blocks=1, power_dbm=0, noise_figure_db=9, path_loss=name, antenna_gain_db=11)
    problem = Problem([[[x_m, 0]] * 2 for x_m in expected_db], [0, 1], radio=Radio(v2i=band), height_m=mast_m - 1.5)
    snr_db = 10 * np.log10(2 ** (problem.v2i_bps[:, 0] * len(expected_db) / 180e3) - 1)
    assert_allclose(11 - oracles.NOISE_DBM - snr_db, list(expected_db.values()), atol=0.01, rtol=0)


def test_the_carrier_the_rural_breakpoint_and_a_mast_that_is_too_low():
    rma = V2I_PATH_LOSSES["rma_los"].loss_db
    assert rma(np.array([100.0]), 35, 4) - rma(np.array([100.0]), 35, 2) == pytest.approx(6.02, abs=0.01)
    near, beyond, far = rma(np.array([2199.0, 2199.2, 21_992]), 35, 2)
    assert (beyond - near, far - beyond) == pytest.approx((0, 40), abs=0.01)
    with pytest.raises(ValueError, match=r"height_m must be at least 8\.5"):
        Problem.from_snapshot([[1, 1]], [[0, 0]], height_m=0)
    assert Problem.from_snapshot([[1, 1]], [[0, 0]]).height_m == 33.5


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("shannon", {-60: 1e-6 / np.log(2), 0: 1, 30: np.log2(1001)}),
        ("attenuated_shannon", {-10.1: 0, -10: 0.0825, 0: 0.6, 10: 2.0757, 20: 3.9949, 22.06: 4.4}),
        ("attenuated_shannon_uplink", {-10: 0.0550, 0: 0.4, 10: 1.3838, 14.92: 2, 20: 2}),
        ("lte_cqi", {-7.01: 0, -7: 0.1523, 0: 0.6016, 10: 2.4063, 20: 5.5547}),
        ("lte_cqi_srsran", {0: 0, 10: 0.8770, 20: 2.7305}),
        ("ieee80211p", {4: 0, 10: 0.9, 20: 2.4}),
        ("ieee80211p_2007", {9.9: 0, 10: 0.3, 20: 1.2, 27: 2.7}),
    ],
)
def test_rate_check_values(name, expected):
    assert_allclose(RATES[name].efficiency(np.array(list(expected), np.float32)), list(expected.values()), rtol=2e-4)


def edge_sinr_db(preset, interferers_m=()):
    problem = Problem([[[500, 0]] * 2], [0, 1], radio=Radio.preset(preset), interferers_m=interferers_m)
    efficiency = problem.v2i_bps[0, 0] / (200 * 180e3)
    return 10 * np.log10(2**efficiency - 1)


def test_the_edge_is_weak_when_fitted_or_interfered_with():
    assert edge_sinr_db("fitted") == pytest.approx(-2.3, abs=0.1)
    assert edge_sinr_db("nominal") == pytest.approx(24.7, abs=0.1)
    by_hand = -10 * np.log10(1 + 2 * 3**-3.76 + 5**-3.76 + 10**-2.466)
    neighbours = tuple((x, 0) for x in (-2000, -1000, 1000, 2000))
    assert edge_sinr_db("nominal", neighbours) == pytest.approx(by_hand, abs=0.01)


def test_height_lengthens_only_the_v2i_link():
    problem = Problem([[[30, 0]] * 2, [[0, 0]] * 2], [0, 1], height_m=40, radio=Radio.preset("fitted"))
    assert_allclose(problem.direct_bits, 100 * oracles.v2i_block_bps(np.array([50, 40])), rtol=1e-9)
    assert_allclose(problem.v2v_bps(0, 1), 25 * oracles.v2v_block_bps(30), rtol=1e-6)


def test_shares():
    floor, equal = Radio.preset("fitted", allocation="floor"), Radio.preset("fitted")
    assert [200 * floor.v2i_share(n) for n in (100, 120, 201)] == [2, 1, 0]
    assert 25 * floor.v2v_share(7) == pytest.approx(3)
    assert 25 * equal.v2v_share(7) == pytest.approx(25 / 7)


def test_an_unknown_model_is_refused():
    with pytest.raises(ValueError, match="tr36885"):
        Radio(v2v=Band(blocks=25, power_dbm=20, path_loss="free"))


def test_the_standard_radio_has_the_peak_rates_of_ts_38306():
    problem = Problem.from_snapshot([[30, 0], [40, 0]], np.zeros((2, 2)))
    assert 2 * problem.v2i_bps[0, 0] / 18e6 == pytest.approx(4.46, rel=0.005)
    assert problem.v2v_bps(0, 1)[0] / 9e6 == pytest.approx(4.06, rel=0.005)


@pytest.mark.parametrize(
    ("law", "mast", "expected_db"),
    [
        (V2V_PATH_LOSSES["tr37885_urban"].loss_db, (), [68.1913, 84.8913, 101.5913]),
        (V2V_PATH_LOSSES["tr37885_urban"].nlos_db, (), [80.0605, 110.0605, 140.0605]),
        (V2I_PATH_LOSSES["umi_los"].loss_db, (10,), [69.8591, 88.4122, 119.3114]),
        (V2I_PATH_LOSSES["umi_los"].nlos_db, (10,), [76.7563, 107.9432, 143.1886]),
    ],
)
def test_the_urban_laws_give_the_test_values_of_ns3(law, mast, expected_db):
    assert_allclose(law(np.array([10.0, 100, 1000]), *mast, 5), expected_db, atol=1e-3, rtol=0)
    assert_allclose(V2V_PATH_LOSSES["tr37885_urban"].clear_chance(np.array([100, 300])), [0.3358, 0.0343], atol=1e-4)
