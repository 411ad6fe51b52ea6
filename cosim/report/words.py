"""Scenario keys and their values in words, for headings and axes."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict
from pathlib import PurePath
from typing import Any

from cosim.results.metrics import METRICS
from cosim.results.migrate import lacks
from scheduler.radio.bands import PRESETS

CAUSES = {
    "model": ("Model", "The scheduler valued the links more simply than they work, even on its own predicted tracks."),
    "gps": ("GPS", "The tracks were predicted from late or wrong GPS fixes."),
    "motion": ("Motion", "Vehicles braked, turned or changed lanes, and so did not move as predicted."),
    "departure": ("Departure", "Vehicles left the traffic during a period, and their links carried nothing more."),
    "channel": ("Channel", "Shadowing, which schedulers cannot see, weakened some links and strengthened others."),
    "feedback": (
        "Feedback",
        "The scheduler measured the links before each slot, and sent other rows than it had planned.",
    ),
}

_NO_TRIP = "no trip lay within the run or lasted through it"
_WHY_MISSING = {
    "gain_pct": "no bits would have arrived without relaying",
    "predicted_gain_pct": "no bits were expected without relaying",
    "gain_over_reactive_pct": "reactive did not run, or delivered nothing",
    "vehicle_edge_mbps": "no vehicle's whole stay lay within the run; a longer duration_s helps",
    **dict.fromkeys(("stall_pct", "predicted_stall_pct", "reached_pct"), "there was no stream"),
    "satisfied_pct": f"there was no stream, or {_NO_TRIP}",
    "completed_pct": f"there was no download, or {_NO_TRIP}",
    "download_s": "no download of a trip that counts was finished",
}

_NAMES = {
    "scenario": "Scenario",
    "period_s": "Scheduling period",
    "start_s": "Time of the first snapshot",
    "traffic.kind": "Kind of traffic",
    "traffic.file": "Traffic file",
    "traffic.lanes": "Lanes in each direction",
    "traffic.length_m": "Length of the road",
    "traffic.truck_share": "Share of trucks",
    "traffic.step_s": "SUMO's step",
    "traffic.scale": "Scale of the demand",
    "traffic.vehicles": "Vehicles in a drop",
    "cell.radius_m": "Cell radius",
    "cell.height_m": "Station height",
    "cell.stations_lonlat": "Stations (longitude, latitude)",
    "radio.preset": "Radio preset",
    "radio.relay": "Relay rule",
    "radio.pair_setup_s": "Set-up time of a pair",
    "radio.v2i.rate": "V2I rate model",
    "radio.v2v.rate": "V2V rate model",
    "gps.correlation_s": "Correlation time of GPS errors",
    "fleet.equipped_share": "Share of vehicles with a radio",
    "fleet.relay_share": "Share of vehicles willing to relay",
    "demand.rate_mbps": "Rate of the stream",
    "demand.download_mb": "Size of the download",
    "demand.initial_s": "Initial buffer",
    "demand.max_buffer_s": "Size of the buffer",
}
_PREFIXES = {"v2i": "V2I", "v2v": "V2V", "gps": "GPS"}
_UNITS = {"veh_per_km": "veh/km", "mbps": "Mbit/s", "mps": "m/s", "dbm": "dBm", "db": "dB", "deg": "degrees"}
_UNITS |= {"mb": "MB", "ghz": "GHz", "hz": "Hz", "pct": "%", "ms": "ms", "s": "s", "m": "m"}


def why_missing(metrics: Iterable[str], info: dict[str, Any]) -> str:
    """A sentence for each of these metrics, which lack a value in some run of a folder."""
    reasons = _WHY_MISSING | dict.fromkeys(lacks(info), "the folder is too old to have it")
    return " ".join(
        f"{METRICS[name].words} has no value where {reasons.get(name, 'no vehicle was in a cell')}." for name in metrics
    )


def name_and_unit(key: str) -> tuple[str, str]:
    *above, last = key.split(".")
    ending = next((ending for ending in _UNITS if last.endswith(f"_{ending}")), "")
    words = (last.removesuffix(f"_{ending}") if ending else last).replace("_", " ")
    if above[:1] == ["params"] and len(above) > 1:
        words = f"{words} of {above[1]}"
    else:
        words = " ".join(_PREFIXES.get(word, word) for word in [*_PREFIXES.keys() & above, *words.split()])
        words = words.replace("shadowing sigma", "shadowing").replace("sigma", "error")
    return _NAMES.get(key, words[:1].upper() + words[1:]), _UNITS.get(ending, "")


def axis_label(key: str) -> str:
    name, unit = name_and_unit(key)
    return f"{name} ({unit})" if unit else name


def value_labels(key: str, values: Iterable[Any]) -> dict[Any, str]:
    """A different label for each value. Paths keep only as much of their end as tells them apart."""
    values = list(dict.fromkeys(values))
    if all(isinstance(value, bool) for value in values):
        return {value: "on" if value else "off" for value in values}
    if key in ("scenario", "traffic.file"):
        parts = [PurePath(value).parts for value in values]
        for kept in range(1, max(map(len, parts), default=0) + 1):
            if len({own[-kept:] for own in parts}) == len(values):
                return {value: str(PurePath(*own[-kept:])) for value, own in zip(values, parts, strict=True)}
    return {value: f"{value:.12g}" if isinstance(value, float) else str(value) for value in values}


def setting(key: str, label: str) -> str:
    name, unit = name_and_unit(key)
    return label if key == "scenario" else f"{name}: {label} {unit}".strip()


def describe_run(scenario: Mapping[str, Any], stations: int) -> str:
    """From the resolved keys alone. A scenario's own description may have been written for other values."""
    return " ".join(f"{sentence}." for sentence in _sentences(scenario, stations))


def _sentences(scenario: Mapping[str, Any], stations: int) -> Iterator[str]:
    traffic, cell = scenario["traffic"], scenario["cell"]
    yield _traffic(traffic) + (f", steered by {scenario['controller']}" if "controller" in scenario else "")
    words = f"{_count(stations, 'station')} with a radius of {cell['radius_m']:g} m"
    words += ", on one band" if stations > 1 and cell.get("shared_band") else ""
    has_neighbours = stations == 1 and PRESETS[scenario["radio"]["preset"]].has_neighbours
    others = len(cell["interferers_m"]) if "interferers_m" in cell else 6 * has_neighbours
    yield words + (f", and {_count(others, 'interfering station')}" if others else "")
    yield _radio(scenario["radio"])
    gps, fleet = scenario.get("gps", {}), scenario.get("fleet", {})
    errors = [setting(f"gps.{key}", f"{value:g}") for key, value in gps.items() if value and key != "correlation_s"]
    yield from errors
    if scenario["predictor"] != "constant_velocity":
        yield setting("predictor", scenario["predictor"])
    yield from (setting(f"fleet.{key}", f"{value:g}") for key, value in fleet.items() if value < 1)
    demand = scenario["demand"]
    where = " while it is in a cell" if demand["area"] == "cells" else ""
    if demand.get("rate_mbps"):
        yield f"Each vehicle plays a stream of {demand['rate_mbps']:g} Mbit/s{where}"
    if demand.get("download_mb"):
        deadline = f" within {demand['deadline_s']:g} s" if "deadline_s" in demand else ""
        yield f"Each vehicle downloads {demand['download_mb']:g} MB{deadline}{where}"


def _traffic(traffic: Mapping[str, Any]) -> str:
    kind, file = traffic["kind"], PurePath(traffic.get("file", "")).name
    if kind == "highway":
        return (
            f"A highway with {_count(traffic['lanes'], 'lane')} each way, at {traffic['density_veh_per_km']:g} veh/km"
        )
    if kind == "drops":
        return f"Random drops of {_count(traffic['vehicles'], 'vehicle')}"
    if kind == "sumo":
        return f"SUMO's traffic from {file}" + (f", scaled by {traffic['scale']:g}" if "scale" in traffic else "")
    return f"The trace {file}" if kind == "trace" else "The traffic of a SUMO that was started elsewhere"


def _radio(radio: Mapping[str, Any]) -> str:
    preset = radio["preset"]
    usual = {"allocation": "equal", "relay": "buffered", "pair_setup_s": 0}
    changes = {f"radio.{key}": radio[key] for key, value in usual.items() if radio.get(key, value) != value}
    for name in ("v2i", "v2v"):
        band = getattr(PRESETS[preset], name)
        changes |= {
            f"radio.{name}.{key}": value for key, value in radio[name].items() if asdict(band).get(key) != value
        }
    words = f"Radio: {preset} ({PRESETS[preset].about})"
    listed = [setting(key, value_labels(key, [value])[value]).replace(":", "", 1) for key, value in changes.items()]
    return words + (f", but with {', '.join(map(_within_sentence, listed))}" if listed else "")


def _within_sentence(text: str) -> str:
    return text if text.startswith(tuple(_PREFIXES.values())) else text[0].lower() + text[1:]


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"
