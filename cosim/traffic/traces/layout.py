"""How a table is laid out: its separator, its header, and which column holds what."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from cosim.errors import InputError, suggest
from cosim.scenario.schema import Trace

WHITESPACE = r"\s+"
_SEPARATORS = (",", ";", "\t", "|", WHITESPACE)
_TITLE_LINES = 200
REQUIRED = ("time", "id", "x", "y")

# Names in lower case without punctuation or unit, the likeliest first.
_FRAMES = "frame frameid framenumber frameno frameindex framenum step tick"
_LONGITUDES, _LATITUDES = "longitude lon lng long", "latitude lat"
_NAMES = {
    "time": "timesteptime globaltime time timestamp t datetime simtime simulationtime elapsedtime gpstime "
    f"utctime utc epoch unixtime seconds sec secs ts timestep zeit date {_FRAMES}",
    "id": "vehicleid vehid trackid id vehicle veh carid car objectid agentid nodeid node vid deviceid taxiid "
    "tripid trajectoryid trajid uid name personid",
    "x": f"vehiclex localx x posx xpos positionx xposition xcenter centerx xcoord xcoordinate easting east utmx "
    f"globalx {_LONGITUDES} personx",
    "y": f"vehicley localy y posy ypos positiony yposition ycenter centery ycoord ycoordinate northing north utmy "
    f"globaly {_LATITUDES} persony",
    "speed": "vehiclespeed vvel speed velocity vel v spd personspeed",
    "heading": "vehicleangle heading angle course bearing azimuth personangle",
    # Read only to tell vehicles or units apart.
    "frame": "frameid",
    "total_frames": "totalframes",
    "length": "vlength",
    "location": "location",
    "date": "date",
    # SUMO's own CSV puts persons in the vehicles' columns, and names those for whichever came first.
    "lane": "vehiclelane personlane",
    "edge": "vehicleedge personedge",
}
_UNITS = {
    "time": {
        "s": "s sec secs second seconds",
        "ms": "ms msec millis milliseconds",
        "us": "us microseconds",
        "ns": "ns nanoseconds",
        "min": "min minutes",
    },
    "x": {
        "m": "m meter meters metre metres",
        "ft": "ft feet foot",
        "km": "km",
        "cm": "cm",
        "mm": "mm",
        "deg": "deg degrees",
    },
    "speed": {
        "m/s": "mps ms meterspersecond",
        "km/h": "kmh kph kmph kmperh",
        "mph": "mph",
        "ft/s": "fts fps ftps",
    },
    "heading": {"deg": "deg degrees", "rad": "rad radians"},
}
_UNITS["y"] = _UNITS["x"]
# The original NGSIM text files have no header, and these columns first.
_NGSIM_COLUMNS = (
    "Vehicle_ID Frame_ID Total_Frames Global_Time Local_X Local_Y Global_X Global_Y v_length v_Width v_Class v_Vel"
)


@dataclass(frozen=True)
class Column:
    index: int
    name: str
    unit: str | None
    """What the name says: a unit, "frames", or "?" for a unit in brackets that is not known."""


@dataclass(frozen=True)
class Layout:
    separator: str
    header_lines: int
    """Lines before the first row of data."""
    names: list[str]
    columns: dict[str, Column]

    @property
    def is_ngsim(self) -> bool:
        return (
            _plain(self.columns["x"].name) in ("localx", "globalx") and _plain(self.columns["id"].name) == "vehicleid"
        )

    @property
    def is_sumo(self) -> bool:
        return _plain(self.columns["time"].name) == "timesteptime"


def split(line: str, separator: str) -> list[str]:
    line = line.replace("\0", "")
    if separator == WHITESPACE:
        line, separator = line.replace("\t", " ").strip(), " "
    try:
        return [name.strip() for name in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    except csv.Error:
        return []


def detect(path: Path, head: str, settings: Trace) -> Layout:
    """Find the header: the first line that names a time, an id, an x and a y."""
    lines = head.split("\n")[:_TITLE_LINES]
    best: Layout | None = None
    for layout in _candidates(lines, settings):
        score = _score(layout)
        if score[0] == len(REQUIRED):
            best = layout
            break
        if best is None or score > _score(best):
            best = layout
    if best is None:
        raise InputError(f"{path}: this is no trace that cosim knows: FCD, NGSIM, ns-2, or a table with a header.")
    for role in ("time", "id", "x", "y", "speed", "heading"):
        wanted = getattr(settings, f"{role}_column")
        if wanted and role not in best.columns:
            raise InputError(
                f"{path}: traffic.{role}_column = {wanted!r} is not a column. {suggest(wanted, best.names[:30])}"
            )
    if missing := [role for role in REQUIRED if role not in best.columns]:
        keys, seen = ", ".join(f"traffic.{role}_column" for role in missing), ", ".join(best.names[:30])[:300]
        raise InputError(
            f"{path}: cannot tell the {', '.join(missing)} column among: {seen}. Set {keys}, or add a header."
        )
    for column in best.columns.values():
        if [_plain(name) for name in best.names].count(_plain(column.name)) > 1 and _plain(column.name):
            raise InputError(f"{path}, line {best.header_lines}: two columns are called {column.name!r}. Rename one.")
    if len({best.columns[role].index for role in REQUIRED}) < len(REQUIRED):
        raise InputError(f"{path}: one column cannot be two of time, id, x and y. Check the traffic.*_column keys.")
    return best


def _score(layout: Layout) -> tuple[int, int]:
    return sum(role in layout.columns for role in REQUIRED), len(layout.names) * (layout.separator != WHITESPACE)


def _candidates(lines: list[str], settings: Trace) -> Iterator[Layout]:
    for number, line in enumerate(lines):
        for separator in _SEPARATORS:
            names = split(line[:20_000].lstrip("#% "), separator)
            if separator == WHITESPACE and re.search(r"[;|]|,\D", line):
                continue
            if number == 0 and len(names) in (18, 24) and re.fullmatch(r"(\d+ ){3}1\d{12}", " ".join(names[:4])):
                names = (_NGSIM_COLUMNS.split() + [""] * 12)[: len(names)]
                yield Layout(separator, 0, names, _assign(names, settings))
            elif len(names) >= len(REQUIRED):
                # A title may mention the columns too, but only a header is followed by rows like itself.
                below = [split(row, separator) for row in lines[number + 1 : number + 9] if row.strip()]
                numeric = [sum(bool(re.match(r"\W*\d", cell)) for cell in row) for row in below]
                wordy = next((row for row, count in zip(below, numeric, strict=True) if any(row) and not count), [])
                if (not below or max(numeric)) and not all(role in _assign(wordy, settings) for role in REQUIRED):
                    yield Layout(separator, number + 1, names, _assign(names, settings))


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def _readings(name: str, role: str) -> Iterator[tuple[str, str | None]]:
    """The ways to read a column's name as a stem and a unit."""
    plain = _plain(name)
    for unit, spellings in _UNITS.get(role, {}).items():
        for spelling in spellings.split():
            for ending in (spelling, f"in{spelling}"):
                stem = plain.removesuffix(ending)
                # A unit is set off from the stem by punctuation or a capital: "times" is not "time" in s.
                gaps = r"[\W_]*".join(ending)
                if stem != plain and (
                    re.search(rf"(?i:[\W_]{gaps}\W*$)", name) or name[-len(ending) :].istitle() or len(ending) > 1
                ):
                    yield stem, unit
    yield plain, None
    if bracketed := re.fullmatch(r"(.+?)\s*[\[(].*[\])]", name):
        yield _plain(bracketed[1]), "?"


def _assign(names: list[str], settings: Trace) -> dict[str, Column]:
    columns: dict[str, Column] = {}
    for role, known in _NAMES.items():
        wanted, stems = getattr(settings, f"{role}_column", None), known.split()
        if role == "time" and settings.frame_rate_hz:
            stems = _FRAMES.split() + stems
        found = []
        for index, name in enumerate(names):
            readings = list(_readings(name, role)) if name else []
            ranked = [(stems.index(stem), index, stem, unit) for stem, unit in readings if stem in stems]
            if wanted is None:
                found += ranked[:1]
            elif wanted and name.casefold() == wanted.strip().casefold():
                found += ranked[:1] or [(0, index, *readings[0])]
        if found:
            _, index, stem, unit = min(found, key=lambda match: match[:2])
            if role == "time" and stem in _FRAMES.split():
                unit = "frames"
            if role in "xy" and stem in f"{_LONGITUDES} {_LATITUDES}".split():
                unit = "deg"
            columns[role] = Column(index, names[index], unit)
    return columns
