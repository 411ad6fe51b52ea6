"""What the user asks of an import."""

import math
import os
import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from pathlib import Path

from cosim.errors import InputError
from cosim.scenario.layers import locate
from cosim.scenario.schema import MAX_SEED

DEFAULT_LINE_EVERY_S = 120.0
DEFAULT_SEED = 1
CAR_TYPE = "car"
"""SUMO's type of the vehicles that follow no line."""

_MOST_VEHICLES_PER_HOUR = 1_000_000
# A line's vehicles all start in one lane, which takes no more than one in this time.
_LEAST_LINE_EVERY_S = 2
_MOST_LINE_EVERY_S = 86_400
# A line's name becomes an id in SUMO, which forbids most punctuation there.
_LINE_NAME = re.compile(r"\w[\w.-]{0,59}")


@dataclass(frozen=True, kw_only=True)
class Request:
    """The arguments of `cosim.import_map`, which describes them. Any that is out of range is an InputError."""

    map: Path
    vehicles_per_hour: float | None = None
    counts: Path | None = None
    lines: Mapping[str, Path] = field(default_factory=dict)
    line_every_s: float = DEFAULT_LINE_EVERY_S
    sites: Path | None = None
    sites_crs: str | None = None
    driving_side: str | None = None
    seed: int = DEFAULT_SEED

    def __post_init__(self) -> None:
        if self.vehicles_per_hour is not None:
            self._check_amount(self.vehicles_per_hour)
        _check_range("--line-every-s", self.line_every_s, least=_LEAST_LINE_EVERY_S, most=_MOST_LINE_EVERY_S)
        if not isinstance(self.seed, Integral) or not 0 <= self.seed <= MAX_SEED:
            raise InputError(f"--seed must be a whole number from 0 to {MAX_SEED:,}, and is {self.seed!r}.")
        if self.driving_side not in (None, "left", "right"):
            raise InputError(f"--driving-side must be left or right, and is {self.driving_side!r}.")
        if self.sites_crs and not self.sites:
            raise InputError("--sites-crs is the coordinate system of --sites, which is not given.")
        for name in self.lines:
            _check_line_name(name)

    def _check_amount(self, vehicles_per_hour: float) -> None:
        _check_range("--vehicles-per-hour", vehicles_per_hour, least=0, most=_MOST_VEHICLES_PER_HOUR)
        if self.counts:
            raise InputError("--vehicles-per-hour and --counts both set the amount of traffic. Give one of them.")
        if vehicles_per_hour == 0 and not self.lines:
            raise InputError("--vehicles-per-hour 0 leaves the roads empty. Give more, or add a --line.")

    @property
    def inputs(self) -> list[Path]:
        """The user's files."""
        return [path for path in (self.map, self.counts, self.sites, *self.lines.values()) if path]

    @property
    def command(self) -> str:
        """The command that asks for this, with each file by its bare name."""
        options = {
            "--vehicles-per-hour": None if self.vehicles_per_hour is None else f"{self.vehicles_per_hour:g}",
            "--counts": self.counts.name if self.counts else None,
            "--line-every-s": f"{self.line_every_s:g}" if self.lines else None,
            "--sites": self.sites.name if self.sites else None,
            "--sites-crs": self.sites_crs,
            "--driving-side": self.driving_side,
            "--seed": str(self.seed),
        }
        words = ["python", "-m", "cosim", "import", self.map.name]
        for name, path in self.lines.items():
            words += ["--line", f"{name}={path.name}"]
        for option, value in options.items():
            if value is not None:
                words += [option, value]
        return shlex.join(words)


def input_path(source: str | os.PathLike[str]) -> Path:
    """The file that a user has named. As in a scenario, a name after `cosim:` is among those that come with cosim."""
    path = locate(os.fspath(source), Path.cwd())
    if not os.path.isfile(path):
        problem = "this is a folder, and no file" if os.path.isdir(path) else "no such file"
        raise InputError(f"{os.fspath(source)}: {problem}. Check the path.")
    return path


def _check_range(option: str, value: float, least: float, most: float) -> None:
    if not isinstance(value, Real) or math.isnan(value) or not least <= value <= most:
        raise InputError(f"{option} must be a number from {least:,} to {most:,}, and is {value!r}.")


def _check_line_name(name: str) -> None:
    if not isinstance(name, str) or not _LINE_NAME.fullmatch(name):
        rule = "It becomes a type of vehicle in SUMO, so use up to 60 letters, digits, _, . and -."
        raise InputError(f"--line: {name!r} cannot be the name of a line. {rule}")
    if name == CAR_TYPE or name.startswith("DEFAULT_"):
        raise InputError(f"--line: {name!r} is already a type of vehicle. Choose another name.")
