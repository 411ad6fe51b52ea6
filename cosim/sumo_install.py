"""The SUMO that came with cosim: where it is, its `traci`, and how its failures are reported."""

import ctypes
import importlib
import importlib.util
import os
import re
import signal
import sys
from pathlib import Path
from typing import Any

from cosim.errors import InputError, RunError

SUMO_TRUE = ("true", "1", "yes", "on", "x", "t")
"""The spellings that SUMO reads as true."""

# With either variable set, `import traci` gives another library under that name.
_TRACI_SWITCHES = ("LIBSUMO_AS_TRACI", "LIBTRACI_AS_TRACI")
_DEBIAN_LIBRARIES = "libgl1 libx11-6 libxext6 libxrender1 libatomic1"
# How much of SUMO's log a message quotes: its first errors, or else its last lines.
_MOST_ERRORS = 6
_LAST_LINES = 2
_LONGEST_WINDOWS_PATH = 32768


def real_traci() -> Any:
    """Import and return the module `traci` itself, even if the environment asks for libsumo in its place."""
    hidden = {name: os.environ.pop(name) for name in _TRACI_SWITCHES if name in os.environ}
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


def failure(what: str, log: str, status: int | None, loading: bool = False) -> InputError | RunError:
    """The error to raise when one of SUMO's programs has failed.

    Parameters
    ----------
    what : str
        The start of the message, which says what failed.
    log : str
        All that the program printed.
    status : int or None
        Its exit status, if that is known. A negative one is the signal that killed it.
    loading : bool
        Whether it was still reading its configuration. An error that it reports then is bad input.
    """
    missing_library = re.search(r"(\S+): cannot open shared object file", log)
    if missing_library:
        fix = f"On Debian or Ubuntu: sudo apt-get install {_DEBIAN_LIBRARIES}"
        return RunError(f"SUMO needs the system library {missing_library.group(1)}. {fix}")
    errors = _errors_in(log)
    if errors:
        message = f"{what}: {' '.join(errors[:_MOST_ERRORS])}"
        return InputError(message) if loading else RunError(message)
    if status is not None and status < 0:
        return RunError(f"{what}: it was killed by {_signal_name(-status)}. Did memory run out?")
    last_lines = " ".join(log.strip().splitlines()[-_LAST_LINES:])
    return RunError(f"{what}: {last_lines or 'it gave no reason.'}")


def _errors_in(log: str) -> list[str]:
    """Each distinct error on one line. In the log, an error's further lines are indented."""
    found = re.findall(r"^Error: (.*(?:\n .*)*)", log, flags=re.MULTILINE)
    on_one_line = [" ".join(text.split()) for text in found]
    return [text for text in dict.fromkeys(on_one_line) if text != "Process Error"]


def _signal_name(number: int) -> str:
    try:
        return signal.Signals(number).name
    except ValueError:
        return f"signal {number}"


def sumo_home() -> Path:
    """The SUMO that was installed with cosim, whatever SUMO_HOME says."""
    spec = importlib.util.find_spec("sumo")
    if spec is None or spec.origin is None or not (Path(spec.origin).parent / "bin").is_dir():
        raise RunError("SUMO's package is missing, or a sumo.py here hides it. Rename that, or reinstall cosim.")
    return Path(spec.origin).parent


def sumo_binary(name: str) -> str:
    """The real program, not the wrapper on the path, so that it can be waited for and killed."""
    return str(sumo_home() / "bin" / (f"{name}.exe" if os.name == "nt" else name))


def path_for_sumo(path: Path, working_folder: Path = Path()) -> Path:
    """A path, spelt so that SUMO's programs can open it. Only on Windows does that differ from `path`.

    There SUMO can open only names whose letters are in the system's code page. Other names are replaced by the short
    names that Windows keeps beside them. So are names with a comma, which SUMO takes for a list.

    Parameters
    ----------
    path : Path
    working_folder : Path
        The folder in which the program will run, from which a relative path starts. Its own name does not matter.

    Raises
    ------
    InputError
        If a name has such letters, and its drive keeps no short names.
    """
    if os.name != "nt":
        return path
    spelt = Path()
    for name in path.parts:
        if "," in name or not _is_in_code_page(name):
            spelt /= _short_name(working_folder / spelt / name)
        else:
            spelt /= name
    if (working_folder / path).exists() and not _is_in_code_page(str(spelt)):
        raise InputError(
            f"{working_folder / path}: SUMO cannot open a path with letters that the system's code page lacks. "
            "Rename it, or move it to a folder whose path is in ASCII. For temporary files, set TEMP to such a folder."
        )
    return spelt


def _is_in_code_page(text: str) -> bool:
    try:
        text.encode("mbcs")
    except UnicodeEncodeError:
        return False
    return True


def _short_name(path: Path) -> str:
    """The name of the form PROGRA~1 that Windows has for a file or folder, or else its own name."""
    if sys.platform == "win32":
        short_path = ctypes.create_unicode_buffer(_LONGEST_WINDOWS_PATH)
        if ctypes.windll.kernel32.GetShortPathNameW(str(path), short_path, len(short_path)):
            return Path(short_path.value).name
    return path.name


def sumo_environment() -> dict[str, str]:
    """The environment variables for SUMO's programs: this process's own, pointed at the SUMO that came with cosim."""
    home = path_for_sumo(sumo_home())
    proj = str(home / "data" / "proj")
    inherited = {name: value for name, value in os.environ.items() if not name.endswith("_AS_TRACI")}
    return inherited | {"SUMO_HOME": str(home), "PROJ_LIB": proj, "PROJ_DATA": proj}
