import pytest
from helpers import replay

from scheduler import Schedule


def test_a_cell_shows_its_members_demand_as_arrays():
    rates_bps = set()

    def looks(problem):
        rates_bps.update(problem.demand.rate_bps)
        with pytest.raises(ValueError, match="rate_bps"):
            _ = problem.demand_bps
        return Schedule()

    replay(schedulers=[looks], demand={"rate_mbps": 1, "classes": {"a": {"share": 0.5, "rate_mbps": 3}}})
    assert rates_bps == {1e6, 3e6}
