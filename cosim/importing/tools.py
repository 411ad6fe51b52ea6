"""Running SUMO's programs in the scratch folder, and writing their XML."""

import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from xml.etree import ElementTree

from cosim.sumo_install import failure, sumo_binary, sumo_environment, sumo_home

Options = Mapping[str, object]
"""Options without their dashes. True stands for a flag."""


def run_tool(name: str, options: Options, folder: Path, what: str, is_users_fault: bool = False) -> None:
    """Run one of SUMO's programs to its end.

    Parameters
    ----------
    name : str
        Such as "netconvert", or "routeSampler.py" for a script among SUMO's tools.
    options : mapping
    folder : Path
        Its working folder. Files are named relative to that, since SUMO takes a comma in a path for a list.
    what : str
        The start of the message, if it fails.
    is_users_fault : bool
        Whether an error that it reports is an InputError, and not a RunError.
    """
    if name.endswith(".py"):
        command = [sys.executable, str(sumo_home() / "tools" / name)]
    else:
        # Without validation, no schema or DTD that a file names is fetched.
        command = [sumo_binary(name), "--xml-validation", "never", "--no-warnings"]
    for option, value in options.items():
        command.append(f"--{option}")
        if value is not True:
            command.append(str(value))
    done = subprocess.run(
        command,
        cwd=folder,
        env=sumo_environment() | {"PYTHONHASHSEED": "0", "PYTHONUTF8": "1", "PROJ_NETWORK": "OFF"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        check=False,
    )
    if done.returncode:
        raise failure(what, done.stdout.decode(errors="replace"), done.returncode, loading=is_users_fault)


def add(parent: ElementTree.Element, tag: str, attributes: Options) -> ElementTree.Element:
    """Append an element, with its attributes as text, and return it."""
    return ElementTree.SubElement(parent, tag, {name: str(value) for name, value in attributes.items()})


def write_xml(path: Path, root: ElementTree.Element) -> None:
    """Write a tree, with one element on a line."""
    ElementTree.indent(root, space="    ")
    path.write_bytes(ElementTree.tostring(root, encoding="utf-8", xml_declaration=True) + b"\n")
