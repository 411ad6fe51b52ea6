"""Merged settings to a Scenario: fill in what depends on other keys, and check how the keys fit together."""

import math
import os
from collections.abc import Mapping
from functools import reduce
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import ValidationError

from cosim.errors import InputError, suggest
from cosim.plugins.code import ROLES, Code
from cosim.scenario.conflicts import Faults, conflicts
from cosim.scenario.demand_conflicts import demand_conflicts
from cosim.scenario.explain import explain
from cosim.scenario.frames import kept_name
from cosim.scenario.layers import Key, Layer, Tree, locate, merge, origin_of, preset_of, preset_settings, table
from cosim.scenario.schema import (
    FILE_KEYS,
    LANE_WIDTH_M,
    TRAFFIC_KINDS,
    Drops,
    Highway,
    Scenario,
    Sumo,
    Trace,
)
from cosim.scenario.sumo_config import read_config

# The highway's traffic has settled after this time.
_WARM_UP_S = 200.0
_DURATION_S = 400.0
# From the edge of the highway to its default station, as in the paper.
_ROADSIDE_M = 15.0


def resolve(layers: list[Layer], code: Code) -> Scenario:
    """The scenario that the layers describe, or an InputError that names the file, the key and the fix."""
    settings = merge(layers)
    for name in ("traffic", "cell", "radio", "buildings", "gps", "fleet", "demand"):
        settings.setdefault(name, {})
    kind = table(settings, "traffic").setdefault("kind", "highway")
    if not isinstance(kind, str) or kind not in TRAFFIC_KINDS:
        where = origin_of(("traffic", "kind"), layers)
        raise InputError(f"{where}: traffic.kind = {kind!r} is unknown. {suggest(str(kind), TRAFFIC_KINDS)}")
    _apply_preset(settings)
    scenario = _validate(settings, kind, layers)
    _refuse_first(_missing_files(scenario), layers)
    scenario = _validate(_with_defaults(settings, scenario), kind, layers)
    listed = [name for layer in layers for name in _as_list(layer.settings.get("schedulers"))]
    _refuse_first(demand_conflicts(scenario), layers)
    _refuse_first(conflicts(scenario), layers)
    _refuse_first(_unknown_names(scenario, code, listed), layers)
    return scenario


def _refuse_first(faults: Faults, layers: list[Layer]) -> None:
    """Raise the first fault, if there is one, with the name of the file that sets its key."""
    fault = next(faults, None)
    if fault:
        key, problem = fault
        raise InputError(f"{origin_of(key, layers)}: {problem}")


def to_toml(scenario: Scenario) -> str:
    """A file that gives this same scenario, from any folder. A DataFrame's file has to be kept beside it."""
    settings = scenario.model_dump(exclude_none=True)
    if "file" in settings["traffic"]:
        settings["traffic"]["file"] = kept_name(settings["traffic"]["file"])
    if not settings["params"]:
        del settings["params"]
    if not settings["demand"]["classes"]:
        del settings["demand"]["classes"]
    return tomli_w.dumps(settings)


def traffic_file(traffic: Sumo | Trace) -> Path:
    """Where the traffic's configuration or trace is."""
    return locate(traffic.file, Path.cwd())


def activity_file(traffic: Trace) -> Path | None:
    """The companion of SUMO's ns-2 export, with names and lifetimes: the one named, or the trace's namesake."""
    if traffic.activity_file:
        return locate(traffic.activity_file, Path.cwd())
    path = traffic_file(traffic)
    beside = path.with_name(path.name.replace("mobility", "activity"))
    return beside if beside != path and beside.is_file() else None


def _as_list(value: object) -> list[Any]:
    return value if isinstance(value, list) else []


def _needs_no_radius(settings: Tree) -> bool:
    """A real network has none. In the uplink, a vehicle that a radius keeps from its strongest station would jam it."""
    cell = table(settings, "cell")
    points = _as_list(cell.get("stations_m")) + _as_list(cell.get("stations_lonlat"))
    is_uplink = table(settings, "radio").get("direction") == "up"
    return bool(cell.get("sites")) or (is_uplink and len(points) > 1)


def _apply_preset(settings: Tree) -> None:
    preset = table(settings, "radio").setdefault("preset", preset_of(settings))
    if _needs_no_radius(settings):
        settings["cell"].setdefault("radius_m", math.inf)
    for path, defaults in preset_settings(preset).items():
        above = reduce(table, path[:-1], settings)
        given = above.get(path[-1], {})
        if isinstance(given, dict):
            above[path[-1]] = defaults | given


def _validate(settings: Mapping[str, Any], kind: str, layers: list[Layer]) -> Scenario:
    try:
        return Scenario.model_validate(settings)
    except ValidationError as failure:
        errors = failure.errors()
        # A misspelt key often causes the other errors, so it is reported first.
        unknown_keys = [error for error in errors if error["type"] == "extra_forbidden"]
        key, message = explain((unknown_keys or errors)[0], kind)
        raise InputError(f"{origin_of(key, layers)}: {message}") from None


def _with_defaults(settings: Tree, scenario: Scenario) -> Tree:
    """The settings with the defaults that depend on the traffic and the stations."""
    traffic = scenario.traffic
    defaults: dict[str, Any] = {}
    station = None
    if isinstance(traffic, Highway):
        defaults = {"start_s": _WARM_UP_S, "duration_s": _DURATION_S}
        station = [0.0, -(traffic.lanes * LANE_WIDTH_M + _ROADSIDE_M)]
    elif isinstance(traffic, Drops):
        defaults = {"start_s": 0.0, "duration_s": _DURATION_S}
        station = [0.0, 0.0]
    elif isinstance(traffic, Sumo):
        defaults = {"seed": read_config(traffic_file(traffic)).seed}
    cell = scenario.cell
    if station and not cell.has_stations:
        settings["cell"]["stations_m"] = [station]
    has_several_stations = cell.sectors > 1 or (cell.has_stations and not cell.is_one_station)
    # Equal shares alone are too weak a baseline for a network. These two rules of the radio exclude `reactive`.
    if has_several_stations and scenario.radio.relay != "bound" and scenario.radio.allocation != "floor":
        defaults["schedulers"] = [*scenario.schedulers, "reactive"]
    return settings | {key: value for key, value in defaults.items() if settings.get(key) is None}


def named_files(scenario: Scenario) -> list[tuple[Key, str]]:
    """The files that a scenario names, each with its key. Outside `[traffic]`, an empty name stands for no file."""
    found: list[tuple[Key, str]] = []
    for key in FILE_KEYS:
        value = getattr(reduce(getattr, key[:-1], scenario), key[-1], None)
        if isinstance(value, tuple):
            found += [(key, name) for name in value]
        elif value or (value is not None and key[0] == "traffic"):
            found.append((key, value))
    return found


def _missing_files(scenario: Scenario) -> Faults:
    for key, name in named_files(scenario):
        if not os.path.isfile(locate(name, Path.cwd())):
            yield key, f"{'.'.join(key)}: no such file: {name!r}. A path is relative to the file that names it."


def _unknown_names(scenario: Scenario, code: Code, listed: list[Any]) -> Faults:
    for role, about in ROLES.items():
        key = tuple(about.key.split("."))
        named: Any = reduce(getattr, key, scenario)
        for name in named if isinstance(named, tuple) else [named]:
            if name is not None and name not in code.labels(role):
                yield key, _unknown(role, name, code)
    for name in scenario.schedulers:
        if scenario.schedulers.count(name) > 1:
            yield ("schedulers",), f"scheduler {name!r} is listed twice. Remove one."
    for name in scenario.params:
        if name not in (*code.labels("scheduler"), *listed, scenario.controller):
            yield ("params", name), f"[params.{name}]: {_unknown('scheduler', name, code)}"


def _unknown(role: str, name: str, code: Code) -> str:
    own = name.rpartition(":")[2]
    hint = f"If it is your own, pass {ROLES[role].flag} FILE.py:{own if own.isidentifier() else 'NAME'}"
    known = code.labels(role)
    near = f"{suggest(name, known)} " if known else ""
    return f"unknown {ROLES[role].noun} {name!r}. {near}{hint} (a scenario never loads code)."
