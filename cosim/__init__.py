"""Relay scheduling for vehicular networks, co-simulated with SUMO."""

import importlib
from typing import TYPE_CHECKING, Any

from cosim.api import load, run, sweep
from cosim.errors import InputError, RunError
from cosim.version import __version__

if TYPE_CHECKING:
    from cosim.results.load import Run, Study

__all__ = ["InputError", "Run", "RunError", "Study", "__version__", "load", "run", "sweep"]


def __getattr__(name: str) -> Any:
    if name in ("Run", "Study"):  # They bring pandas, which is slow to load.
        return getattr(importlib.import_module("cosim.results.load"), name)
    raise AttributeError(f"module 'cosim' has no attribute {name!r}")
