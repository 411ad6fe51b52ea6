"""What a SUMO configuration says about its seed and its input files."""

import os
import re
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from cosim.errors import InputError
from cosim.system.textfiles import open_text, parse_xml

CONFIG_ROOTS = ("configuration", "sumoConfiguration")
DEFAULT_SEED = 23423
_MAX_CONFIG_BYTES = 1 << 24
_INPUT_OPTIONS = {
    *("net-file", "net", "n", "route-files", "routes", "r", "additional-files", "additional", "a"),
    *("weight-files", "weights", "w", "load-state"),
}


class Config(NamedTuple):
    seed: int
    """The seed that plain `sumo -c` would use, unless the configuration is `random`."""
    random: bool
    inputs: list[Path]


def read_config(path: Path) -> Config:
    options: dict[str, str] = {}

    def element(name: str, attributes: dict[str, str]) -> None:
        options[name] = attributes.get("value", attributes.get("v", ""))

    for _ in parse_xml(path, _MAX_CONFIG_BYTES, element):
        pass
    seed = os.path.expandvars(options.get("seed") or options.get("srand") or str(DEFAULT_SEED)).strip()
    if not re.fullmatch(r"\+?[0-9]{1,10}", seed):
        raise InputError(f"{path}: its seed {seed!r} is not a whole number from 0. Correct it there.")
    random = options.get("random", options.get("abs-rand", "")).lower() in (
        "true",
        "1",
        "yes",
        "on",
        "x",
        "t",
    )
    names = [name for option in options if option in _INPUT_OPTIONS for name in options[option].split(",")]
    files = [path.parent / unquote(os.path.expandvars(name.strip())) for name in names]
    return Config(int(seed), random, [file for file in files if os.path.isfile(file)])


def with_includes(files: list[Path]) -> list[Path]:
    """These SUMO inputs, and all that they bring in through `<include href=...>`."""
    found = list(dict.fromkeys(Path(os.path.realpath(file)) for file in files))
    for file in found:
        with open_text(file, 1 << 40) as text:
            while block := text.read(1 << 22) + text.readline(1 << 16):
                for name in re.findall(r"<include\s+href\s*=\s*[\"']([^\"']+)", block):
                    included = Path(os.path.realpath(file.parent / name))
                    if included not in found and os.path.isfile(included):
                        found.append(included)
    return found
