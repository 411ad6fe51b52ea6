"""The commands of an ns-2 mobility or activity file, collected by node."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cosim.errors import InputError
from cosim.traffic.traces.table import MAX_COORDINATE_M, MAX_TIME_S
from scheduler.arrays import Flags, Floats

SAME_INSTANT_S = 1e-9
"""A command takes effect at a time that is within this of its own."""

_COMMAND = re.compile(
    r'(?:\$ns_?\s+at\s+(?P<time>\S+)\s+"\s*)?\\?\$(?:node_?|g)\((?P<node>[^)]+)\)\s+(?P<verb>\w+)(?P<rest>[^";#]*)'
    r"(?:.*SUMO-ID:\s*(?P<name>.*\S))?",
    re.IGNORECASE,
)
# A file is ns-2 if it has a command within so many characters.
_TOP_CHARACTERS = 1 << 18
# A message shows so much of a line.
_SHOWN_CHARACTERS = 80
_AXES = {"x_": 0, "y_": 1}


class Move(NamedTuple):
    """A `setdest`. A timed `set X_` or `set Y_` is one with an infinite speed, and NaN for the other coordinate."""

    time_s: float
    x: float
    y: float
    speed: float


class Switch(NamedTuple):
    """A node is switched on or off."""

    time_s: float
    is_on: bool


@dataclass
class Node:
    """All that the files say of one node."""

    start: list[float] = field(default_factory=lambda: [math.nan, math.nan])
    """Its x and y before any move."""
    moves: list[Move] = field(default_factory=list)
    switches: list[Switch] = field(default_factory=list)
    name: str | None = None
    """Its id in SUMO, if an activity file gives that."""

    @property
    def has_start(self) -> bool:
        """Whether both coordinates of its start are given."""
        return not math.isnan(sum(self.start))

    def is_on(self, times_s: Floats) -> Flags:
        """Whether it is on at these times. Before its first switch, it is in the other state."""
        if not self.switches:
            return np.ones(len(times_s), dtype=bool)
        switches = sorted(self.switches, key=lambda switch: switch.time_s)
        states = np.array([not switches[0].is_on, *(switch.is_on for switch in switches)])
        n_passed = np.searchsorted([switch.time_s for switch in switches], times_s + SAME_INSTANT_S, side="right")
        return states[n_passed]


def looks_like_ns2(text: str) -> bool:
    """Whether a line near the top of a file is a command for a node."""
    return any(_COMMAND.match(line.strip()) for line in text[:_TOP_CHARACTERS].splitlines())


def add_commands(path: Path, text: str, nodes: defaultdict[str, Node]) -> None:
    """Add one file's commands to the nodes, which go by their numbers in the file. Other lines are passed over."""
    for number, match in enumerate(re.finditer(r"(?m)^.*", text), start=1):
        line = match[0].strip()
        try:
            if command := _COMMAND.match(line):
                _apply(command, nodes[command["node"]])
            elif line.lower().startswith(("$ns", "$node")) and ("setdest" in line or line.count('"') % 2):
                raise ValueError("a command that is cut short")
        except ValueError as error:
            problem = f"cannot read {line[:_SHOWN_CHARACTERS]!r}"
            form = '$ns_ at TIME "$node_(N) setdest X Y SPEED"'
            raise InputError(f"{path}, line {number}: {problem}. The form is {form}.") from error


def _apply(command: re.Match[str], node: Node) -> None:
    """Raises ValueError if the command is broken."""
    verb = command["verb"].lower()
    words = command["rest"].lower().split()
    is_timed = command["time"] is not None
    time_s = float(command["time"] or 0)
    if not abs(time_s) <= MAX_TIME_S or (is_timed and command.string.count('"') < 2):
        raise ValueError("an impossible time, or an open quote")
    node.name = command["name"] or node.name
    if verb == "setdest":
        x, y, speed = map(float, words)
        if not (abs(x) + abs(y) <= MAX_COORDINATE_M and 0 <= speed < math.inf):
            raise ValueError("an impossible position or speed")
        node.moves.append(Move(time_s, x, y, speed))
    elif verb == "set":
        if words and words[0] in _AXES:
            _set_coordinate(node, words, time_s if is_timed else None)
    elif verb in ("start", "on") or (verb == "switch" and words == ["on"]):
        node.switches.append(Switch(time_s, is_on=True))
    elif verb in ("stop", "off") or (verb == "switch" and words == ["off"]):
        node.switches.append(Switch(time_s, is_on=False))
    elif len(words) == 3:
        raise ValueError("a misspelt setdest")


def _set_coordinate(node: Node, words: list[str], time_s: float | None) -> None:
    """With no time, it is of the node's start."""
    name, text = words
    value = float(text)
    if not abs(value) <= MAX_COORDINATE_M:
        raise ValueError("an impossible position")
    if time_s is None:
        node.start[_AXES[name]] = value
    elif name == "x_":
        node.moves.append(Move(time_s, x=value, y=math.nan, speed=math.inf))
    else:
        node.moves.append(Move(time_s, x=math.nan, y=value, speed=math.inf))
