"""Checks `[params.NAME]` against the code that will be given those keyword arguments."""

import inspect
import typing
from collections.abc import Mapping
from typing import Any

from cosim.errors import InputError, suggest
from cosim.scenario.user_code import Plugin
from scheduler.problem import check_slots


def check_params(name: str, plugin: Plugin, params: Mapping[str, Any]) -> None:
    """Refuse, before anything runs, keyword arguments that a scheduler cannot take."""
    target = plugin.target
    if inspect.isclass(target) and not any("__call__" in vars(base) for base in target.__mro__):
        raise InputError(f"scheduler {name!r} is a class with no __call__(self, problem). Add one.")
    try:
        signature = inspect.signature(target)
    except (TypeError, ValueError):
        return
    problem = () if inspect.isclass(target) else (None,)
    accepted = list(signature.parameters)[len(problem) :]
    open_ended = any(one.kind is one.VAR_KEYWORD for one in signature.parameters.values())
    for key, value in params.items():
        if key not in accepted and not open_ended:
            fix = suggest(key, accepted, f"params.{name}.") if accepted else f"{name} takes no parameters."
            raise InputError(f"unknown key params.{name}.{key}. {fix}")
        if plugin.is_built_in:
            _check_value(f"params.{name}.{key}", value, signature.parameters[key])
    try:
        signature.bind(*problem, **params)
    except TypeError as error:
        fix = f"It is called with the problem, and with [params.{name}] as keyword arguments."
        raise InputError(f"scheduler {name!r}: {error}. {fix}") from error


def _check_value(key: str, value: object, parameter: inspect.Parameter) -> None:
    """Built-in schedulers take a number of slots, or one of a few words."""
    if parameter.name == "slots":
        try:
            check_slots(value)
        except ValueError as error:
            raise InputError(f"{key.removesuffix('slots')}{error}.") from None
    elif value not in (choices := typing.get_args(parameter.annotation)):
        raise InputError(f"{key} = {value!r} is unknown. {suggest(str(value), choices)}")
