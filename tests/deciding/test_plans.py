"""Plans: their rules, and their crediting."""

import numpy as np
import oracles
import pytest
from helpers import fitted_problem, links_with_ends, random_problem, random_snapshot
from numpy.testing import assert_allclose

from scheduler import Plan, Radio
from scheduler.cell import as_transmissions
from scheduler.radio.delivery import deliver
from scheduler.radio.relay_rules import RELAY_RULES

PAIRS = [(0, 1), (0, 2), (3, 1), (1, 4), (5, 6), (4, 3)]
GROUPS = [[0], [1], [2], [3], [0, 4], [1, 2, 4], [5, 0]]


def random_plan(slots, seed):
    draw = np.random.default_rng(seed)
    v2i, v2v = (draw.random((rows, slots)) ** 4 for rows in (7 + len(PAIRS), len(GROUPS)))
    v2i, v2v = v2i / v2i.sum(axis=0), v2v / v2v.sum(axis=0)
    return Plan(direct_share=v2i[:7] / 20, pairs=PAIRS, fetch_share=v2i[7:], forward_share=v2v, groups=GROUPS)


@pytest.mark.parametrize("rule", RELAY_RULES)
@pytest.mark.parametrize(("slots", "setup_s"), [(1, 0), (3, 0.73), (8, 0), (25, 0), (1000, 0.5)])
def test_crediting_matches_stepped_buffers(rule, slots, setup_s):
    position, velocity = random_snapshot(7, slots)
    position[:, 0] /= 2
    ends_s = np.array([np.inf, 7.13, np.inf, np.inf, np.inf, 3.37, np.inf])
    radio, plan = Radio.preset("fitted", relay=rule, pair_setup_s=setup_s), random_plan(slots, slots)
    links = links_with_ends(position, velocity, radio, ends_s)
    credited = deliver(links.scene, as_transmissions(links, plan)).bits
    expected = oracles.stepped_arrivals(plan, position, velocity, ends_s, rule, setup_s).sum(axis=1)
    assert_allclose(credited, expected, rtol=1e-2)
    assert_allclose(credited.sum(), expected.sum(), rtol=1e-3)


@pytest.mark.parametrize("slots", [7, 16, 80, 333, 1000])
def test_a_single_slot_at_a_close_pass_is_as_accurate_as_a_period(slots):
    problem = fitted_problem([[-141, 17], [141, 21]], [[35, 0], [-35, 0]])
    middles_s = (np.arange(slots * 200) + 0.5) * 8 / (slots * 200)
    rate_bps = 25 * oracles.v2v_block_bps(np.hypot(70 * middles_s - 282, 4))
    assert_allclose(problem.v2v_slot_bits(slots)[0, 1], rate_bps.reshape(slots, -1).mean(axis=1) * 8 / slots, rtol=1e-2)


def test_a_schedule_is_the_plan_with_one_slot():
    problem = random_problem(5, 1, pair_setup_s=1)
    plan = Plan(
        direct_share=[[0.2], [0], [0.2], [0], [0.2]],
        pairs=[(0, 1), (2, 3)],
        fetch_share=[[0.2]] * 2,
        forward_share=[[0.5]] * 2,
    )
    assert_allclose(problem.plan_bits(plan), problem.schedule_bits(plan.pairs), rtol=1e-6)
    assert_allclose(problem.v2i_slot_bits(3).sum(axis=1) / 5, problem.direct_bits, rtol=1e-4)
    assert_allclose(25 * 180e3 * np.log2(1 + 10 ** (problem.v2v_snr_db(0, 3) / 10)), problem.v2v_bps(0, 3), rtol=1e-5)


SHARES = {
    "direct_share": np.full((3, 2), 0.25),
    "pairs": [(0, 1)],
    "fetch_share": [[0.25, 0]],
    "forward_share": [[0, 1]],
}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"direct_share": np.zeros(3)}, r"direct_share has shape \(3,\), but must be \(3, slots\)"),
        ({"direct_share": np.zeros((3, 1001))}, "1 to 1000 slots"),
        ({"fetch_share": [[0.1]]}, r"fetch_share has shape \(1, 1\)"),
        ({"fetch_share": [[0, 0.26]]}, "in slot 1 the direct and fetch shares add up to 1.01"),
        ({"forward_share": [[1.1, 0]]}, "in slot 0 the forward shares add up to 1.1"),
        ({"direct_share": [[0, 0], [0, 0], [0, -0.1]]}, "direct_share of vehicle 2 in slot 1 is -0.1"),
        ({"forward_share": [[0, np.nan]]}, "forward_share of group 0 in slot 1 is nan"),
        ({"pairs": [(0, 3)]}, r"pair \(0, 3\) has an index that is out of range"),
        ({"pairs": [(1, 1)]}, "vehicle 1 is its own relay"),
        ({"pairs": [(0, 1), (0, 1)]}, "listed twice"),
        ({"pairs": [(0, 1), (1, 2)], "groups": [[0, 1]]}, "vehicle 1 is in group 0 twice"),
        ({"groups": [[1]]}, "group 0 names pair 1"),
        ({"groups": [0]}, "lists of integer indices"),
        ({"predicted_bits": [1, 2]}, "predicted_bits has shape"),
    ],
)
def test_an_invalid_plan_names_its_fault(changes, message):
    assert random_problem(3, 0).plan_bits(Plan(**SHARES)).all()
    with pytest.raises(ValueError, match=message):
        random_problem(3, 0).plan_bits(Plan(**SHARES | changes))


def test_whole_blocks_rule_plans_out():
    with pytest.raises(ValueError, match="idle blocks"):
        random_problem(3, 0, allocation="floor").plan_bits(Plan(**SHARES))
