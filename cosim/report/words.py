"""Scenario keys and their values in words, for headings and axes."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict
from pathlib import PurePath
from typing import Any

from cosim.report.cells import Cells
from cosim.results.metrics import METRICS, is_missing
from cosim.results.migrate import lacks
from cosim.scenario.classes import Classes
from cosim.scenario.schema import UplinkSection, Wants
from cosim.simulation.credit import GAP_CAUSES
from scheduler.radio.bands import PRESETS

_NO_TRIP = "the run could judge no trip; a longer duration_s helps"
# By metric: when it has no value. Any other has none only if no vehicle was in a cell.
_WHY_MISSING = {
    "gain_pct": "no bits would have arrived with equal shares",
    "predicted_gain_pct": "no bits were expected with equal shares",
    "gain_over_reactive_pct": "reactive did not run, or delivered nothing",
    "vehicle_edge_mbps": "no vehicle's whole stay lay within the run; a longer duration_s helps",
    "stall_pct": "there was no stream",
    "predicted_stall_pct": "there was no stream",
    "reached_pct": "there was no stream",
    "satisfied_pct": f"there was no stream, or {_NO_TRIP}",
    "completed_pct": f"there was no download, or {_NO_TRIP}",
    "trips_left_out": "there was no stream or download",
    "warm_up_s": "there was no download",
    "download_s": "no download of a trip that counts was finished",
}

# By share of trips: the columns that count those that succeeded, and those that were judged.
_COUNTS_OF_SHARE = {
    "satisfied_pct": ("satisfied_trips", "stream_trips"),
    "completed_pct": ("completed_trips", "download_trips"),
}

# The keys whose own words would make a poor name.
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
    "cell.sectors": "Sectors of a site",
    "cell.load": "Load from other users",
    "cell.height_m": "Station height",
    "cell.stations_lonlat": "Stations (longitude, latitude)",
    "radio.preset": "Radio preset",
    "radio.relay": "Relay rule",
    "radio.uplink.power_dbm": "Most uplink power",
    "radio.uplink.target_dbm": "Target of power control",
    "radio.uplink.compensation": "Compensation of power control",
    "radio.uplink.noise_figure_db": "Noise figure of a station",
    "radio.uplink.noise_rise_db": "Noise rise in the uplink",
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
_ACRONYMS = {"v2i": "V2I", "v2v": "V2V", "gps": "GPS"}
# By the ending of a key.
_UNITS = {
    "veh_per_km": "veh/km",
    "mbps": "Mbit/s",
    "mps": "m/s",
    "dbm": "dBm",
    "db": "dB",
    "deg": "degrees",
    "mb": "MB",
    "ghz": "GHz",
    "hz": "Hz",
    "pct": "%",
    "ms": "ms",
    "s": "s",
    "m": "m",
}
# With these values, the radio's own keys go without saying.
_USUAL_RADIO = {"allocation": "equal", "relay": "buffered", "pair_setup_s": 0}
# These keys of a band name files, and are no settings of the preset.
_MEASURED_KEYS = ("measurements", "measured_sites", "measured_sites_crs")
# Some presets surround a lone station with a hexagon of others.
_DEFAULT_NEIGHBOURS = 6


def count_of(number: int, noun: str) -> str:
    """A number with its noun, such as "1 lane" or "3 lanes"."""
    return f"1 {noun}" if number == 1 else f"{number} {noun}s"


def shown(metric: str, row: Mapping[str, Any], with_unit: bool = False) -> str:
    """A value of a run's summary or classes as text. A share of trips comes with its count: "83.4 (336 of 403)"."""
    text = METRICS[metric].show(row[metric])
    unit = METRICS[metric].unit
    if with_unit:
        text += unit if unit == "%" else f" {unit}"
    if metric in _COUNTS_OF_SHARE and not is_missing(row[metric]):
        succeeded, judged = (row[name] for name in _COUNTS_OF_SHARE[metric])
        if not is_missing(judged):
            text += f" ({succeeded:.0f} of {judged:.0f})"
    return text


def trips_judged(counts: Iterable[float]) -> str:
    """For the caption of a figure of shares of trips: how many the runs judged. Empty if no count is known."""
    known = [round(count) for count in counts if not is_missing(count)]
    if not known:
        return ""
    if min(known) == max(known):
        return f" A run judged {count_of(known[0], 'trip')}."
    return f" A run judged from {min(known)} to {max(known)} trips."


def gap_causes(meanings: Mapping[str, str] = GAP_CAUSES) -> dict[str, str]:
    """The heading of each reason why realized bits differ from predicted ones, with its meaning as a sentence."""
    return {_capitalized(_ACRONYMS.get(cause, cause)): f"{_capitalized(text)}." for cause, text in meanings.items()}


def _capitalized(text: str) -> str:
    """Unlike `str.capitalize`, this leaves the later letters alone."""
    return text[:1].upper() + text[1:]


def why_missing(metrics: Iterable[str], info: dict[str, Any]) -> str:
    """A sentence for each of these metrics, which lack a value in some run of the folder whose manifest is `info`."""
    reasons = _WHY_MISSING | dict.fromkeys(lacks(info), "the folder is too old to have it")
    sentences = []
    for metric in metrics:
        reason = reasons.get(metric, "no vehicle was in a cell")
        sentences.append(f"{METRICS[metric].words} has no value where {reason}.")
    return " ".join(sentences)


def name_and_unit(key: str) -> tuple[str, str]:
    """A dotted scenario key in words, and its unit or "". So `radio.v2i.power_dbm` gives "V2I power" and "dBm"."""
    *tables, last_part = key.split(".")
    stem, unit = _without_unit(last_part)
    if key in _NAMES:
        return _NAMES[key], unit
    if tables[:2] == ["demand", "classes"] and len(tables) > 2:
        name, _ = name_and_unit(f"demand.{last_part}")
        return f"{name} in class {'.'.join(tables[2:])}", unit
    words = stem.replace("_", " ")
    if len(tables) > 1 and tables[0] == "params":
        name = f"{words} of {tables[1]}"
    else:
        prefixes = [table for table in tables if table in _ACRONYMS]
        name = " ".join(_ACRONYMS.get(word, word) for word in [*prefixes, *words.split()])
        name = name.replace("shadowing sigma", "shadowing").replace("sigma", "error")
    return _capitalized(name), unit


def _without_unit(name: str) -> tuple[str, str]:
    for ending, unit in _UNITS.items():
        if name.endswith(f"_{ending}"):
            return name.removesuffix(f"_{ending}"), unit
    return name, ""


def axis_label(key: str) -> str:
    """A dotted scenario key as the label of an axis, such as "Cell radius (m)"."""
    name, unit = name_and_unit(key)
    return f"{name} ({unit})" if unit else name


def value_labels(key: str, values: Iterable[Any]) -> dict[Any, str]:
    """A different label for each value of a key. Paths keep only as much of their end as tells them apart."""
    values = list(dict.fromkeys(values))
    if all(isinstance(value, bool) for value in values):
        return {value: "on" if value else "off" for value in values}
    if key in ("scenario", "traffic.file", "cell.sites"):
        most_parts = max(len(PurePath(value).parts) for value in values)
        for kept_parts in range(1, most_parts + 1):
            labels = {value: str(PurePath(*PurePath(value).parts[-kept_parts:])) for value in values}
            if len(set(labels.values())) == len(values):
                return labels
    return {value: f"{value:.12g}" if isinstance(value, float) else str(value) for value in values}


def setting(key: str, label: str) -> str:
    """A key with the label of its value, such as "Cell radius: 500 m". A scenario's name speaks for itself."""
    if key == "scenario":
        return label
    name, unit = name_and_unit(key)
    return f"{name}: {label} {unit}".strip()


def describe_run(scenario: Mapping[str, Any], cells: Cells | None) -> str:
    """A run in a few sentences. It has no `cells` if it failed before its traffic started.

    They come from the resolved keys alone, since a scenario's own description may have been written for other values.
    """
    traffic = _traffic(scenario["traffic"])
    if "controller" in scenario:
        traffic += f", steered by {scenario['controller']}"
    sentences = [
        traffic,
        *([_stations(scenario, cells)] if cells else []),
        _radio(scenario["radio"]),
        *_unusual_settings(scenario),
        *_demand(Classes.stored(scenario)),
    ]
    return " ".join(f"{sentence}." for sentence in sentences)


def _traffic(traffic: Mapping[str, Any]) -> str:
    kind = traffic["kind"]
    file = PurePath(traffic.get("file", "")).name
    if kind == "highway":
        lanes = count_of(traffic["lanes"], "lane")
        return f"A highway with {lanes} each way, at {traffic['density_veh_per_km']:g} veh/km"
    if kind == "drops":
        return f"Random drops of {count_of(traffic['vehicles'], 'vehicle')}"
    if kind == "sumo":
        scaled = f", scaled by {traffic['scale']:g}" if "scale" in traffic else ""
        return f"SUMO's traffic from {file}{scaled}"
    if kind == "trace":
        return f"The trace {file}"
    return "The traffic of a SUMO that was started elsewhere"


def _stations(scenario: Mapping[str, Any], cells: Cells) -> str:
    cell = scenario["cell"]
    n_stations = len(cells.ids)
    words = count_of(n_stations, "station")
    if cells.n_sites < n_stations:
        words += f" on {count_of(cells.n_sites, 'site')}"
    if "sites" in cell:
        words += f" from {PurePath(cell['sites']).name},"
    words += f" with a radius of {cells.radius_m:g} m" if math.isfinite(cells.radius_m) else " with no radius"
    n_carriers = len(set(cells.carriers_ghz))
    if n_carriers > 1:
        words += f", on {n_carriers} carriers"
    elif n_stations > 1 and cell["shared_band"]:
        words += ", on one band"
    interferers = _count_interferers(scenario, cells)
    if interferers:
        noun = "interfering site" if cell["sectors"] > 1 else "interfering station"
        words += f", and {count_of(interferers, noun)}"
    return words


def _count_interferers(scenario: Mapping[str, Any], cells: Cells) -> int:
    cell = scenario["cell"]
    if "interferers_m" in cell:
        return len(cell["interferers_m"])
    is_lone_point = len(cell.get("stations_m") or cell.get("stations_lonlat") or ()) == 1
    if is_lone_point and math.isfinite(cells.radius_m) and PRESETS[scenario["radio"]["preset"]].has_neighbours:
        return _DEFAULT_NEIGHBOURS
    return 0


def describe_stations(cells: Cells) -> list[dict[str, str]]:
    """Each station's `id`, and `about` it: where it stands, and any azimuth or carrier that sets it apart."""
    has_carriers = len(set(cells.carriers_ghz)) > 1
    described = []
    for station, station_id in enumerate(cells.ids):
        x_m, y_m = cells.stations_m[station]
        about = f"at x = {x_m:z.0f} m, y = {y_m:z.0f} m"
        if not math.isnan(cells.azimuths_deg[station]):
            about += f", facing {cells.azimuths_deg[station]:.0f}°"
        if has_carriers:
            about += f", on {cells.carriers_ghz[station]:g} GHz"
        described.append({"id": station_id, "about": about})
    return described


def _radio(radio: Mapping[str, Any]) -> str:
    """The preset, and each key that differs from it."""
    preset = PRESETS[radio["preset"]]
    changes = {}
    for key, usual in _USUAL_RADIO.items():
        if radio[key] != usual:
            changes[f"radio.{key}"] = radio[key]
    for band in ("v2i", "v2v"):
        usual_band = asdict(getattr(preset, band))
        for key, value in radio[band].items():
            if key not in _MEASURED_KEYS and value != usual_band.get(key):
                changes[f"radio.{band}.{key}"] = value
    words = f"Radio: {radio['preset']} ({preset.about})"
    if radio["direction"] == "up":
        words += ", in the uplink"
        for key, value in radio["uplink"].items():
            if value != UplinkSection.model_fields[key].default:
                changes[f"radio.uplink.{key}"] = value
    if changes:
        words += ", but with " + ", ".join(_within_sentence(key, value) for key, value in changes.items())
    if measurements := radio["v2i"].get("measurements"):
        words += f". Its V2I links are fitted to {', '.join(PurePath(file).name for file in measurements)}"
    return words


def _within_sentence(key: str, value: Any) -> str:
    name, unit = name_and_unit(key)
    if not name.startswith(tuple(_ACRONYMS.values())):
        name = name[0].lower() + name[1:]
    label = value_labels(key, [value])[value]
    return f"{name} {label} {unit}".strip()


def _unusual_settings(scenario: Mapping[str, Any]) -> Iterator[str]:
    """GPS errors, another predictor, other users' load, and vehicles that have no radio or will not relay."""
    for key, value in scenario["gps"].items():
        if value and key != "correlation_s":
            yield setting(f"gps.{key}", f"{value:g}")
    if scenario["predictor"] != "constant_velocity":
        yield setting("predictor", scenario["predictor"])
    if scenario["cell"]["load"]:
        yield setting("cell.load", f"{scenario['cell']['load']:g}")
    for key, share in scenario["fleet"].items():
        if share < 1:
            yield setting(f"fleet.{key}", f"{share:g}")


def _demand(classes: Classes) -> Iterator[str]:
    where = " while it is in a cell" if classes.section.area == "cells" else ""
    for name, wants in classes.by_name.items():
        wanted = wish(wants, classes.is_uplink) + (where if wants.has_target else "")
        if len(classes.names) > 1:
            priority = f", with priority {wants.priority}" if wants.priority else ""
            yield f"Each vehicle of the class '{name}' wants {wanted}{priority}"
        elif not wants.is_endless:
            yield f"Each vehicle wants {wanted}"


def wish(wants: Wants, is_uplink: bool) -> str:
    """What a vehicle wants, such as "a stream of 5 Mbit/s"."""
    parts = []
    if wants.rate_mbps and is_uplink:
        parts.append(f"a live stream of {wants.rate_mbps:g} Mbit/s up with {wants.max_buffer_s:g} s of slack")
    elif wants.rate_mbps:
        parts.append(f"a stream of {wants.rate_mbps:g} Mbit/s")
    if wants.download_mb:
        deadline = f" within {wants.deadline_s:g} s" if wants.deadline_s else ""
        parts.append(f"{'an upload' if is_uplink else 'a download'} of {wants.download_mb:g} MB{deadline}")
    if parts:
        return " and ".join(parts)
    return "all that it can get" if wants.is_endless else "nothing"
