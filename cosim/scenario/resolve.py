"""Merged settings to a Scenario: fill in what depends on other keys, and check how the keys fit together."""

import os
from collections.abc import Iterator, Mapping
from functools import reduce
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import ValidationError

from cosim.errors import InputError, suggest
from cosim.plugins.code import ROLES, Code
from cosim.scenario.explain import explain
from cosim.scenario.frames import kept_name
from cosim.scenario.layers import Key, Layer, Tree, leaves, locate, merge, origin_of, preset_settings, table
from cosim.scenario.schema import (
    FILE_KEYS,
    LANE_WIDTH_M,
    MAX_VEHICLES,
    TRAFFIC_KINDS,
    Drops,
    Highway,
    Scenario,
    Sumo,
    Trace,
)
from cosim.scenario.sumo_config import read_config
from scheduler.radio.bands import building_loss_of
from scheduler.radio.path_loss import V2I_PATH_LOSSES, V2V_PATH_LOSSES, require_mast

_WARM_UP_S = 200.0
_DURATION_S = 400.0
_ROADSIDE_M = 15.0
# The fullest road that still moves, as a fraction of a standing queue.
_FULLEST = 0.9


def resolve(layers: list[Layer], code: Code) -> Scenario:
    """The scenario that the layers describe."""
    settings = merge(layers)
    for name in ("traffic", "cell", "radio", "buildings", "gps", "fleet", "demand"):
        settings.setdefault(name, {})
    kind = table(settings, "traffic").setdefault("kind", "highway")
    if not isinstance(kind, str) or kind not in TRAFFIC_KINDS:
        where = origin_of(("traffic", "kind"), layers)
        raise InputError(f"{where}: traffic.kind = {kind!r} is unknown. {suggest(str(kind), TRAFFIC_KINDS)}")
    _apply_preset(settings)
    scenario = _validate(settings, kind, layers)
    for key, problem in _missing_files(scenario):
        raise InputError(f"{origin_of(key, layers)}: {problem}")
    scenario = _validate(_with_defaults(settings, scenario), kind, layers)
    listed = [name for layer in layers for name in _as_list(layer.settings.get("schedulers"))]
    for key, problem in (
        *_conflicts(scenario),
        *_unknown_names(scenario, code, listed),
    ):
        raise InputError(f"{origin_of(key, layers)}: {problem}")
    return scenario


def to_toml(scenario: Scenario) -> str:
    """A file that gives this same scenario, from any folder. A DataFrame's file has to be kept beside it."""
    settings = scenario.model_dump(exclude_none=True)
    if "file" in settings["traffic"]:
        settings["traffic"]["file"] = kept_name(settings["traffic"]["file"])
    if not settings["params"]:
        del settings["params"]
    return tomli_w.dumps(settings)


def traffic_file(traffic: Sumo | Trace) -> Path:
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


def _apply_preset(settings: Tree) -> None:
    for path, defaults in preset_settings(table(settings, "radio").get("preset")).items():
        above = reduce(table, path[:-1], settings)
        if isinstance(given := above.get(path[-1], {}), dict):
            above[path[-1]] = defaults | given


def _validate(settings: Mapping[str, Any], kind: str, layers: list[Layer]) -> Scenario:
    try:
        return Scenario.model_validate(settings)
    except ValidationError as failure:
        errors = failure.errors()
        key, message = explain(next((e for e in errors if e["type"] == "extra_forbidden"), errors[0]), kind)
        raise InputError(f"{origin_of(key, layers)}: {message}") from None


def _with_defaults(settings: Tree, scenario: Scenario) -> Tree:
    traffic, defaults = scenario.traffic, dict[str, Any]()
    station = None
    if isinstance(traffic, Highway):
        defaults = {"start_s": _WARM_UP_S, "duration_s": _DURATION_S}
        station = [0.0, -(traffic.lanes * LANE_WIDTH_M + _ROADSIDE_M)]
    elif isinstance(traffic, Drops):
        defaults = {"start_s": 0.0, "duration_s": _DURATION_S}
        station = [0.0, 0.0]
    elif isinstance(traffic, Sumo):
        defaults = {"seed": read_config(traffic_file(traffic)).seed}
    if station and not scenario.cell.has_stations:
        settings["cell"]["stations_m"] = [station]
    return settings | {key: value for key, value in defaults.items() if settings.get(key) is None}


def named_files(scenario: Scenario) -> dict[Key, str]:
    names = {(section, key): getattr(getattr(scenario, section), key, None) for section, key in FILE_KEYS}
    return {key: name for key, name in names.items() if name is not None and (name or key[0] == "traffic")}


def _missing_files(scenario: Scenario) -> Iterator[tuple[Key, str]]:
    for key, name in named_files(scenario).items():
        if not os.path.isfile(locate(name, Path.cwd())):
            yield key, f"{'.'.join(key)}: no such file: {name!r}. A path is relative to the file that names it."


def _conflicts(scenario: Scenario) -> Iterator[tuple[Key, str]]:
    traffic, cell, period_s = scenario.traffic, scenario.cell, scenario.period_s
    if scenario.n_periods == 0:
        problem = f"duration_s = {scenario.duration_s:g} is shorter than one period (period_s = {period_s:g})"
        yield ("duration_s",), f"{problem}. Raise duration_s or lower period_s."
    if scenario.radio.pair_setup_s >= period_s:
        yield ("radio", "pair_setup_s"), f"radio.pair_setup_s must be less than period_s = {period_s:g}."
    try:
        require_mast(scenario.radio.v2i.path_loss, cell.height_m, "cell.height_m")
    except ValueError as error:
        yield ("radio", "v2i", "path_loss"), f"{error}."
    for name, laws in (("v2i", V2I_PATH_LOSSES), ("v2v", V2V_PATH_LOSSES)):
        try:
            building_loss_of(getattr(scenario.radio, name), laws)
        except ValueError as error:
            yield ("radio", name), f"radio.{name}.{error}."
    if scenario.controller and isinstance(traffic, Trace | Drops):
        yield ("controller",), f'a controller steers a live SUMO, and this traffic is "{traffic.kind}". Leave it out.'
    demand = scenario.demand
    if not demand.is_endless and scenario.radio.relay == "bound":
        problem = 'radio.relay = "bound" says nothing of when bits arrive, so it cannot be used with demand'
        yield ("radio", "relay"), f'{problem}. Use "buffered" or "unbuffered".'
    if demand.rate_mbps and demand.initial_s > demand.max_buffer_s:
        yield ("demand",), f"demand.initial_s = {demand.initial_s:g} is more than demand.max_buffer_s. Lower it."
    if demand.deadline_s and not demand.download_mb:
        yield ("demand", "deadline_s"), "demand.deadline_s is for a download. Set demand.download_mb too."
    if cell.stations_m and cell.stations_lonlat:
        yield ("cell",), "give cell.stations_m or cell.stations_lonlat, not both."
    stations = cell.stations_m or cell.stations_lonlat or ()
    if len(set(stations)) < len(stations):
        yield ("cell",), "two stations stand at the same point. Remove one."
    if cell.stations_lonlat and isinstance(traffic, Highway | Drops):
        problem = f'traffic of kind "{traffic.kind}" is nowhere on the map'
        yield ("cell", "stations_lonlat"), f"{problem}. Use cell.stations_m, not cell.stations_lonlat."
    if isinstance(traffic, Drops) and len(stations) > 1:
        yield ("cell", "stations_m"), "drops are placed around one station. Give only one in cell.stations_m."
    if isinstance(traffic, Highway):
        most = int(_FULLEST * 2 * traffic.lanes * 1000 / traffic.footprint_m)
        if traffic.density_veh_per_km > most:
            problem = f"traffic.density_veh_per_km = {traffic.density_veh_per_km:g} is more than this road holds"
            yield ("traffic", "density_veh_per_km"), f"{problem}. Use at most {most}, or add traffic.lanes."
        if (count := round(traffic.density_veh_per_km * traffic.length_m / 1000)) > MAX_VEHICLES:
            yield ("traffic",), f"this road holds {count:,} vehicles, and the limit is {MAX_VEHICLES:,}. Shorten it."
        if abs(traffic.step_s - round(traffic.step_s, 3)) > 1e-9:
            yield ("traffic", "step_s"), "traffic.step_s must be whole milliseconds, such as 0.025."
        if (scenario.start_s or 0) < 0:
            yield ("start_s",), "start_s must not be negative: the highway opens at 0 s."
    for key, value in leaves(scenario.model_dump(exclude_none=True)):
        try:
            tomli_w.dumps({".".join(key): value}).encode()
        except (TypeError, ValueError, RecursionError):
            yield key, f"{'.'.join(key)!a} holds a value that TOML cannot. Use numbers, UTF-8 text and lists."


def _unknown_names(scenario: Scenario, code: Code, listed: list[Any]) -> Iterator[tuple[Key, str]]:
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
    near = f"{suggest(name, known)} " if (known := code.labels(role)) else ""
    return f"unknown {ROLES[role].noun} {name!r}. {near}{hint} (a scenario never loads code)."
