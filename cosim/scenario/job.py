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
from cosim.scenario.frames import kept_name
from cosim.scenario.layers import override_layer, read_layers
from cosim.scenario.resolve import resolve
from cosim.scenario.schema import Scenario
from scheduler.needs import needs_of, network_wide
from scheduler.transmissions import require_shares_in_time

Source = str | os.PathLike[str]


class Job(NamedTuple):
    name: str
    """The scenario as the user named it."""
    scenario: Scenario
    code: Code
    files: tuple[Path, ...] = ()
    """The TOML files that it was read from."""

    def instantiate(self, role: str, name: str) -> tuple[Plugin, dict[str, Any]]:
        """A scheduler or controller, ready to be called with these keyword arguments. A class is made afresh."""
        plugin, params = self.code.get(role, name), copy.deepcopy(self.scenario.params.get(name, {}))
        if not inspect.isclass(plugin.target):
            return plugin, params
        with plugin.running(f"{role} {name!r} could not be made"):
            return replace(plugin, target=plugin.target(**params)), {}


def prepare(source: Source, overrides: Mapping[str, Any], code: Code) -> Job:
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"a scenario is a bundled name, a path or a DataFrame, not {source!r}. Put keys in `overrides`."
        )
    name = os.fspath(source)
    layers = [*read_layers(name, Path.cwd()), override_layer(overrides, f"{name}, as overridden")]
    scenario = resolve(layers, code)
    for label in (*scenario.schedulers, *scenario.params):
        if label in code.labels("scheduler"):
            check_params("scheduler", label, code.get("scheduler", label), scenario.params.get(label, {}))
    if label := scenario.controller or "":
        check_params("controller", label, code.get("controller", label), scenario.params.get(label, {}))
    for label in scenario.schedulers:
        needs = needs_of(code.get("scheduler", label).target)
        if needs.demand and not scenario.demand.rate_mbps:
            raise InputError(f"{name}: {label} needs a stream to plan for. Set demand.rate_mbps, to 1.5 for example.")
        if needs.whole_network and scenario.radio.relay == "bound":
            problem = 'radio.relay = "bound" forwards bits before they arrive, so its cargo would mean nothing'
            raise InputError(f'{name}: {label} is network-wide, and {problem}. Use "buffered" or "unbuffered".')
        if needs.shares_in_time:
            try:
                require_shares_in_time(scenario.radio.allocation)
            except ValueError as error:
                raise InputError(f"{name}: {label} is a planner: {error}.") from None
    return Job(kept_name(name), scenario, code, tuple(layer.file for layer in layers if layer.file))


def answered_by_caller(is_network_wide: bool = False) -> Callable[..., Any]:
    """A stand-in for the caller among the schedulers. The loop is always given its answer, and never asks."""

    def stand_in(problem: object, **params: Any) -> None:
        raise RunError("only the caller can answer for this scheduler.")

    return network_wide(stand_in) if is_network_wide else stand_in
