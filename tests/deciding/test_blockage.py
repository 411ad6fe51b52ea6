"""Vehicles in the way, against a plain test of every link against every side of every rectangle."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from scheduler import Problem, Radio
from scheduler.radio.blockage import CAR_SIZE_M, TRUCK_SIZE_M

CLEAR = Radio.preset("fitted")
BLOCKED = replace(CLEAR, v2v=replace(CLEAR.v2v, vehicle_blockage=True))


def side(a, b, point):
    return (b[0] - a[0]) * (point[1] - a[1]) - (b[1] - a[1]) * (point[0] - a[0])


def crosses(a, b, corners):
    sides = list(zip(corners, corners[1:] + corners[:1], strict=True))
    inside = len({side(p, q, a) > 0 for p, q in sides}) == 1
    return inside or any(side(a, b, p) * side(a, b, q) < 0 and side(p, q, a) * side(p, q, b) < 0 for p, q in sides)


def plain_loss_db(position, heading_deg, size, links):
    ahead = np.stack([np.sin(np.radians(heading_deg)), np.cos(np.radians(heading_deg))], axis=1)
    left, back = ahead[:, ::-1] * [-1, 1] * size[:, 1:2] / 2, ahead * size[:, :1]
    corners = np.stack(
        [position + left, position - left, position - left - back, position + left - back], axis=1
    ).tolist()
    for i, j in links:
        a, b = position[i].tolist(), position[j].tolist()
        tallest = max(
            (size[k, 2] for k in range(len(size)) if k not in (i, j) and crosses(a, b, corners[k])), default=0
        )
        extra = max(0, 15 * np.log10(max(np.linalg.norm(position[i] - position[j]), 1)) - 41)
        yield 0 if tallest < min(size[[i, j], 2]) else extra + (9 if tallest > max(size[[i, j], 2]) else 5)


@pytest.mark.slow
@settings(max_examples=settings().max_examples // 5)
@given(
    n=st.integers(2, 14),
    others=st.sampled_from([0, 3, 70]),
    seed=st.integers(0, 10_000),
    angle=st.sampled_from([0, 90]) | st.floats(0, 360),
    road_m=st.sampled_from([30, 200, 1500]),
)
def test_blockage_matches_a_plain_test(n, others, seed, angle, road_m):
    draw, total = np.random.default_rng(seed), n + others
    lane = draw.integers(0, 6, total)
    heading = angle + 180 * (lane > 2) + draw.choice([0, 0, 0, 37], total)
    along, across = (np.array([np.sin(np.radians(turn)), np.cos(np.radians(turn))]) for turn in (angle, angle + 90))
    position = 4e5 + draw.uniform(0, road_m, (total, 1)) * along + 4 * lane[:, None] * across
    velocity = draw.choice([0, 9, 30], (total, 1)) * np.stack(
        [np.sin(np.radians(heading)), np.cos(np.radians(heading))], axis=1
    )
    size = np.where(draw.random((total, 1)) < 0.3, TRUCK_SIZE_M, CAR_SIZE_M)
    times_s = np.linspace(0, 1, 11)
    tracks = position[:, None] + velocity[:, None] * times_s[:, None]
    bodies = {"size_m": size[:n], "heading_deg": heading[:n], "station_m": (4e5, 4e5)}
    bodies |= {"others_tracks_m": tracks[n:], "others_size_m": size[n:], "others_heading_deg": heading[n:]}
    every = list(itertools.combinations(range(n), 2))
    for links in (every[:3], every * 6):  # A few links are tested one by one, and many all at once.
        first, second = np.array(links).T
        clear, blocked = (
            Problem(tracks[:n], times_s, radio=radio, **bodies).v2v_snr_db(first, second) for radio in (CLEAR, BLOCKED)
        )
        distinct = links[: len(every)]
        for sample in (0, 5):
            expected = list(plain_loss_db(tracks[:, sample], heading, size, distinct))
            assert_allclose((clear - blocked)[: len(distinct), sample], expected, atol=1e-3)
        if road_m < 500:  # The nearest state holds.
            assert_allclose((clear - blocked)[:, [2, 3, 7]], (clear - blocked)[:, [0, 5, 5]], atol=1e-3)


@pytest.mark.parametrize(
    ("ends", "blocker", "expected_db"), [("cc", "c", 5), ("cc", "t", 9), ("ct", "t", 5), ("tt", "c", 0)]
)
def test_the_heights_decide(ends, blocker, expected_db):
    size = [{"c": CAR_SIZE_M, "t": TRUCK_SIZE_M}[kind] for kind in ends + blocker]
    clear, blocked = (
        Problem.from_snapshot([[0, 0], [100, 0], [50, 0]], [[9, 0]] * 3, radio=radio, size_m=size).v2v_snr_db(0, 1)
        for radio in (CLEAR, BLOCKED)
    )
    assert_allclose(clear - blocked, expected_db, atol=1e-4)


@pytest.mark.parametrize(("distance_m", "clear", "blocked_db"), [(100, 0.8403, 5), (300, 0.6084, 5), (1000, 0.015, 9)])
def test_schedulers_see_the_mean_loss_of_blockage_by_chance(distance_m, clear, blocked_db):
    by_chance = replace(CLEAR, v2v=replace(CLEAR.v2v, vehicle_blockage="chance"))
    places, sizes = [[0, 0], [distance_m, 0]] * 2, [CAR_SIZE_M] * 2 + [TRUCK_SIZE_M] * 2
    without, with_it = (
        Problem.from_snapshot(places, np.zeros((4, 2)), radio=radio, size_m=sizes).v2v_snr_db([0, 0, 2], [1, 3, 3])[
            :, 0
        ]
        for radio in (CLEAR, by_chance)
    )
    assert_allclose(without - with_it, [(1 - clear) * blocked_db] * 2 + [0], atol=1e-3)
