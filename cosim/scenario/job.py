"""One run, ready to start: a valid scenario and the code that it names."""

import copy
import inspect
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from cosim.errors import InputError, RunError
from cosim.plugins.code import Code, Plugin
from cosim.plugins.params import check_params
from cosim.scenario.classes import Classes
from cosim.scenario.frames import kept_name
from cosim.scenario.layers import merge, override_layer, read_layers, table
from cosim.scenario.resolve import resolve
from cosim.scenario.schema import STATION_KEYS, Scenario
from scheduler.needs import Needs, needs_of, network_wide, require_downlink
from scheduler.transmissions import require_shares_in_time

Source = str | os.PathLike[str]


class Job(NamedTuple):
    """One run, ready to start.

    Attributes
    ----------
    name : str
        The scenario as the user named it.
    scenario : Scenario
    code : Code
        The user's own schedulers, predictor, path losses and controller.
    files : tuple of Path
        The TOML files that the scenario was read from.
    has_own_stations : bool
        False if the scenario names no station, though it may have got a default one.
    """

    name: str
    scenario: Scenario
    code: Code
    files: tuple[Path, ...] = ()
    has_own_stations: bool = True

    def instantiate(self, role: str, name: str) -> tuple[Plugin, dict[str, Any]]:
        """A scheduler or controller, ready to be called with these keyword arguments. A class is made afresh."""
        plugin = self.code.get(role, name)
        params = copy.deepcopy(self.scenario.params.get(name, {}))
        if not inspect.isclass(plugin.target):
            return plugin, params
        with plugin.running(f"{role} {name!r} could not be made"):
            return replace(plugin, target=plugin.target(**params)), {}


def prepare(source: Source, overrides: Mapping[str, Any], code: Code) -> Job:
    """Read a scenario, and check that it and its code fit together.

    Parameters
    ----------
    source : str or path
        A bundled name, a TOML file, a SUMO configuration or a trace.
    overrides : dict
        Dotted keys and their values, which win over the source's.
    code : Code
        The user's own code, which the scenario may name.

    Raises
    ------
    InputError
        With the key at fault, and how to mend it.
    """
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"a scenario is a bundled name, a path or a DataFrame, not {source!r}. Put keys in `overrides`."
        )
    name = os.fspath(source)
    layers = [*read_layers(name, Path.cwd()), override_layer(overrides, f"{name}, as overridden")]
    scenario = resolve(layers, code)
    _check_all_params(scenario, code)
    for label in scenario.schedulers:
        _check_scheduler(name, scenario, label, needs_of(code.get("scheduler", label).target))
    _check_predictor(name, scenario, needs_of(code.get("predictor", scenario.predictor).target))
    cell = table(merge(layers), "cell")
    return Job(
        name=kept_name(name),
        scenario=scenario,
        code=code,
        files=tuple(layer.file for layer in layers if layer.file),
        has_own_stations=any(cell.get(key) for key in STATION_KEYS),
    )


def _check_all_params(scenario: Scenario, code: Code) -> None:
    for label in (*scenario.schedulers, *scenario.params):
        if label in code.labels("scheduler"):
            check_params("scheduler", label, code.get("scheduler", label), scenario.params.get(label, {}))
    if scenario.controller:
        label = scenario.controller
        check_params("controller", label, code.get("controller", label), scenario.params.get(label, {}))


def _check_scheduler(name: str, scenario: Scenario, label: str, needs: Needs) -> None:
    """Refuse a scenario that lacks what a scheduler needs."""
    if needs.demand and not any(wants.rate_mbps for wants in Classes.of(scenario).wants):
        raise InputError(f"{name}: {label} needs a stream to plan for. Set demand.rate_mbps, to 1.5 for example.")
    if needs.whole_network and scenario.radio.relay == "bound":
        problem = 'radio.relay = "bound" forwards bits before they arrive, so its cargo would mean nothing'
        raise InputError(f'{name}: {label} is network-wide, and {problem}. Use "buffered" or "unbuffered".')
    try:
        if needs.shares_in_time:
            require_shares_in_time(scenario.radio.allocation)
        if needs.downlink_only:
            require_downlink(scenario.radio.direction)
    except ValueError as error:
        raise InputError(f"{name}: {label} is a planner: {error}.") from None


def _check_predictor(name: str, scenario: Scenario, needs: Needs) -> None:
    """Refuse traffic that lacks the map which the predictor needs."""
    label = scenario.predictor
    kind = scenario.traffic.kind
    if needs.map == "routes" and kind in ("trace", "drops"):
        raise InputError(f'{name}: the predictor {label!r} needs live SUMO for the routes. On a trace, use "road".')
    if needs.map in ("roads", "routes") and not has_roads(scenario):
        fix = "Drops have none." if kind == "drops" else "Name its .net.xml as traffic.net_file."
        raise InputError(f"{name}: the predictor {label!r} needs the road network. {fix}")


def has_roads(scenario: Scenario) -> bool:
    """Whether the traffic comes with a road network, or the scenario names one."""
    traffic = scenario.traffic
    return traffic.kind in ("highway", "sumo") or bool(getattr(traffic, "net_file", None))


def answered_by_caller(is_network_wide: bool = False) -> Callable[..., Any]:
    """A stand-in for the caller among the schedulers. The loop is always given its answer, and never asks."""

    def stand_in(problem: object, **params: Any) -> None:
        raise RunError("only the caller can answer for this scheduler.")

    return network_wide(stand_in) if is_network_wide else stand_in
