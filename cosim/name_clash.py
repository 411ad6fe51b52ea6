"""A user's own scheduler.py hides the package of that name, with baffling errors unless it is caught first."""

import importlib.util
from pathlib import Path

from cosim.errors import InputError


def refuse_shadowing() -> None:
    spec = importlib.util.find_spec("scheduler")
    if spec and spec.origin and not Path(spec.origin).with_name("registry.py").is_file():
        raise InputError(f"{spec.origin} hides cosim's own package `scheduler`. Rename it, to mine.py for example.")
