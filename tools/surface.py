"""Lists all that is public, a line each. `python -m tools.surface > tests/public_surface.txt` records additions."""

import dataclasses
import inspect
from collections.abc import Iterator
from typing import Any

import typer

import cosim
import cosim.gym
import scheduler
from cosim.cli.app import app
from cosim.paper import claims
from cosim.results import columns
from cosim.scenario.bundled import bundled
from cosim.scenario.schema import Names, OneOf
from cosim.sweeps.tables import tabulate
from scheduler.prediction import PREDICTORS
from tools.scenario_keys import SECTIONS


def _arguments(name: str, function: Any) -> Iterator[str]:
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        where = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else f"position {place}"
        yield f"argument {name}({parameter.name}) {where}{'' if parameter.default is parameter.empty else ', optional'}"


def _python(name: str, thing: Any) -> Iterator[str]:
    yield f"name {name}"
    if inspect.isfunction(thing) or inspect.ismethod(thing):
        yield from _arguments(name, thing)
    elif inspect.isclass(thing) and not issubclass(thing, Exception):
        yield from _arguments(name, thing)
        fields = [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
        for member in {*fields, *(key for key in vars(thing) if not key.startswith("_"))}:
            yield from _python(f"{name}.{member}", getattr(thing, member, None))


def _lines() -> Iterator[str]:
    for package in (cosim, cosim.gym, scheduler):
        for name in package.__all__:
            yield from _python(f"{package.__name__}.{name}", getattr(package, name))
    root: Any = typer.main.get_command(app)
    for name, command in {"(run)": root, **root.commands}.items():
        yield f"command {name}"
        yield from (f"flag {name} {flag}" for parameter in command.params for flag in parameter.opts if flag[0] == "-")
    for title, model in SECTIONS.items():
        for name, field in model.model_fields.items():
            key = f"key {title.replace('`', '')}: {name}"
            yield key
            yield from (
                f"{key} = {choice}"
                for rule in field.metadata
                if isinstance(rule, OneOf | Names)
                for choice in rule.choices
            )
    tables = {"summary.csv": columns.SUMMARY, "claims.csv": claims.COLUMNS, **columns.GROWING}
    tables |= {name: text.strip().split(",") for name, text in tabulate({"runs": [], "varied": []}, {})[0].items()}
    yield from (f"column {file} {name}" for file, names in tables.items() for name in names)
    for kind, names in (
        ("scenario", bundled()),
        ("scheduler", scheduler.SCHEDULERS),
        ("planner", scheduler.PLANNERS),
        ("predictor", PREDICTORS),
    ):
        yield from (f"{kind} {name}" for name in names)
    for name, function in {**scheduler.SCHEDULERS, **scheduler.PLANNERS}.items():
        yield from _arguments(name, function)


def surface() -> list[str]:
    return sorted(set(_lines()))


if __name__ == "__main__":
    print("\n".join(surface()))
