"""Concave curves of bits against the share, and the fair shares on them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, minimize

from scheduler.reactive.rate_curves import RateCurves, fair_shares


@pytest.mark.parametrize("seed", range(5))
def test_a_curve_is_the_best_mix_of_two_points_that_needs_no_more_band(seed):
    draw = np.random.default_rng(seed)
    share = np.sort(draw.choice([0.1, 0.2, 0.3, 0.5, 0.8, 1], (4, 7)), axis=1)
    bits = draw.uniform(0, 9, 11)[np.rint(10 * share).astype(int)] * draw.uniform(1, 2, (4, 1))
    share[:, 0] = bits[:, 0] = 0
    curves = RateCurves.over(share, bits)
    weight = np.linspace(0, 1, 2001)[:, None, None]
    for link, asked in enumerate(draw.uniform(0, 1, 4)):
        mixed_share, mixed_bits = (weight * row[:, None] + (1 - weight) * row for row in (share[link], bits[link]))
        found_bits = curves.bits_at(np.full(4, asked))
        assert found_bits[link] == pytest.approx(mixed_bits[mixed_share <= asked].max(), abs=0.02)
        assert curves.share_for(found_bits)[link] <= asked + 1e-9
        assert_allclose(curves.bits_at(curves.share_for(found_bits)), found_bits, rtol=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_fair_shares_on_curves_match_a_general_solver(seed):
    draw = np.random.default_rng(seed)
    station = np.array([0, 0, 0, 1, 1, 1])
    gain = draw.uniform(1, 30, 6)
    held_bits = draw.uniform(0.1, 3, 6)
    given_share = draw.choice([0, 0.1], 6)
    most_share = draw.choice([0.1, 0.7], 6)
    free = np.array([0.7, 0.4])

    def added_bits(share):
        return np.log1p(gain * (given_share + share)) - np.log1p(gain * given_share)

    best = minimize(
        lambda share: -np.log(held_bits + added_bits(share)).sum(),
        np.zeros(6),
        bounds=[(0, top) for top in most_share],
        constraints=LinearConstraint((station == np.arange(2)[:, None]).astype(float), ub=free),
        tol=1e-13,
    )
    points = np.tile(np.linspace(0, 1, 201), (6, 1))
    curves = RateCurves.over(points, np.log1p(gain[:, None] * points))
    limits = {"most_bits": added_bits(most_share), "given_share": given_share, "free": free}
    assert_allclose(fair_shares(curves, station, held_bits=held_bits, **limits), best.x, atol=0.005)
