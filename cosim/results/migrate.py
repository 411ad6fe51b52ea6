"""Folders of formats 1 to 3, made to look like today's as they are loaded. No other code knows the older formats."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cosim.results import trips
from cosim.results.columns import CLASSES, STATIONS, SUMMARY, table
from cosim.scenario.classes import Classes
from cosim.scenario.schema import OTHER, Wants
from scheduler.radio.path_loss import ANTENNA_HEIGHT_M, V2I_CARRIER_GHZ

if TYPE_CHECKING:
    import pandas as pd

# By format: the tables and columns that it was the first to have.
_NEW_IN = {
    2: """
        pairs.csv shares.csv timings.csv
        vehicle_edge_mbps covered_pct equipped_vehicles active_s
        stall_pct predicted_stall_pct satisfied_pct reached_pct stall_s predicted_stall_s
    """,
    3: """
        trips.csv
        trips noncoop_predicted_bits buffered_s completed_pct download_s gap_feedback_bits gain_over_reactive_pct
    """,
    4: """
        trips_left_out warm_up_s station_id relayed_pct handovers_per_min forwarded_bits handovers
        class satisfied completed stream_trips satisfied_trips download_trips completed_trips
        sinr_db stall_x_m stall_y_m downloaded_bits
    """,
}
# By format: the schedulers that became built in with it. Before that, a user's own could have the name.
_BUILT_IN_SINCE = {
    1: "noncoop irrs msrs msrs_exact delivery_aware proportional_fair max_min nearest random hindsight",
    2: "planned_direct planned planned_reuse streaming",
    3: "reactive lookahead_direct lookahead",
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
# By section: the keys that an older scenario.toml may lack, with the values that say what its run did.
_IMPLIED_KEYS: dict[str, dict[str, Any]] = {
    "gps": {},
    "fleet": {},
    "cell": {"shared_band": False, "sectors": 1, "load": 0.0},
    "radio": {"allocation": "equal", "relay": "buffered", "pair_setup_s": 0.0, "direction": "down"},
    "demand": {"area": "cells", "rate_mbps": 0.0, "download_mb": 0.0},
}
# Copying a folder may leave a file this much younger than its manifest.
_COPYING_S = 2.0


def lacks(info: dict[str, Any]) -> list[str]:
    """The tables and columns that the folder with this manifest is too old to have. They load as empty."""
    return [name for since, names in _NEW_IN.items() if info["format"] < since for name in names.split()]


def layouts_lack(info: dict[str, Any]) -> list[str]:
    """The tables and columns that a placement is too old to have."""
    if info["format"] >= 4:
        return []
    of_stations = ["id", "kept", "height_m", "power_dbm", "azimuth_deg", "tilt_deg", "carrier_ghz"]
    return ["classes.csv", "trips", "layout", "worst_class", *lacks(info), *of_stations]


def upgraded_placement(info: dict[str, Any], tables: dict[str, "pd.DataFrame"]) -> dict[str, "pd.DataFrame"]:
    """A placement's tables, by their files' names. An older one has the one class `other`."""
    if info["format"] >= 4:
        return tables
    layouts = tables["layouts.csv"]
    layouts = layouts.assign(layout=layouts.groupby("scheduler").cumcount() + 1)
    has_share = layouts[["satisfied_pct", "completed_pct"]].notna().any(axis=1)
    return tables | {
        "layouts.csv": layouts.assign(worst_class=has_share.map({True: OTHER, False: ""})),
        "classes.csv": layouts.assign(**{"class": OTHER}).reindex(columns=tables["classes.csv"].columns),
        "failures.csv": tables["failures.csv"].assign(**{"class": OTHER}),
    }


def has_only_members(info: dict[str, Any]) -> bool:
    """Whether the run's `tracks.csv` holds only the vehicles in the cells, and not the whole traffic."""
    return bool(info["format"] < 3)


def upgraded_manifest(path: Path, info: dict[str, Any]) -> dict[str, Any]:
    """The manifest that was read from `path`, with every key of today's. Its `format` stays."""
    if not isinstance(info.get("files"), list):
        info = info | {"files": _files_of_format_1(path)}
    implied: dict[str, Any] = {}
    if path.name == "run.json":
        implied["on_globe"] = False  # Its tables have no lon and lat.
    if path.name == "place.json":
        implied |= {"judged_classes": [OTHER], "direction": "down"}
    if info["format"] < 2:
        implied |= {"planners": [], "schedulers": [], "scenarios_differ_in": {}}
    if info["format"] < 4:
        implied["classes"] = []
        implied["scheduler_kinds"] = _kinds_by_name(info["format"])
        implied["files_sha256"] = _possibly_edited(path, info)
    return implied | info


def _files_of_format_1(manifest: Path) -> list[str]:
    folder = manifest.parent
    present = list(folder.iterdir())
    for name in ("sumo", "figures", "runs"):
        present += (folder / name).glob("*")
    names = [file.relative_to(folder).as_posix() for file in present]
    pattern = rf"report\.html|{_FILES_OF_FORMAT_1.get(manifest.name)}"
    return [name for name in names if re.fullmatch(pattern, name)]


def _kinds_by_name(folder_format: int) -> dict[str, dict[str, Any]]:
    """Older folders stored only labels. A built-in name was reserved, so such a label is that scheduler."""
    kinds: dict[str, dict[str, Any]] = {}
    for since, names in _BUILT_IN_SINCE.items():
        if since <= folder_format:
            kinds |= {name: {"built_in": name, "true_scene": name == "hindsight"} for name in names.split()}
    return kinds


def _possibly_edited(manifest: Path, info: dict[str, Any]) -> dict[str, str]:
    """Older folders kept no digests. An empty digest matches no content, so such a file is never replaced.

    The manifest was written last, so a younger file has been edited. The scenarios of a placement are meant to be
    edited, so none of them is trusted. In format 1 the report came after the manifest, so its age says nothing.
    """
    written_s = manifest.stat().st_mtime + _COPYING_S
    edited = [answer["file"] for answer in info.get("answers", {}).values()]
    if info["status"] != "running":
        for name in info["files"]:
            file = manifest.parent / str(name)
            is_drawn_later = info["format"] == 1 and str(name).startswith(("figures/", "report.html"))
            if file.is_file() and file.stat().st_mtime > written_s and not is_drawn_later:
                edited.append(name)
    return dict.fromkeys(edited, "")


def upgraded_record(record: dict[str, Any]) -> dict[str, Any]:
    """The record of one finished run of a sweep or a placement, with every key and column of today's."""
    implied: dict[str, Any] = {"timings": [], "planners": [], "used_sha256": {}, "classes": []}
    summary = [dict.fromkeys(SUMMARY) | row for row in record["summary"]]
    return implied | record | {"summary": summary}


def upgraded_scenario(scenario: dict[str, Any]) -> dict[str, Any]:
    """A run's stored scenario, with the keys that were added since."""
    sections = {name: implied | scenario.get(name, {}) for name, implied in _IMPLIED_KEYS.items()}
    return scenario | sections


def upgraded_road(road: dict[str, Any]) -> dict[str, Any]:
    """The content of `road.json`, which used to have no buildings, courtyards, tunnels or measured points."""
    return {"buildings_m": [], "courtyards_m": [], "tunnels_m": [], "measured_m": []} | road


def rebuilt_stations(info: dict[str, Any], scenario: dict[str, Any]) -> str | None:
    """The text of `stations.csv` for a run that is too old to have one, or else None. Its stations were all alike."""
    if info["format"] >= 4:
        return None
    band = scenario["radio"]["v2i"]
    west_to_east = sorted(info["stations_m"])
    rows = []
    for index, (x_m, y_m) in enumerate(info["stations_m"]):
        row = {
            "station": index,
            "id": str(index),
            "site": west_to_east.index([x_m, y_m]),
            "x_m": x_m,
            "y_m": y_m,
            "height_m": scenario["cell"]["height_m"] + ANTENNA_HEIGHT_M,
            "power_dbm": float(band["power_dbm"]),
            "azimuth_deg": None,
            "tilt_deg": None,
            "carrier_ghz": band.get("carrier_ghz", V2I_CARRIER_GHZ),
            "blocks": float(band["blocks"]),
            "load": 0.0,
        }
        rows.append(row)
    return table(STATIONS, rows)


def upgraded_table(
    name: str,
    frame: "pd.DataFrame",
    info: dict[str, Any],
    scenario: dict[str, Any],
    read: Callable[[str], "pd.DataFrame"],
) -> "pd.DataFrame":
    """A run's table, with what can be worked out of the columns and rows that it lacks.

    Parameters
    ----------
    name, frame
        The table's file name, and its content as it was read.
    info, scenario
        The run's manifest, and its stored scenario.
    read
        Gives another table of the run, by its file name.
    """
    if info["format"] >= 4:
        return frame
    if "class" in frame:
        frame = frame.assign(**{"class": frame["class"].replace("", OTHER)})
    if name == "trips.csv":
        frame = _with_verdicts(frame, Classes.stored(scenario).section)
    if name == "summary.csv":
        frame = _with_trip_counts(frame)
    if name == "periods.csv":  # A station's id was its index.
        frame = frame.assign(station_id=frame["station"].astype(str).where(frame["station"] >= 0, ""))
    if info["format"] >= 3:
        return frame
    if "gap_feedback_bits" in frame:  # No scheduler could adjust.
        frame = frame.fillna({"gap_feedback_bits": 0}).astype({"gap_feedback_bits": "int64"})
    if name == "periods.csv":  # The predicted gain used to be over these bits.
        return frame.fillna({"noncoop_predicted_bits": frame["noncoop_bits"]})
    if name == "pairs.csv" and frame.empty:  # In a schedule, an aided vehicle gets all its bits from its pair.
        aided = read("vehicles.csv").query("role == 'aided'")
        pairs = aided.rename(columns={"partner": "relay", "vehicle": "aided"})
        return pairs[frame.columns].reset_index(drop=True)
    return frame


def _with_verdicts(frame: "pd.DataFrame", wants: Wants) -> "pd.DataFrame":
    """An older `trips.csv`, all of whose trips were judged on all of the one demand."""
    if wants.rate_mbps:
        is_satisfied = trips.satisfied(frame["stall_s"].to_numpy(float), frame["duration_s"].to_numpy(float))
        frame = frame.assign(satisfied=is_satisfied.astype(int))
    if wants.download_mb:
        frame = frame.assign(completed=trips.in_time(frame["download_s"].to_numpy(float), wants).astype(int))
    return frame


def _with_trip_counts(summary: "pd.DataFrame") -> "pd.DataFrame":
    """An older `summary.csv`, whose shares were all of `trips`. Before format 3 that count is not known."""
    counts = {}
    for kind, verdict in (("stream", "satisfied"), ("download", "completed")):
        share_pct = summary[f"{verdict}_pct"]
        counts[f"{kind}_trips"] = summary["trips"] * share_pct.notna()
        counts[f"{verdict}_trips"] = (summary["trips"] * share_pct.fillna(0) / 100).round()
    return summary.assign(**counts)


def rebuilt_classes(info: dict[str, Any], summary: "pd.DataFrame", vehicles: "pd.DataFrame") -> str | None:
    """The text of `classes.csv` for a run that is too old to have one, or else None. Its one class is `other`."""
    if info["format"] >= 4:
        return None
    of_the_class = {"class": OTHER, "vehicles": vehicles["vehicle"].nunique(), "vehicle_mbps": None}
    return table(CLASSES, summary.assign(**of_the_class).to_dict("records"))  # type: ignore[arg-type]
