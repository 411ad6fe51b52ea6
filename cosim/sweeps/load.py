"""Opening a stored sweep as DataFrames."""

import io
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.results.folders import read_manifest
from cosim.results.load import read_table, reporting_damage
from cosim.sweeps import store, tables


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """One sweep: `sweep.csv`, `sweep_summary.csv` and `differences.csv`, and its `sweep.json` as `info`."""

    runs: pd.DataFrame
    summary: pd.DataFrame
    differences: pd.DataFrame
    info: dict[str, Any]
    folder: Path | None = None

    def __repr__(self) -> str:
        shown = ["scenario", *self.info["varied"], "scheduler", "seeds", "gain_pct", "edge_mbps"]
        return f"Study: {self.info['status']}\n{self.summary[shown]}"


def load_study(folder: Path) -> Study:
    info = read_manifest(folder / "sweep.json")
    with reporting_damage(folder):
        files = [folder / name for name in tables.FILES]
        sources: list[Path | io.StringIO] = [*files]
        if info["status"] == "running" or (info.get("error") and not all(map(os.path.exists, files))):
            texts, _ = tables.tabulate(info, store.finished_runs(folder, info))
            sources = [io.StringIO(texts[name]) for name in tables.FILES]
        text_keys = [key for key in info["varied"] if any(isinstance(run["values"][key], str) for run in info["runs"])]
        runs, summary, differences = (read_table(source, more_text=text_keys) for source in sources)
    return Study(runs, summary, differences, info, folder)
