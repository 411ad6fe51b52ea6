"""Where the SUMO that came with cosim is, and the environment that it runs in."""

import importlib.util
import os
from pathlib import Path

from cosim.errors import RunError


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
