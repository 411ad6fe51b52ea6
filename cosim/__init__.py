"""Relay scheduling for vehicular networks, co-simulated with SUMO."""

import importlib
from typing import TYPE_CHECKING, Any

from cosim.errors import InputError, RunError
from cosim.version import __version__

if TYPE_CHECKING:
    from cosim.api import load, place, run, sweep
    from cosim.results.load import Run
    from cosim.stepping import Simulation
    from cosim.studies.place.load import Placement
    from cosim.studies.sweeps.load import Study

__all__ = [
    "InputError",
    "Placement",
    "Run",
    "RunError",
    "Simulation",
    "Study",
    "__version__",
    "load",
    "place",
    "run",
    "sweep",
]

# Imported on first use, so that the command line and child processes start quickly.
_HOMES = {
    **dict.fromkeys(("load", "place", "run", "sweep"), "cosim.api"),
    "Placement": "cosim.studies.place.load",
    "Run": "cosim.results.load",
    "Simulation": "cosim.stepping",
    "Study": "cosim.studies.sweeps.load",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'cosim' has no attribute {name!r}")
    from cosim.errors import refuse_shadowing

    refuse_shadowing()
    value = globals()[name] = getattr(importlib.import_module(_HOMES[name]), name)
    return value


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
