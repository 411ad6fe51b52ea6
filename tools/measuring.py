"""For `tools/results.py`: running some cases as one sweep, and writing their figures into Markdown tables."""

import json
import os
import sys
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

import cosim
from cosim.studies.sweeps.intervals import interval

ROOT = Path(__file__).parents[1]
JOBS = int(os.environ.get("JOBS") or 0) or None
SEEDS = 5
FEW_SEEDS = int(os.environ.get("FEW_SEEDS") or 3)
"""For the cases that take long."""

Case = Mapping[str, Any]
"""A scenario's dotted keys."""
Rows = dict[tuple[Any, str], pd.Series]
"""Rows of `sweep_summary.csv`, by the case's label and the scheduler. Each has its runs too, as `by_seed`."""


def case(extends: str, schedulers: Iterable[str], keys: Case | None = None) -> Case:
    """A bundled scenario, with these schedulers and some keys changed."""
    return {"extends": extends, "schedulers": list(schedulers), **(keys or {})}


def measure(cases: Mapping[Any, Case], seeds: int = SEEDS) -> Rows:
    """Run these cases, which are given by any label, on seeds from 1. They share traffic where they can."""
    label_of_file = {}
    with tempfile.TemporaryDirectory() as folder:
        for number, (label, keys) in enumerate(cases.items()):
            file = Path(folder, f"case{number}.toml")
            file.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items()))
            label_of_file[str(file)] = label
        out = ROOT / "runs" / "results"
        study = cosim.sweep(list(label_of_file), seed=1, seeds=seeds, jobs=JOBS, out=out, report=False)
    if study.info["failures"]:
        sys.exit("Some runs failed, so the docs stay as they are.")
    runs = study.runs.groupby(["scenario", "scheduler"])
    rows = {}
    for (file, scheduler), row in study.summary.set_index(["scenario", "scheduler"]).iterrows():
        by_seed = runs.get_group((file, scheduler)).set_index("seed")
        rows[label_of_file[file], scheduler] = pd.Series({**row, "by_seed": by_seed})
    return rows


def of_seeds(seeds: int) -> str:
    """What some figures rest on, to follow "These are"."""
    return "from seed 1" if seeds == 1 else f"means of seeds 1 to {seeds}"


def figure(row: pd.Series, column: str, digits: int = 1) -> str:
    """A mean, with half of its 95% interval unless that rounds to nothing."""
    mean = f"{row[column]:z.{digits}f}"
    half_width = round(row[f"{column}_high"] - row[column], digits)
    return f"{mean}±{half_width:.{digits}f}" if half_width > 0 else mean


def mean_of_seeds(values: Iterable[float], sign: str = "") -> str:
    """The mean of these values, with half of its 95% interval. With `sign="+"`, a positive mean has its sign too."""
    estimate = interval(values)
    return f"{estimate.mean:{sign}.1f}±{estimate.high - estimate.mean:.1f}"


def lead(row: pd.Series, other: pd.Series, column: str) -> str:
    """The mean difference, paired by seed, with half of its 95% interval."""
    differences = row.by_seed[column] - other.by_seed[column]
    return mean_of_seeds(differences.dropna(), sign="+")


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table in Markdown."""
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(cells)} |\n" for cells in lines)


def as_code(names: Iterable[str]) -> list[str]:
    """Each name in backticks."""
    return [f"`{name}`" for name in names]
