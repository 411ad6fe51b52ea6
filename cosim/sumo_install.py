"""The SUMO that came with cosim: where it is, its `traci`, and how its failures are reported."""

import importlib
import importlib.util
import os
import re
import signal
from contextlib import suppress
from pathlib import Path
from typing import Any

from cosim.errors import InputError, RunError

SUMO_TRUE = ("true", "1", "yes", "on", "x", "t")


def real_traci() -> Any:
    hidden = {name: os.environ.pop(name) for name in ("LIBSUMO_AS_TRACI", "LIBTRACI_AS_TRACI") if name in os.environ}
    try:
        traci = importlib.import_module("traci")
    finally:
        os.environ.update(hidden)
    if traci.isLibsumo() or traci.isLibtraci():
        raise InputError(
            'traci was imported as libsumo or libtraci, and a controller or traffic.kind = "attach" needs the real '
            "one. Unset LIBSUMO_AS_TRACI and LIBTRACI_AS_TRACI."
        )
    return traci


_LIBRARIES = "libgl1 libx11-6 libxext6 libxrender1 libatomic1"
_MOST_LINES = 6


def failure(what: str, log: str, status: int | None, loading: bool = False) -> InputError | RunError:
    """The error to raise. A configuration that SUMO refuses while `loading` is bad input."""
    if missing := re.search(r"(\S+): cannot open shared object file", log):
        fix = f"On Debian or Ubuntu: sudo apt-get install {_LIBRARIES}"
        return RunError(f"SUMO needs the system library {missing.group(1)}. {fix}")
    # An error's further lines are indented.
    errors = [" ".join(text.split()) for text in re.findall(r"^Error: (.*(?:\n .*)*)", log, flags=re.MULTILINE)]
    errors = [text for text in dict.fromkeys(errors) if text != "Process Error"]
    if status is not None and status < 0 and not errors:
        name = f"signal {-status}"
        with suppress(ValueError):
            name = signal.Signals(-status).name
        return RunError(f"{what}: it was killed by {name}. Did memory run out?")
    cause = " ".join(errors[:_MOST_LINES] or log.strip().splitlines()[-2:]) or "it gave no reason."
    return (InputError if loading and errors else RunError)(f"{what}: {cause}")


def sumo_home() -> Path:
    """The SUMO that was installed with cosim, whatever SUMO_HOME says."""
    spec = importlib.util.find_spec("sumo")
    if spec is None or spec.origin is None or not (Path(spec.origin).parent / "bin").is_dir():
        raise RunError("SUMO's package is missing, or a sumo.py here hides it. Rename that, or reinstall cosim.")
    return Path(spec.origin).parent


def sumo_binary(name: str) -> str:
    """The real program, not the wrapper on the path, so that it can be waited for and killed."""
    return str(sumo_home() / "bin" / (f"{name}.exe" if os.name == "nt" else name))


def sumo_environment() -> dict[str, str]:
    home = sumo_home()
    proj = str(home / "data" / "proj")
    inherited = {name: value for name, value in os.environ.items() if not name.endswith("_AS_TRACI")}
    return inherited | {"SUMO_HOME": str(home), "PROJ_LIB": proj, "PROJ_DATA": proj}
