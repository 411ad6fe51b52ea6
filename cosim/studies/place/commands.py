"""The command that runs a placement's answer. A scenario never loads code, so the command must name the user's own."""

import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cosim.plugins.code import ROLES, Plugin
from cosim.scenario.job import Job


def own_code(job: Job, scheduler: str) -> dict[str, Any]:
    """What `place.json` keeps of the code that this scheduler's answer needs besides its scenario.

    That is the `options` of the command line. Only Python can pass an object or give a label, and for those it is the
    `arguments` of `cosim.run` instead, as source text.
    """
    options: list[str] = []
    arguments: list[str] = []
    needs_python = False
    for (role, label), plugin in job.code.plugins.items():
        if role == "scheduler" and label != scheduler:
            continue
        name, spec = _name_and_spec(role, label, plugin)
        if plugin.is_built_in and name == label:
            continue
        needs_python = needs_python or spec is None or name != label
        options += [ROLES[role].flag, spec or name]
        source = repr(spec) if spec else name
        arguments.append(f"schedulers={{{label!r}: {source}}}" if role == "scheduler" else f"{role}={source}")
    return {"arguments": arguments} if needs_python else {"options": options}


def _name_and_spec(role: str, label: str, plugin: Plugin) -> tuple[str, str | None]:
    """The code's own name, and the text that stands for it on the command line. An object from Python has none."""
    if plugin.origin:
        path, name = plugin.origin
        return name, f"{path}:{name}"
    for name, target in ROLES[role].built_in.items():
        if target is plugin.target:
            return name, name
    name = getattr(plugin.target, "__name__", label)
    return (name if name.isidentifier() else "YOUR_CODE"), None


def command_for(answer: Mapping[str, Any], folder: Path) -> str:
    """The whole command for one of the `answers` in the `place.json` of `folder`."""
    scenario = str(folder / answer["file"])
    if "arguments" in answer:
        return f"cosim.run({', '.join([repr(scenario), *answer['arguments']])})"
    return shlex.join(["python", "-m", "cosim", "--scenario", scenario, *answer.get("options", ())])
