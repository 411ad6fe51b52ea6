"""Folders of formats 1 and 2, made to look like today's as they are loaded. No other code knows the older formats."""

import re
from pathlib import Path
from typing import Any

# By format: the tables and columns that it was the first to have.
_NEW = {
    2: [
        *(
            "pairs.csv",
            "shares.csv",
            "timings.csv",
            "vehicle_edge_mbps",
            "covered_pct",
            "equipped_vehicles",
            "active_s",
        ),
        *("stall_pct", "predicted_stall_pct", "satisfied_pct", "reached_pct", "stall_s", "predicted_stall_s"),
    ],
    3: [
        "trips.csv",
        "trips",
        "noncoop_predicted_bits",
        "buffered_s",
        "completed_pct",
        "download_s",
        "gap_feedback_bits",
        "gain_over_reactive_pct",
    ],
}
# A manifest of format 1 lists no files. These are the names that release 1.0 wrote, besides its report.html.
_FILES_OF_FORMAT_1 = {
    "run.json": r"(summary|periods|vehicles|tracks)\.csv|scenario\.toml|road\.json"
    r"|sumo/(highway\.(sumocfg|net\.xml|rou\.xml)|sumo\.log)"
    r"|figures/(service|scatter|gap|tradeoff|distance|distribution)\.(pdf|png)",
    "sweep.json": r"(sweep|sweep_summary|differences)\.csv|runs/[0-9a-f]{32}\.json"
    r"|figures/sweep_(rate|gain|edge|fairness|difference_gain|difference_edge)[1-8]?\.(pdf|png)",
    "paper.json": r"(claims|drops)\.csv|figures/paper_fig[1-8]_(optimum|loss|three|against)_\w+\.(pdf|png|csv)",
}


def lacks(info: dict[str, Any]) -> list[str]:
    """The tables and columns that a folder is too old to have. They load as empty."""
    return [name for since, names in _NEW.items() if info["format"] < since for name in names]


def upgraded_manifest(path: Path, info: dict[str, Any]) -> dict[str, Any]:
    if not isinstance(info.get("files"), list):
        folder = path.parent
        below = [file for name in ("sumo", "figures", "runs") for file in (folder / name).glob("*")]
        present = (file.relative_to(folder).as_posix() for file in (*folder.iterdir(), *below))
        info["files"] = [
            name for name in present if re.fullmatch(rf"report\.html|{_FILES_OF_FORMAT_1.get(path.name)}", name)
        ]
    return {"planners": [], "schedulers": [], "scenarios_differ_in": {}} | info if info["format"] == 1 else info


def upgraded_scenario(scenario: dict[str, Any]) -> dict[str, Any]:
    """Demand used to count only in the cells."""
    return scenario | {"demand": {"area": "cells"} | scenario.get("demand", {})}


def upgraded_table(name: str, frame: Any, read: Any) -> Any:
    """What can be worked out for a table of an older run. `read(name)` gives another of its tables."""
    if "gap_feedback_bits" in frame:  # No scheduler could adjust.
        frame = frame.fillna({"gap_feedback_bits": 0}).astype({"gap_feedback_bits": "int64"})
    if name == "periods.csv":  # The predicted gain used to be over these bits.
        return frame.fillna({"noncoop_predicted_bits": frame["noncoop_bits"]})
    if name == "pairs.csv" and frame.empty:  # In a schedule, an aided vehicle gets all its bits from its pair.
        aided = read("vehicles.csv").query("role == 'aided'")
        return aided.rename(columns={"partner": "relay", "vehicle": "aided"})[frame.columns].reset_index(drop=True)
    return frame
