"""The figures by which a layout is judged, from a row of `layouts.csv` or of a run's summary."""

from collections.abc import Mapping, Sequence
from typing import Any

from cosim.results.metrics import is_missing
from cosim.scenario.classes import Classes
from cosim.scenario.schema import OTHER

# Each share of trips, with the key of the demand that asks for it.
_SHARES = {"satisfied_pct": "rate_mbps", "completed_pct": "download_mb"}


def judged_classes(classes: Classes, has_others: bool = True) -> list[str]:
    """The classes by which layouts are judged: those with a stream or a download, or else those with endless demand.

    One whose share is 0 is not. Nor is `other`, unless the traffic `has_others`, which are in no class.
    """
    in_use = [name for name, own in classes.section.classes.items() if own.share != 0]
    if has_others or not in_use:
        in_use.append(OTHER)
    wants = classes.by_name
    return [name for name in in_use if wants[name].has_target] or [name for name in in_use if wants[name].is_endless]


def demands_of(info: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
    """The keys of each class by which the placement with this manifest has judged, by the class's name."""
    demand = info["demand"]
    return {name: demand if name == OTHER else demand["classes"][name] for name in info["judged_classes"]}


def measures_of(demands: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """The columns by which layouts are judged, if classes with these keys are."""
    shares = [name for name, key in _SHARES.items() if any(demand[key] for demand in demands.values())]
    return shares or ["vehicle_edge_mbps"]


def of_worst_class(class_rows: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """The figures that stand for a run, from its rows of `classes.csv`, since the target holds for every class.

    Each share is that of the class which does worst in it, and `trips` is the fewest behind any share. `worst_class`
    has the least share of all. Under endless demand alone, there is only that name, and it is empty.
    """
    judged = [row for row in class_rows if served_pct(row) is not None]
    if not judged:
        return {"worst_class": ""}
    figures = {"worst_class": min(judged, key=score)["class"], "trips": min(row["trips"] for row in judged)}
    for name in _SHARES:
        figures[name] = min((row[name] for row in judged if row[name] is not None), default=None)
    figures["stall_pct"] = max((row["stall_pct"] for row in judged if row["stall_pct"] is not None), default=None)
    return figures


def served_pct(row: Mapping[Any, Any]) -> float | None:
    """The share of satisfied trips or of completed downloads, whichever is less. None with endless demand."""
    return min((float(row[name]) for name in _SHARES if not is_missing(row[name])), default=None)


def score(row: Mapping[Any, Any]) -> float:
    """Higher is better: `served_pct`, or with endless demand the vehicle edge in Mbit/s."""
    share_pct = served_pct(row)
    if share_pct is not None:
        return share_pct
    return 0.0 if is_missing(row["vehicle_edge_mbps"]) else float(row["vehicle_edge_mbps"])
