"""`make pin`: rewrites the table of expected totals that the tests hold every change against."""

import warnings
from pathlib import Path

import pandas as pd

import cosim
from cosim.scenario.bundled import bundled
from scheduler import SCHEDULERS

TABLE = Path(__file__).parents[1] / "tests" / "pinned_results.csv"


def totals(scenario: str) -> pd.DataFrame:
    """Every scheduler's bits over two early periods of a scenario."""
    summary = cosim.run(scenario, overrides={"start_s": 60, "duration_s": 16}, schedulers=list(SCHEDULERS)).summary
    return summary.assign(scenario=scenario)[["scenario", "scheduler", "predicted_bits", "realized_bits"]]


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    pd.concat(map(totals, bundled())).to_csv(TABLE, index=False, lineterminator="\n")
