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
from cosim.scenario.job import Job
from cosim.scenario.layers import locate
from cosim.scenario.resolve import activity_file, named_files, traffic_file
from cosim.scenario.schema import Scenario, Sumo, Trace
from cosim.scenario.shapefiles import shapefile_parts
from cosim.scenario.sumo_config import read_config, with_includes
from cosim.version import __version__


@cache
def versions() -> dict[str, str]:
    """The versions of cosim and of the programs that its results depend on."""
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
    source = b"".join(path.read_bytes() for path in files)
    return hashlib.sha256(source.replace(b"\r", b"")).hexdigest()  # Git may have changed the line ends.


def input_files(scenario: Scenario) -> list[Path]:
    """The files that the scenario names, and those that they name in turn."""
    traffic = scenario.traffic
    files = _files_in(scenario.params)
    files += [locate(name, Path.cwd()) for _, name in named_files(scenario)]
    if scenario.cell.sites:
        files += shapefile_parts(locate(scenario.cell.sites, Path.cwd())).values()
    if isinstance(traffic, Sumo):
        files += with_includes(read_config(traffic_file(traffic)).inputs)
    if isinstance(traffic, Trace) and (activities := activity_file(traffic)):
        files.append(activities)
    return list(dict.fromkeys(files))


def input_hashes(scenario: Scenario) -> dict[str, str]:
    """The hash of each of `input_files`, by its name."""
    return {kept_name(path): file_hash(path) for path in input_files(scenario)}


def job_hashes(job: Job) -> dict[str, str]:
    """`input_hashes`, with those of the user's code and of the user's scenario file."""
    hashes = input_hashes(job.scenario)
    for path, source in job.code.sources.items():
        hashes[str(path)] = hashlib.sha256(source).hexdigest()
    if job.files and os.path.isfile(job.name):
        hashes[str(job.files[-1])] = file_hash(job.files[-1])
    return hashes


def file_hash(path: Path) -> str:
    """The SHA-256 of the file's content. Raises InputError if it cannot be read."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from error


def _files_in(value: Any) -> list[Path]:
    """The existing files that are named anywhere within a value of `[params]`."""
    if isinstance(value, dict):
        return _files_in(list(value.values()))
    if isinstance(value, list):
        return [path for item in value for path in _files_in(item)]
    if isinstance(value, str) and os.path.isfile(value):
        return [Path(value)]
    return []
