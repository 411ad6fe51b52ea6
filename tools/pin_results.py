"""`make pin`: rewrites the table of expected totals that the tests hold every change against."""

import warnings
from pathlib import Path

import pandas as pd

import cosim
from cosim.plugins.code import Code
from cosim.scenario.job import prepare
from cosim.scenario.layers import bundled
from scheduler import SCHEDULERS

TABLE = Path(__file__).parents[1] / "tests" / "pinned_results.csv"


def totals(scenario: str) -> pd.DataFrame:
    """The bits over two early periods: of the scenario's own schedulers and, in one cell, of all that choose pairs."""
    own = prepare(scenario, {}, Code()).scenario
    is_one_cell = len(own.cell.stations_m or ()) < 2
    names = list(dict.fromkeys([*(SCHEDULERS if is_one_cell else ()), *own.schedulers]))
    summary = cosim.run(scenario, overrides={"start_s": 60, "duration_s": 16}, schedulers=names).summary
    return summary.assign(scenario=scenario)[["scenario", "scheduler", "predicted_bits", "realized_bits"]]


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    pd.concat(map(totals, bundled())).to_csv(TABLE, index=False, lineterminator="\n")
