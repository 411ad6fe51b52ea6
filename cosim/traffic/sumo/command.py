"""The command that runs a user's configuration as it is, but with our seed, and with none of its outputs."""

import os
import re
from functools import partial
from pathlib import Path
from xml.sax.saxutils import escape, unescape

from cosim.scenario.schema import Scenario
from cosim.scenario.sumo_config import Config, with_includes
from cosim.sumo_install import path_for_sumo, sumo_binary
from cosim.textfiles import read_blocks

# SUMO's name for an output that is thrown away, on every system.
_NOWHERE = "NUL"
_NO_SAVED_STATES = {"save-state.times": "", "save-state.files": "", "save-state.period": "-1"}
# An element of an additional file, and its attributes that name a file.
_ELEMENT = re.compile(rb"<(?P<tag>\w+)\s[^<>]*>")
_FILE_ATTRIBUTE = re.compile(
    rb"\b(?P<name>file|output|dest|href|edgesFile|imgFile)\s*=\s*(?P<quote>[\"'])(?P<value>.*?)(?P=quote)"
)
# In an additional file, `file` is an input only on these.
_READS_ITS_FILE = (b"variableSpeedSign", b"rerouter", b"calibrator", b"decal")
# An output may be in a folder below the configuration's. The prefix climbs this many levels more, to reach the root.
_SPARE_LEVELS = 20


def sumo_command(config: Config, scenario: Scenario, gui: bool, scratch: Path) -> list[str]:
    """Make the command that runs a configuration.

    Parameters
    ----------
    config
    scenario
        It gives the seed and the scale.
    gui
        Whether to run `sumo-gui`.
    scratch
        An empty folder for what SUMO writes anyway, and for copies of the additional files.

    Returns
    -------
    list
        The program and its arguments. It is to be run in the configuration's folder, unless there is a controller.
    """
    name = path_for_sumo(Path(config.path.name), working_folder=config.path.parent)
    folder = path_for_sumo(config.path.parent) if scenario.controller else Path()
    if "," in str(folder):  # SUMO would take that for a list of files.
        (scratch / "configuration").symlink_to(folder)
        folder = scratch / "configuration"
    options = {
        "configuration-file": os.path.join(folder, name),
        "seed": str(scenario.seed),
        "random": "false",
        "no-step-log": "true",
        "no-warnings": "false",
        "aggregate-warnings": "-1",
        # Otherwise mesoscopic vehicles stand still, and then hop a hundred metres.
        "meso-interpolate-pos": "true",
    }
    scale = getattr(scenario.traffic, "scale", None)
    if scale is not None:
        options["scale"] = repr(scale)
    options |= _outputs_off(config)
    if copies := _additional_files_without_outputs(config, scratch):
        options["additional-files"] = ",".join(str(path_for_sumo(copy)) for copy in copies)
    outputs = (scratch / "outputs").resolve()
    outputs.mkdir()
    # A prefix would also catch the files that a controller asks for.
    if not scenario.controller and (prefix := _prefix_into(path_for_sumo(outputs), config)):
        options["output-prefix"] = prefix

    arguments = [word for name, value in options.items() for word in (f"--{name}", value)]
    if gui:
        return [sumo_binary("sumo-gui"), *arguments, "--start", "--quit-on-end"]
    return [sumo_binary("sumo"), *arguments]


def _outputs_off(config: Config) -> dict[str, str]:
    """The options that throw away the outputs and saved states that the configuration itself names."""
    options = dict.fromkeys(config.output_options, _NOWHERE)
    if "output.format" in config.options:  # Parquet cannot be thrown away.
        options["output.format"] = "xml"
    return options | {name: off for name, off in _NO_SAVED_STATES.items() if name in config.options}


def _prefix_into(outputs: Path, config: Config) -> str | None:
    """A prefix that catches any other output, such as a vehicle's own. It climbs to the root, and into our folder.

    SUMO refuses an absolute prefix, and replaces TIME in it. On Windows, no prefix leads to another drive.
    """
    home = config.path.resolve()
    if outputs.anchor != home.anchor or "TIME" in str(outputs):
        return None
    to_root = "../" * (len(home.parts) + _SPARE_LEVELS)
    return f"{to_root}{outputs.relative_to(outputs.anchor).as_posix()}/"


def _additional_files_without_outputs(config: Config, scratch: Path) -> list[Path]:
    """Copies of the additional files that write nothing. None are made if the files write nothing anyway."""
    additional = config.files("additional-files")
    if not all(map(os.path.isfile, additional)):  # SUMO will say which is missing.
        return []
    copy_of = {
        path: scratch / f"{number}.{path.stem.replace(',', '')}.xml"
        for number, path in enumerate(with_includes(additional))
    }
    if not any(map(_has_outputs, copy_of)):
        return []
    for copy in copy_of.values():
        copy.touch()  # One copy may name another, and on Windows only a file that exists has a short name.
    for path, copy in copy_of.items():
        copy.write_bytes(_without_outputs(path, copy_of))
    return [copy_of[path.resolve()] for path in additional]


def _is_output(tag: bytes, attribute: bytes) -> bool:
    return attribute in (b"output", b"dest") or (attribute == b"file" and tag not in _READS_ITS_FILE)


def _has_outputs(path: Path) -> bool:
    for element in _ELEMENT.finditer(b"".join(read_blocks(path))):
        if any(_is_output(element["tag"], attribute["name"]) for attribute in _FILE_ATTRIBUTE.finditer(element[0])):
            return True
    return False


def _without_outputs(path: Path, copy_of: dict[Path, Path]) -> bytes:
    """An additional file as it must read in another folder: with absolute inputs, and its outputs thrown away."""

    def new_attribute(tag: bytes, attribute: re.Match[bytes]) -> bytes:
        if _is_output(tag, attribute["name"]):
            value = _NOWHERE
        elif attribute["value"]:
            written = unescape(os.fsdecode(attribute["value"]))
            named = (path.parent / os.path.expanduser(written)).resolve()
            value = escape(str(path_for_sumo(copy_of.get(named, named))), {'"': "&quot;"})
        else:
            value = ""
        return b'%s="%s"' % (attribute["name"], value.encode("ascii", "xmlcharrefreplace"))

    def new_element(element: re.Match[bytes]) -> bytes:
        return _FILE_ATTRIBUTE.sub(partial(new_attribute, element["tag"]), element[0])

    return _ELEMENT.sub(new_element, b"".join(read_blocks(path)))
