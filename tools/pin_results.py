"""`make pin`: rewrites the table of expected totals that the tests hold every change against."""

import warnings
from pathlib import Path

import pandas as pd

import cosim
from cosim.plugins.code import Code
from cosim.scenario.job import prepare
from cosim.scenario.layers import bundled
from scheduler import PLANNERS, SCHEDULERS

TABLE = Path(__file__).parents[1] / "tests" / "pinned_results.csv"


def totals(scenario: str) -> pd.DataFrame:
    """The bits over two early periods of a scenario, for every scheduler and for the scenario's own planners."""
    planners = [name for name in prepare(scenario, {}, Code()).scenario.schedulers if name in PLANNERS]
    keys = {"start_s": 60, "duration_s": 16}
    summary = cosim.run(scenario, overrides=keys, schedulers=[*SCHEDULERS, *planners]).summary
    return summary.assign(scenario=scenario)[["scenario", "scheduler", "predicted_bits", "realized_bits"]]


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    pd.concat(map(totals, bundled())).to_csv(TABLE, index=False, lineterminator="\n")
