"""What the user typed: as a job to run, and as a line to store."""

import shlex
import sys
from typing import TYPE_CHECKING, Any

import typer

from cosim.cli import options as opt
from cosim.errors import InputError

if TYPE_CHECKING:
    from cosim.scenario.job import Job
    from cosim.scenario.user_code import Code


def scenario_names(scenario: list[str] | None) -> list[str]:
    if not scenario:
        raise InputError("name a scenario, as in: python -m cosim --scenario highway_2way (see also: list, --help)")
    return scenario


def keys_and_code(context: typer.Context) -> tuple[dict[str, Any], "Code"]:
    """From the options that a run, `check` and a sweep have in common."""
    from cosim.scenario.job import with_code
    from cosim.scenario.user_code import ROLES

    given = context.params
    others = {role: given[role] for role in ROLES if role != "scheduler"}
    return with_code(opt.overrides(given["settings"], given["station"]), given["seed"], given["schedulers"], **others)


def job_of(context: typer.Context) -> "Job":
    from cosim.scenario.job import prepare

    name, *more = scenario_names(context.params["scenario"])
    if more:
        raise InputError("--scenario is given twice. To compare scenarios, use: python -m cosim sweep")
    return prepare(name, *keys_and_code(context))


def command_line() -> str:
    return shlex.join(["python", "-m", "cosim", *sys.argv[1:]])


def sweep_command_line() -> str:
    """Without the options that change no result, so that a resumed sweep's report equals an undisturbed one's."""
    kept, words = [], iter(shlex.split(command_line()))
    for word in words:
        if word in ("--out", "--jobs", "--cluster"):
            next(words, None)
        elif word.partition("=")[0] not in ("--out", "--jobs", "--cluster", "--overwrite", "--quiet", "--debug"):
            kept.append(word)
    return shlex.join(kept)
