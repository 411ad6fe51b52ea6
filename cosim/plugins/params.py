"""Checks `[params.NAME]` against the code that will be given those keyword arguments."""

import inspect
import typing
from collections.abc import Mapping
from typing import Any, TypeGuard

from cosim.errors import InputError, suggest
from cosim.plugins.code import Plugin
from scheduler.planning.planners import MAX_SLOTS
from scheduler.transmissions import check_slots

# The longest time that a built-in scheduler's parameter may give. A horizon's memory grows with its length.
_MOST_S = 600
# The widest margin that one may give. Beyond it, no link would have any rate.
_MOST_DB = 100
# Arguments of built-in schedulers that take an object, which a scenario cannot give.
_ONLY_FROM_PYTHON = ("tuning",)
# The positional arguments with which the code of each role is called.
_CALLED_WITH = {"scheduler": ("problem",), "controller": ("traci", "time_s")}


def check_params(role: str, name: str, plugin: Plugin, params: Mapping[str, Any]) -> None:
    """Refuse, before anything runs, keyword arguments that a scheduler or a controller cannot take.

    Parameters
    ----------
    role : {"scheduler", "controller"}
    name : str
        The code's label in the scenario.
    plugin : Plugin
        The code. A function gets the keyword arguments at each call, and a class gets them in its constructor.
    params : dict
        The table `[params.NAME]`.
    """
    target = plugin.target
    called_with = ", ".join(_CALLED_WITH[role])
    if inspect.isclass(target) and not any("__call__" in vars(base) for base in target.__mro__):
        raise InputError(f"{role} {name!r} is a class with no __call__(self, {called_with}). Add one.")
    try:
        signature = inspect.signature(target)
    except (TypeError, ValueError):
        return  # Compiled code may have no signature to check against.
    positional = () if inspect.isclass(target) else _CALLED_WITH[role]
    accepted = list(signature.parameters)[len(positional) :]
    if plugin.is_built_in:
        accepted = [key for key in accepted if key not in _ONLY_FROM_PYTHON]
    takes_any_key = any(one.kind is one.VAR_KEYWORD for one in signature.parameters.values())
    for key, value in params.items():
        if key not in accepted and not takes_any_key:
            fix = suggest(key, accepted, f"params.{name}.") if accepted else f"{name} takes no parameters."
            raise InputError(f"unknown key params.{name}.{key}. {fix}")
        if plugin.is_built_in:
            _check_value(f"params.{name}.{key}", value, signature.parameters[key])
    try:
        signature.bind(*positional, **params)
    except TypeError as error:
        fix = f"It is called with ({called_with}), and with [params.{name}] as keyword arguments."
        raise InputError(f"{role} {name!r}: {error}. {fix}") from error


def _check_value(key: str, value: object, parameter: inspect.Parameter) -> None:
    """Built-in schedulers take a number of slots, a margin, a time, or one of a few words."""
    if parameter.name == "slots":
        try:
            check_slots(value, MAX_SLOTS)
        except ValueError as error:
            raise InputError(f"{key.removesuffix('slots')}{error}.") from None
    elif parameter.name.endswith("_db"):
        if not _is_number(value) or not 0 <= value <= _MOST_DB:
            raise InputError(f"{key} = {value!r} must be a number of dB, from 0 to {_MOST_DB:g}.")
    elif parameter.annotation is float:
        if not _is_number(value) or not 0 < value <= _MOST_S:
            raise InputError(f"{key} = {value!r} must be a number of seconds, above 0 and at most {_MOST_S:g}.")
    else:
        choices = typing.get_args(parameter.annotation)
        if value not in choices:
            raise InputError(f"{key} = {value!r} is unknown. {suggest(str(value), choices)}")


def _is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, int | float) and not isinstance(value, bool)
