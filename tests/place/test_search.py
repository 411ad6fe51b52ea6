"""The search for the number of stations, on curves whose best number is known."""

import pytest

from cosim.studies.place.search import MOST_RUNS, Trial, answer_of, next_layouts

TARGET_PCT = 95


class OneLayoutOfEachSize:
    least = 1
    most = 60

    def __init__(self, guess):
        self._guess = guess

    def fewest(self, target_pct, relays):
        return self._guess

    def best(self, count, relays):
        return tuple(range(count))

    def offers(self, count, relays):
        return iter([self.best(count, relays)])


def searched(satisfied_pct, guess):
    """The answer's number of stations, if `satisfied_pct(count)` is what a full run gives."""
    trials = []
    while wanted := next_layouts(OneLayoutOfEachSize(guess), trials, TARGET_PCT, stations=None):
        for layout in wanted:
            row = {"satisfied_pct": satisfied_pct(len(layout)), "completed_pct": None, "stall_pct": None}
            trials.append(Trial(layout, {"summary": [row], "classes": [], "vehicle_edge_mbps": None, "carries": False}))
    assert len({trial.layout for trial in trials}) == len(trials) <= MOST_RUNS
    return answer_of(trials, TARGET_PCT).stations


@pytest.mark.parametrize("guess", [1, 2, 4, 7, 13, 20])
@pytest.mark.parametrize("peak", [2, 4, 6])
def test_a_missed_target_gives_the_best_number_on_either_side_of_the_guess(peak, guess):
    assert searched(lambda count: 90 - abs(count - peak), guess) == peak


@pytest.mark.parametrize("guess", [2, 4, 13])
def test_a_tie_goes_to_the_fewer_stations(guess):
    assert searched(lambda count: min(22 * count, 88), guess) == 4


def test_a_target_that_only_fewer_stations_meet_is_found():
    assert searched(lambda count: 96 if 4 <= count <= 7 else 84, guess=13) == 4


@pytest.mark.parametrize("guess", [3, 7, 8, 9, 14])
def test_the_fewest_that_meet_the_target_are_found(guess):
    assert searched(lambda count: min(12 * count, 100), guess) == 8


@pytest.mark.parametrize("guess", [9, 11, 13])
def test_a_small_peak_near_the_guess_does_not_hide_a_higher_one_far_below(guess):
    def satisfied_pct(count):
        return max(90 - 2 * abs(count - 4), 84 - abs(count - 13))

    assert searched(satisfied_pct, guess) == 4
