"""What a SUMO configuration says. SUMO reads it, and writes its options back in one standard form."""

import os
import re
import subprocess
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote
from xml.etree import ElementTree

from cosim.errors import InputError
from cosim.sumo_install import SUMO_TRUE, failure, path_for_sumo, sumo_binary, sumo_environment
from cosim.textfiles import read_blocks

CONFIG_ROOTS = ("configuration", "sumoConfiguration")
DEFAULT_SEED = 23423
_MAX_CONFIG_BYTES = 1 << 24
_OUTPUT = re.compile(
    r".*[-.](output|dump)|(message-|error-)?log|device\.(ssm|toc)\.file|pedestrian\.jupedsim\.(wkt|py)"
)
_INCLUDE = re.compile(rb"<include\s+href\s*=\s*[\"']([^\"']+)[\"']")
# A tag may lie across two blocks of a file, so this much of the block before is searched again.
_LONGEST_TAG_BYTES = 4096


class Config(NamedTuple):
    """A `.sumocfg`, and its options."""

    path: Path
    options: dict[str, str]
    """Those that differ from SUMO's defaults, under their full names."""

    @property
    def seed(self) -> int:
        """The seed that plain `sumo -c` would use, unless the configuration is `random`."""
        seed = os.path.expandvars(self.options.get("seed", str(DEFAULT_SEED))).strip()
        if not re.fullmatch(r"\+?[0-9]{1,10}", seed):
            raise InputError(f"{self.path}: its seed {seed!r} is not a whole number from 0. Correct it there.")
        return int(seed)

    def is_on(self, option: str) -> bool:
        """Whether a yes-or-no option is set to yes."""
        return os.path.expandvars(self.options.get(option, "")).lower() in SUMO_TRUE

    def files(self, option: str) -> list[Path]:
        """The files that an option names.

        SUMO has put `./` before each name, even before a `~` or a variable that it will expand later.
        """
        names = [name.removeprefix("./").strip() for name in self.options.get(option, "").split(",")]
        return [self.path.parent / os.path.expanduser(unquote(os.path.expandvars(name))) for name in names if name]

    @property
    def output_options(self) -> list[str]:
        """The options that name files which SUMO writes."""
        return list(filter(_OUTPUT.fullmatch, self.options))

    @property
    def inputs(self) -> list[Path]:
        """The files that SUMO reads."""
        read = [option for option in self.options if not (_OUTPUT.fullmatch(option) or option.startswith("save-state"))]
        return [file for option in read for file in self.files(option) if os.path.isfile(file)]


def read_config(path: Path) -> Config:
    """Have SUMO read a configuration. One that it cannot load is an InputError."""
    return Config(path, _saved_options(path, b"".join(read_blocks(path, _MAX_CONFIG_BYTES))))


@lru_cache(maxsize=64)
def _saved_options(path: Path, content: bytes) -> dict[str, str]:
    """`content` is only there so that the cache notices an edit."""
    name = path_for_sumo(Path(path.name), working_folder=path.parent)
    command = [sumo_binary("sumo"), "--configuration-file", f"./{name}", "--save-configuration", "stdout"]
    done = subprocess.run(
        command, cwd=path.parent, env=sumo_environment(), capture_output=True, stdin=subprocess.DEVNULL, check=False
    )
    if done.returncode or b"<sumoConfiguration" not in done.stdout:
        raise failure(f"{path}: SUMO could not load it", done.stderr.decode(errors="replace"), done.returncode, True)
    saved = done.stdout[done.stdout.index(b"<sumoConfiguration") :].decode(errors="replace")
    return {option.tag: option.attrib["value"] for option in ElementTree.fromstring(saved).iterfind(".//*[@value]")}


def with_includes(files: list[Path]) -> list[Path]:
    """These SUMO inputs, and all that they bring in through `<include href=...>`."""
    found = list(dict.fromkeys(Path(os.path.realpath(file)) for file in files))
    for file in found:
        before = b""
        for block in read_blocks(file):
            for name in _INCLUDE.findall(before[-_LONGEST_TAG_BYTES:] + block):
                included = Path(os.path.realpath(file.parent / os.fsdecode(name)))
                if included not in found and os.path.isfile(included):
                    found.append(included)
            before = block
    return found
