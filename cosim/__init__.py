"""Relay scheduling for vehicular networks, co-simulated with SUMO.

- `run` compares some schedulers on one scenario's traffic.
- `sweep` repeats that for several seeds and values, and gives means with 95% intervals.
- `place` finds how many stations each scheduler needs, and where.
- `import_map` makes a scenario from an OpenStreetMap file.
- `calibrate` fits the radio to drive tests, and gives its error on others.
- `load` opens a folder that a run, a sweep, a placement or a calibration wrote.
- `Simulation` is a run in which your own loop is the scheduler.

The package `scheduler` has the types that a scheduler is given and returns.
"""

import importlib
from typing import TYPE_CHECKING, Any

from cosim.errors import InputError, RunError
from cosim.version import __version__

if TYPE_CHECKING:
    from cosim.api import load, place, run, sweep
    from cosim.calibrating import calibrate
    from cosim.importing.api import import_map
    from cosim.importing.imported import ImportedMap
    from cosim.results.load import Run
    from cosim.stepping import Simulation
    from cosim.studies.calibrate.load import Calibration
    from cosim.studies.place.load import Placement
    from cosim.studies.sweeps.load import Study

__all__ = [
    "Calibration",
    "ImportedMap",
    "InputError",
    "Placement",
    "Run",
    "RunError",
    "Simulation",
    "Study",
    "__version__",
    "calibrate",
    "import_map",
    "load",
    "place",
    "run",
    "sweep",
]

# Imported on first use, so that the command line and child processes start quickly.
_HOMES = {
    "import_map": "cosim.importing.api",
    "calibrate": "cosim.calibrating",
    "load": "cosim.api",
    "place": "cosim.api",
    "run": "cosim.api",
    "sweep": "cosim.api",
    "ImportedMap": "cosim.importing.imported",
    "Calibration": "cosim.studies.calibrate.load",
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
    home = importlib.import_module(_HOMES[name])
    value = getattr(home, name)
    globals()[name] = value  # Later uses find it without this function.
    return value


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
