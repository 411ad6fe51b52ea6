"""What a placement found, in sentences for the terminal and the page."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from cosim.results.columns import Row
from cosim.results.metrics import is_missing
from cosim.results.summary import EDGE_PERCENTILE
from cosim.scenario.schema import OTHER, Scenario
from cosim.studies.place.measures import demands_of, measures_of, score
from scheduler.radio.sites import sites_of

_MOST_PLACES = 3
_MOST_SITES_NAMED = 5
# With a smaller share of the vehicles in a cell, want of coverage is named as a cause of failure.
_COVERED_PCT = 100 - EDGE_PERCENTILE


def sentences(
    info: Mapping[str, Any], answers: Mapping[str, Row], failures: pd.DataFrame, stations: pd.DataFrame
) -> list[str]:
    """The answer, in words.

    Parameters
    ----------
    info : mapping
        The content of `place.json`.
    answers : mapping
        For each scheduler to speak of, the row of `layouts.csv` that is its answer.
    failures, stations : DataFrame
        The tables `failures.csv` and `stations.csv`.
    """
    said = []
    if info["status"] != "complete":
        said += _unfinished(info)
    found = {name: row for name, row in answers.items() if score(row) > 0}
    meeting = {name: row for name, row in found.items() if row["meets_target"]}
    if found and _is_endless(info):
        said.append(_edges(info, found))
    elif found and info["stations"]:
        said.append(_shares(info, found))
    elif meeting:
        said.append(_needs(info, meeting))

    for name, row in answers.items():
        is_own = (failures["scheduler"] == name) & (failures["class"] == row["worst_class"])
        where = _where(failures[is_own], info["in_degrees"])
        if name not in found:
            said.append(" ".join([*_nothing(info, name, row), *where]))
        elif name not in meeting and not _is_endless(info):
            said.append(" ".join([*_missed(info, name, row), *where]))
    if answers and _has_classes(info) and not _is_endless(info):
        said.append(_demands_of_classes(info))
    if found and info["kept"]:
        said.append(f"These numbers include the scenario's own {_sites(info, info['kept'])}.")
        for name, row in found.items():
            is_answer = (stations["scheduler"] == name) & (stations["stations"] == row["stations"])
            said += _new_sites(name, stations[is_answer])
    return said


def _unfinished(info: Mapping[str, Any]) -> list[str]:
    """Why the search did not finish, and which schedulers that has left with no answer."""
    said = ["The search did not finish, so there may be better answers."]
    if info["status"] == "interrupted":
        said.append("It was interrupted.")
    elif error := (info.get("error") or "").strip():
        said.append(f"It stopped at this error: {error.splitlines()[0].rstrip('.:')}.")
    if unanswered := [name for name in info["schedulers"] if name not in info["answers"]]:
        said.append(f"There is no answer for {_listed(unanswered)}.")
    return said


def _new_sites(scheduler: str, stations: pd.DataFrame) -> list[str]:
    """A sentence on where an answer adds to the kept stations, if that is known in degrees."""
    if "lon" not in stations:
        return []
    new = stations[stations["kept"].eq(False)]
    if new.empty:
        return []
    sites = new.groupby(sites_of(new[["x_m", "y_m"]].to_numpy(dtype=float)), sort=False).first()
    if len(sites) > _MOST_SITES_NAMED:
        return [f"stations.geojson has the {len(sites)} new sites for {scheduler}."]
    places = [f"{site['id']} at lon {site['lon']:.5f}, lat {site['lat']:.5f}" for site in sites.to_dict("records")]
    subject = "site is" if len(places) == 1 else "sites are"
    return [f"Under {scheduler}, the new {subject} {'; '.join(places)}."]


def cause_of_nothing(scenario: Scenario, covered_pct: float) -> str:
    """Why every layout scored zero, and what to change.

    `covered_pct` is the largest share of the vehicles that any of the layouts had in its cells.
    """
    if covered_pct < _COVERED_PCT and scenario.cell.radius_m == math.inf:
        return f"At most {covered_pct:.0f}% of the vehicles had a usable signal. Allow more stations or other sites."
    if covered_pct < _COVERED_PCT:
        return (
            f"At most {covered_pct:.0f}% of the vehicles were within {scenario.cell.radius_m:g} m of a station. "
            "Allow more stations or other sites, or raise cell.radius_m."
        )
    if not scenario.demand.any_has_target:
        return "The vehicles were in reach, but their signal was too weak. Allow more stations, or check the radio."
    return "The vehicles were in reach, but the stations cannot carry this demand. Lower it, or allow other sites."


def _edges(info: Mapping[str, Any], answers: Mapping[str, Row]) -> str:
    edges = [f"{row['vehicle_edge_mbps']:.3g} Mbit/s under {name}" for name, row in answers.items()]
    claim = f"{100 - EDGE_PERCENTILE}% of trips average at least {_listed(edges)}"
    return f"With {_sites(info, info['stations'])}, {claim}{_judged(*answers.values())}."


def _shares(info: Mapping[str, Any], answers: Mapping[str, Row]) -> str:
    shares = [f"{score(row):.1f}%{_in_worst_class(info, row)} under {name}" for name, row in answers.items()]
    claim = f"the share of trips that {_aim(info)} is {_listed(shares)}"
    return f"With {_sites(info, info['stations'])}, {claim}{_judged(*answers.values())}."


def _needs(info: Mapping[str, Any], answers: Mapping[str, Row]) -> str:
    first, *others = answers
    needs = [f"{first} needs {_sites(info, answers[first]['stations'])}"]
    needs += [f"{name} needs {answers[name]['stations']}" for name in others]
    clauses = f"{', '.join(needs[:-1])}, and {needs[-1]}" if others else needs[0]
    return f"For {_target(info)} to {_aim(info)}, {clauses}{_judged(*answers.values())}."


def _missed(info: Mapping[str, Any], scheduler: str, row: Row) -> list[str]:
    said = [f"No layout that was tried lets {_target(info)} {_aim(info)} under {scheduler}."]
    if not info["stations"]:
        stations = _sites(info, row["stations"])
        said.append(
            f"The best has {stations}, and reaches {score(row):.1f}%{_in_worst_class(info, row)}{_judged(row)}."
        )
    return said


def _nothing(info: Mapping[str, Any], scheduler: str, row: Row) -> list[str]:
    if _is_endless(info):
        failure = f"gives {100 - EDGE_PERCENTILE}% of trips any data at all"
    else:
        failure = f"lets any trip{_in_worst_class(info, row)} {_aim(info)}"
    said = [f"No layout that was tried {failure} under {scheduler}{_judged(row)}, so nothing was found."]
    if cause := info["answers"][scheduler].get("cause"):
        said.append(cause)
    return said


def _where(failures: pd.DataFrame, in_degrees: bool) -> list[str]:
    """A sentence on the places where most trips fail, or none if none fail."""
    worst = failures.sort_values("trips", ascending=False, kind="stable").head(_MOST_PLACES)
    places = []
    for row in worst.to_dict("records"):
        place = f"{row['lon']:.5f},{row['lat']:.5f}" if in_degrees else f"{row['x_m']:z.0f},{row['y_m']:z.0f}"
        places.append(f"{place} ({_counted(row['trips'], 'trip')})")
    return [f"Most fail near {_listed(places)}."] if places else []


def _is_endless(info: Mapping[str, Any]) -> bool:
    return measures_of(demands_of(info)) == ["vehicle_edge_mbps"]


def _has_classes(info: Mapping[str, Any]) -> bool:
    return bool(info["demand"].get("classes"))


def _target(info: Mapping[str, Any]) -> str:
    return f"{info['target_pct']:g}% of trips{' in each class' if _has_classes(info) else ''}"


def _in_worst_class(info: Mapping[str, Any], row: Row) -> str:
    return f" in the class {row['worst_class']!r}" if _has_classes(info) else ""


def _demands_of_classes(info: Mapping[str, Any]) -> str:
    clauses = [f"in the class {name!r} if it can {_task(info, own)}" for name, own in demands_of(info).items()]
    return f"A trip succeeds {', and '.join(clauses)}."


def _aim(info: Mapping[str, Any]) -> str:
    """What trips are to do, such as "stream 1 Mbit/s". With classes, another sentence gives each one's own."""
    return "succeed" if _has_classes(info) else _task(info, demands_of(info)[OTHER])


def _task(info: Mapping[str, Any], demand: Mapping[str, Any]) -> str:
    is_uplink = info["direction"] == "up"
    tasks = []
    if demand["rate_mbps"]:
        tasks.append(f"stream {demand['rate_mbps']:g} Mbit/s{' up' if is_uplink else ''}")
    if demand["download_mb"]:
        deadline = f"within {demand['deadline_s']:g} s" if demand["deadline_s"] else "on the way"
        tasks.append(f"{'upload' if is_uplink else 'download'} {demand['download_mb']:g} MB {deadline}")
    return " and ".join(tasks)


def _judged(*rows: Row) -> str:
    """The number of trips behind these rows' figures, in brackets. If they differ, the least."""
    counts = [int(row["trips"]) for row in rows if not is_missing(row["trips"])]
    return f" (judged on {_counted(min(counts), 'trip')})" if counts else ""


def _sites(info: Mapping[str, Any], count: int) -> str:
    """The size of a layout. Its sites are called stations where each has just one."""
    return _counted(count, "site" if info.get("has_sectors") else "station")


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


def _listed(parts: Sequence[str]) -> str:
    """As in "a, b and c"."""
    *others, last = parts
    return f"{', '.join(others)} and {last}" if others else last
