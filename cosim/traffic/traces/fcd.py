"""SUMO's floating car data as XML, streamed in constant memory."""

import math
import struct
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from cosim.errors import InputError
from cosim.textfiles import parse_xml, read_blocks
from cosim.traffic.geo import could_be_degrees
from cosim.traffic.source import NOBODY
from cosim.traffic.traces.names import Column, Convention
from cosim.traffic.traces.table import MAX_COORDINATE_M, MAX_SPAN_S, Table

MAX_FCD_BYTES = 200 << 30
MAX_VEHICLES_AT_ONCE = 500_000
# The step and the units are judged from the first this many steps with traffic.
_STEPS_TO_JUDGE = 40
_NUMBERS = ("time", "x", "y", "speed", "heading", "length", "width")
_ROW = struct.Struct(f"{len(_NUMBERS)}d")
_BATCH_ROWS = 20_000


def read(path: Path) -> Table:
    first_s, head = None, pd.DataFrame()
    for part in _stream(path):
        first_s = part["time"].iloc[0] if first_s is None else first_s
        head = pd.concat([head, part[part["x"].notna()]], ignore_index=True)
        if head["time"].nunique() > (_STEPS_TO_JUDGE if len(head) < 200_000 else 3):
            break
    if head.empty:
        raise InputError(f"{path}: this FCD file has no vehicles. Was it written with --fcd-output?")
    # SUMO repeats its options at the top of the file, but writes metres anyway if the network has no projection.
    xy = head[["x", "y"]].to_numpy()
    says_geo = (
        b'fcd-output.geo value="true"' in next(read_blocks(path))
        and could_be_degrees(xy)
        and np.ptp(xy, axis=0).max() < 1
    )
    columns = {role: Column(0, "", "deg" if says_geo and role in ("x", "y") else None) for role in ("id", *_NUMBERS)}
    rows, convention = (
        head.drop(columns="kind").astype({"id": "category"}),
        Convention("SUMO FCD (XML)", from_sumo=True),
    )
    empty_times = np.array([first_s] if first_s < head["time"].min() else [])
    return Table(path, convention, columns, rows, empty_times, stream=partial(_stream, path))


def _seconds(text: str) -> float:
    """A number, or SUMO's human-readable [days:]hours:minutes:seconds."""
    parts = [float(part) for part in text.split(":")]
    return round(sum(part * unit for part, unit in zip(reversed(parts), (1, 60, 3600, 86_400), strict=False)), 6)


def _stream(path: Path) -> Iterator[pd.DataFrame]:
    """Whole steps, with a blank row for an empty one. Persons and containers are left out."""
    reader = _Reader()
    for _ in parse_xml(path, MAX_FCD_BYTES, reader.element):
        if reader.whole_rows >= _BATCH_ROWS:
            yield reader.take()
    reader.end_step()
    if reader.whole_rows:
        yield reader.take()


class _Reader:
    def __init__(self) -> None:
        self.whole_rows = 0
        """How many of the rows so far belong to steps that have ended."""
        self._ids: list[str] = []
        self._kinds: list[str] = []
        self._numbers = bytearray()
        self._first_s = self._time_s = -math.inf
        self._this_step: set[str] = set()

    def element(self, tag: str, attributes: dict[str, str]) -> None:
        try:
            if tag == "vehicle":
                self._vehicle(attributes)
            elif tag == "timestep":
                next_s = _seconds(attributes["time"])
                self._first_s = next_s if self._time_s == -math.inf else self._first_s
                if not self._time_s < next_s <= self._first_s + MAX_SPAN_S or math.isinf(next_s):
                    raise ValueError(f"time {next_s:g} follows {self._time_s:g}. Times must rise, for up to 31 days")
                self.end_step()
                self._time_s = next_s
        except KeyError as error:
            raise ValueError(f"<{tag}> has no attribute {error}. Write the FCD with id, x and y") from error

    def _vehicle(self, attributes: dict[str, str]) -> None:
        name, x, y = attributes["id"], float(attributes["x"]), float(attributes["y"])
        speed, angle = float(attributes.get("speed", math.nan)), float(attributes.get("angle", math.nan))
        length, width = float(attributes.get("length", 0.0)), float(attributes.get("width", 0.0))
        if not abs(x) + abs(y) <= MAX_COORDINATE_M or abs(speed) > 1e4 or abs(angle) > 1e4:
            if x != y or not -1.1e9 < x < -1e9:  # SUMO's mark for a vehicle that is off the road.
                raise ValueError(f"vehicle {name!r} has an impossible position, speed or angle")
            x = y = math.nan
        if name in self._this_step or self._time_s == -math.inf or not name:
            raise ValueError(f"vehicle {name!r} is listed twice in one <timestep>, or outside any")
        self._this_step.add(name)
        self._ids.append(name)
        self._kinds.append(attributes.get("type", ""))
        self._numbers += _ROW.pack(self._time_s, x, y, speed, angle, length, width)
        if len(self._this_step) > MAX_VEHICLES_AT_ONCE:
            raise ValueError(f"over the limit of {MAX_VEHICLES_AT_ONCE:,} vehicles in one step")

    def end_step(self) -> None:
        if not self._this_step and self._time_s > -math.inf:
            self._ids.append(NOBODY)
            self._kinds.append("")
            self._numbers += _ROW.pack(self._time_s, *[math.nan] * (len(_NUMBERS) - 1))
        self.whole_rows = len(self._ids)
        self._this_step.clear()

    def take(self) -> pd.DataFrame:
        count, self.whole_rows = self.whole_rows, 0
        rows = pd.DataFrame(np.frombuffer(self._numbers[: count * _ROW.size]).reshape(count, -1), columns=_NUMBERS)
        rows["id"], rows["kind"] = pd.Series(self._ids[:count], dtype=object), pd.Categorical(self._kinds[:count])
        del self._ids[:count], self._kinds[:count], self._numbers[: count * _ROW.size]
        return rows
