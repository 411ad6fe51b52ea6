"""Which column holds what: the names that files use, and the conventions of known data sets."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from cosim.scenario.schema import Trace

REQUIRED = ("time", "id", "x", "y")
KEYED = (*REQUIRED, "speed", "heading")
"""The roles that have a `traffic.*_column` key."""
TEXT = ("id", "kind", "location", "date", "lane", "edge")

# Names in lower case without punctuation or unit, the likeliest first.
_FRAMES = "frame frameid framenumber frameno frameindex framenum step tick"
_LONGITUDES, _LATITUDES = "longitude lon lng long", "latitude lat"
_NAMES = {
    "time": "timesteptime globaltime time timestamp t datetime simtime simulationtime simsec elapsedtime gpstime "
    f"utctime utc epoch unixtime seconds sec secs ts timestep zeit date {_FRAMES}",
    "id": "vehicleid vehid trackid id vehicle veh carid car objectid agentid nodeid node vid deviceid taxiid "
    "tripid trajectoryid trajid uid name personid busid vehnr no",
    "x": "vehiclex localx x posx xpos positionx xposition xcenter centerx xcoord xcoordinate coordfrontx easting "
    f"east utmx globalx {_LONGITUDES} personx",
    "y": "vehicley localy y posy ypos positiony yposition ycenter centery ycoord ycoordinate coordfronty northing "
    f"north utmy globaly {_LATITUDES} persony",
    "speed": "vehiclespeed vvel speed velocity vel v spd personspeed",
    "heading": "vehicleangle heading angle course bearing azimuth personangle",
    "kind": "vehicleclass vclass class agenttype objecttype vehicletype vehtype vtype type category label persontype",
    "length": "vlength vehiclelength length",
    "width": "vwidth vehiclewidth width",
    "date": "date",
    # NGSIM's, to tell its vehicles and recordings apart.
    "frame": "frameid",
    "total_frames": "totalframes",
    "location": "location",
    # SUMO's own CSV puts persons in the vehicles' columns, and names those for whichever came first.
    "lane": "vehiclelane personlane lane",
    "edge": "vehicleedge personedge edge",
}
_LENGTHS = {"m": "m meter meters metre metres", "ft": "ft feet foot", "km": "km", "cm": "cm", "mm": "mm"}
_UNITS = {
    "time": {
        "s": "s sec secs second seconds",
        "ms": "ms msec millis milliseconds",
        "us": "us microseconds",
        "ns": "ns nanoseconds",
        "min": "min minutes",
    },
    **dict.fromkeys(("x", "y"), _LENGTHS | {"deg": "deg degrees"}),
    **dict.fromkeys(("length", "width"), _LENGTHS),
    "speed": {
        "m/s": "mps ms meterspersecond",
        "km/h": "kmh kph kmph kmperh",
        "mph": "mph",
        "ft/s": "fts fps ftps",
        "knots": "kn kt kts knot knots",
    },
    "heading": {"deg": "deg degrees", "rad": "rad radians"},
}


class Column(NamedTuple):
    place: int
    name: str
    unit: str | None = None
    """What the name says: a unit, "frames", or "?" for a unit in brackets that is not known."""


class Convention(NamedTuple):
    name: str
    marks: tuple[str, ...] = ()
    """A table follows it if it has all the columns in any one of these lists."""
    from_sumo: bool = False
    """Times, speeds and headings are as SUMO writes them, and persons are on no lane."""
    speed_unit: str | None = None
    like_ngsim: bool = False
    """Ids are used again, times are in ms, and only the vehicles' lengths tell feet from metres."""
    is_ns2: bool = False


CONVENTIONS = (
    Convention("SUMO FCD (CSV)", ("timesteptime", "time id lane edge pos", "time id lane edge slope"), from_sumo=True),
    Convention("NGSIM", ("vehicleid localx", "vehicleid globalx"), like_ngsim=True),
    Convention("Vissim vehicle records", ("simsec no coordfrontx",), speed_unit="km/h"),
    Convention("a table", ("",)),
)
# The original NGSIM text files have no header, and these columns first.
NGSIM_COLUMNS = (
    "Vehicle_ID Frame_ID Total_Frames Global_Time Local_X Local_Y Global_X Global_Y v_length v_Width v_Class v_Vel"
)


def plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def convention_of(names: Sequence[str]) -> Convention:
    stems = {plain(re.sub(r"[\[(].*", "", name)) for name in names}
    return next(known for known in CONVENTIONS if any(set(mark.split()) <= stems for mark in known.marks))


def assign_roles(names: Sequence[str], settings: Trace) -> dict[str, Column]:
    """The columns that can be recognized, by role. The user's keys come first."""
    columns: dict[str, Column] = {}
    for role, known in _NAMES.items():
        wanted, stems = getattr(settings, f"{role}_column", None), known.split()
        if role == "time" and settings.frame_rate_hz:
            stems = _FRAMES.split() + stems
        found = []
        for place, name in enumerate(names):
            readings = list(_stems_and_units(name, role))
            ranked = [(stems.index(stem), place, stem, unit) for stem, unit in readings if stem in stems]
            if wanted is None:
                found += ranked[:1]
            elif wanted == place + 1 or (name and name.casefold() == str(wanted).strip().casefold()):
                found += ranked[:1] or [(0, place, *readings[0])]
        if found:
            _, place, stem, unit = min(found, key=lambda match: match[:2])
            if role == "time" and stem in _FRAMES.split():
                unit = unit if unit not in (None, "?") else "frames"
            if role in ("x", "y") and stem in f"{_LONGITUDES} {_LATITUDES}".split():
                unit = unit if unit not in (None, "?") else "deg"
            columns[role] = Column(place, names[place], unit)
    taken = {columns[role].place for role in KEYED if role in columns}
    shares = ("frame", *KEYED)  # A frame number may be the time too.
    return {role: column for role, column in columns.items() if role in shares or column.place not in taken}


def _stems_and_units(name: str, role: str) -> Iterator[tuple[str, str | None]]:
    """The ways to read a column's name as a stem and a unit."""
    whole = plain(name)
    for unit, spellings in _UNITS.get(role, {}).items():
        for ending in (prefix + spelling for spelling in spellings.split() for prefix in ("", "in")):
            # A unit of one letter is set off by punctuation or a capital: "times" is not "time" in s.
            if whole.endswith(ending) and (len(ending) > 1 or re.search(r"(?:[\W_][a-z]|[A-Z])\W*$", name)):
                yield whole.removesuffix(ending), unit
    yield whole, None
    if bracketed := re.fullmatch(r"(.+?)\s*[\[(].*[\])]", name):
        yield plain(bracketed[1]), "?"
