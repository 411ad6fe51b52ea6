"""The command that runs a user's configuration as it is, but with our seed, and with none of its outputs."""

import os
import re
from pathlib import Path
from xml.sax.saxutils import escape, unescape

from cosim.scenario.schema import Scenario
from cosim.scenario.sumo_config import Config, with_includes
from cosim.sumo_install import sumo_binary
from cosim.textfiles import read_blocks

# SUMO's name for an output that is thrown away, on every system.
_NOWHERE = "NUL"
_NO_SAVED_STATES = {"save-state.times": "", "save-state.files": "", "save-state.period": "-1"}
_ELEMENT = re.compile(rb"<(\w+)\s[^<>]*>")
_ATTRIBUTE = re.compile(rb"\b(file|output|dest|href|edgesFile|imgFile)(\s*=\s*)([\"'])(.*?)\3")
# In an additional file, `file` is an input only on these.
_READS_ITS_FILE = (b"variableSpeedSign", b"rerouter", b"calibrator", b"decal")


def sumo_command(config: Config, scenario: Scenario, gui: bool, scratch: Path) -> list[str]:
    """The command, which is to be run in the configuration's folder unless there is a controller."""
    scale, folder = getattr(scenario.traffic, "scale", None), config.path.parent if scenario.controller else Path()
    if "," in str(folder):  # SUMO would take that for a list of files.
        (scratch / "configuration").symlink_to(folder)
        folder = scratch / "configuration"
    options = {
        "configuration-file": os.path.join(folder, config.path.name),
        "seed": str(scenario.seed),
        "random": "false",
        "no-step-log": "true",
        "no-warnings": "false",
        "aggregate-warnings": "-1",
    }
    options |= {} if scale is None else {"scale": repr(scale)}
    options |= dict.fromkeys(config.output_options, _NOWHERE)
    options |= {"output.format": "xml"} if "output.format" in config.options else {}  # Parquet cannot be thrown away.
    # Otherwise mesoscopic vehicles stand still, and then hop a hundred metres.
    options["meso-interpolate-pos"] = "true"
    options |= {name: off for name, off in _NO_SAVED_STATES.items() if name in config.options}
    additional = config.files("additional-files")
    if all(map(os.path.isfile, additional)):
        copies = {
            path: scratch / f"{n}.{path.stem.replace(',', '')}.xml" for n, path in enumerate(with_includes(additional))
        }
        if any(_without_outputs(path, copies)[1] for path in copies):
            for path, copy in copies.items():
                copy.write_bytes(_without_outputs(path, copies)[0])
            options["additional-files"] = ",".join(str(copies[path.resolve()]) for path in additional)

    # Any other output, such as a vehicle's own, is caught by a prefix that climbs to the root and into our folder.
    # SUMO refuses an absolute prefix, and replaces TIME in it. On Windows, no prefix leads to another drive.
    # A prefix would also catch the files that a controller asks for.
    outputs, home = (scratch / "outputs").resolve(), config.path.resolve()
    outputs.mkdir()
    if outputs.anchor == home.anchor and "TIME" not in str(outputs) and not scenario.controller:
        options["output-prefix"] = "../" * (len(home.parts) + 20) + f"{outputs.relative_to(outputs.anchor).as_posix()}/"
    words = [word for name, value in options.items() for word in (f"--{name}", value)]
    return [sumo_binary("sumo-gui"), *words, "--start", "--quit-on-end"] if gui else [sumo_binary("sumo"), *words]


def _without_outputs(path: Path, copies: dict[Path, Path]) -> tuple[bytes, bool]:
    """An additional file as it must read in another folder with its outputs thrown away, and whether it had any."""
    outputs = []

    def attribute(tag: bytes, found: re.Match[bytes]) -> bytes:
        if found[1] in (b"output", b"dest") or (found[1] == b"file" and tag not in _READS_ITS_FILE):
            outputs.append(value := _NOWHERE)
        else:
            named = (path.parent / os.path.expanduser(unescape(os.fsdecode(found[4])))).resolve()
            value = escape(str(copies.get(named, named)), {'"': "&quot;"}) if found[4] else ""
        return b'%s="%s"' % (found[1], value.encode("ascii", "xmlcharrefreplace"))

    def element(found: re.Match[bytes]) -> bytes:
        return _ATTRIBUTE.sub(lambda one: attribute(found[1], one), found[0])

    return _ELEMENT.sub(element, b"".join(read_blocks(path))), bool(outputs)
