"""What a result was made from: versions, and hashes of the input files."""

import hashlib
import os
import platform
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from cosim.errors import InputError
from cosim.scenario.frames import kept_name
from cosim.scenario.layers import locate
from cosim.scenario.resolve import activity_file, named_files, traffic_file
from cosim.scenario.schema import Scenario, Sumo, Trace
from cosim.scenario.sumo_config import read_config, with_includes
from cosim.version import __version__


@cache
def versions() -> dict[str, str]:
    found = {
        "cosim": __version__,
        "python": platform.python_version(),
        "sumo": metadata.version("eclipse-sumo"),
    }
    return found | {name: metadata.version(name) for name in ("numpy", "scipy", "pandas", "pyproj")}


@cache
def own_source_hash() -> str:
    """Tells apart two copies of cosim that have the same version number."""
    root = Path(__file__).parents[2]
    files = sorted(path for package in ("cosim", "scheduler") for path in (root / package).rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes().replace(b"\r", b"") for path in files)).hexdigest()


def input_files(scenario: Scenario) -> list[Path]:
    traffic, files = scenario.traffic, _files_in(scenario.params)
    files += [locate(name, Path.cwd()) for name in named_files(scenario).values()]
    if isinstance(traffic, Sumo):
        files += with_includes(read_config(traffic_file(traffic)).inputs)
    if isinstance(traffic, Trace):
        files += filter(None, [activity_file(traffic)])
    return list(dict.fromkeys(files))


def input_hashes(scenario: Scenario) -> dict[str, str]:
    return {kept_name(path): file_hash(path) for path in input_files(scenario)}


def file_hash(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from error


def _files_in(value: Any) -> list[Path]:
    if isinstance(value, dict | list):
        return [path for item in (value.values() if isinstance(value, dict) else value) for path in _files_in(item)]
    return [Path(value)] if isinstance(value, str) and os.path.isfile(value) else []
