"""The columns of a table of sites: what each may be called, its units, and the values that it may hold."""

import re
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

from cosim.scenario.schema import METRES_PER_UNIT
from cosim.traffic.tables.columns import UNKNOWN_UNIT, plain

# How each unit is written, in lower case and without punctuation. A Shapefile cuts names to ten letters, which
# leaves "de" of azimuth_deg, and "gh" and "mh" of a carrier's units.
_SPELLINGS = {
    "m": "m meter meters metre metres magl aglm",
    "ft": "ft feet foot ftagl aglft",
    "km": "km",
    "cm": "cm",
    "mm": "mm",
    "deg": "deg degree degrees de",
    "rad": "rad radians ra",
    "dBm": "dbm",
    "dBW": "dbw",
    "mW": "mw",
    "W": "w watt watts",
    "kW": "kw",
    "GHz": "ghz gh",
    "MHz": "mhz mh",
    "kHz": "khz",
    "Hz": "hz",
    "%": "pct percent",
    "share": "share fraction",
}
_UNIT_BY_SPELLING = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_LENGTHS = tuple(METRES_PER_UNIT)
_ANGLES = ("deg", "rad")
# No grid has coordinates beyond this, even in feet.
_LARGEST_COORDINATE = 1e9


class Quantity(NamedTuple):
    """What a column can hold."""

    names: str
    """In lower case, without punctuation or unit. The likeliest comes first."""
    units: tuple[str, ...] = ()
    """cosim's own unit comes first."""
    least: float = 0.0
    """In cosim's unit, as `most` is."""
    most: float = 0.0


QUANTITIES = {
    "id": Quantity(
        "id cellid stationid sectorid eci nci cell cid cellname station sector siteid mastid name sitename site mast"
    ),
    "x": Quantity(
        "x posx xpos positionx xposition xcoord xcoordinate sitex localx globalx easting eastings east utmx",
        units=(*_LENGTHS, "deg"),
        least=-_LARGEST_COORDINATE,
        most=_LARGEST_COORDINATE,
    ),
    "y": Quantity(
        "y posy ypos positiony yposition ycoord ycoordinate sitey localy globaly northing northings north utmy",
        units=(*_LENGTHS, "deg"),
        least=-_LARGEST_COORDINATE,
        most=_LARGEST_COORDINATE,
    ),
    "lon": Quantity("lon longitude lng long sitelon sitelng sitelongitude", units=("deg",), least=-180, most=180),
    "lat": Quantity("lat latitude sitelat sitelatitude", units=("deg",), least=-90, most=90),
    # The laws need a station above the vehicles' antennas. Registers write 0 for a height that they do not know.
    "height_m": Quantity(
        "height antennaheight antheight heightagl heightaboveground mastheight towerheight",
        units=_LENGTHS,
        least=2,
        most=1000,
    ),
    "power_dbm": Quantity(
        "power txpower transmitpower maxpower maxtxpower outputpower",
        units=("dBm", "dBW", "mW", "W", "kW"),
        least=-30,
        most=90,
    ),
    "azimuth_deg": Quantity(
        "azimuth antennaazimuth azi az bearing heading direction orientation", units=_ANGLES, least=-360, most=360
    ),
    "tilt_deg": Quantity("tilt downtilt totaltilt totaldowntilt antennatilt", units=_ANGLES, least=-90, most=90),
    "mechanical_tilt_deg": Quantity(
        "mechanicaltilt mechanicaldowntilt mechtilt mtilt", units=_ANGLES, least=-45, most=45
    ),
    "electrical_tilt_deg": Quantity(
        "electricaltilt electricaldowntilt electilt etilt", units=_ANGLES, least=-45, most=45
    ),
    "carrier_ghz": Quantity(
        "carrier carrierfrequency dlfrequency downlinkfrequency frequency centrefrequency centerfrequency freq",
        units=("GHz", "MHz", "kHz", "Hz"),
        least=0.1,
        most=100,
    ),
    "bandwidth_mhz": Quantity(
        "bandwidth channelbandwidth dlbandwidth bw", units=("MHz", "GHz", "kHz", "Hz"), least=0.2, most=2000
    ),
    "load": Quantity("load cellload dlload utilization utilisation", units=("share", "%"), least=0, most=1),
}
"""By role. The roles are the names of the columns in the docs."""

# Brackets after these names hold a remark, as in "Latitude (WGS84)".
_HAS_NO_OTHER_UNIT = ("id", "lon", "lat")
_ROLE_IN_DEGREES = {"x": "lon", "y": "lat"}


class Column(NamedTuple):
    """A column whose name is known."""

    place: int
    """From 0."""
    name: str
    role: str
    unit: str | None
    """What the name says, which may be `UNKNOWN_UNIT`."""
    rank: int
    """Of several columns with one role, that of the lowest rank is used."""


class _Meaning(NamedTuple):
    role: str
    unit: str | None
    rank: int


def recognize(names: Sequence[str]) -> list[Column]:
    """The columns of a header whose names are known, in their order."""
    meanings = [_meaning(name) for name in names]
    return [Column(place, names[place], *meaning) for place, meaning in enumerate(meanings) if meaning]


def has_position(columns: Sequence[Column]) -> bool:
    """Whether these columns hold both x and y, or both longitude and latitude."""
    roles = {column.role for column in columns}
    return roles >= {"x", "y"} or roles >= {"lon", "lat"}


def unit_of(text: str) -> str | None:
    """The unit that some text such as "MHz", "(°)" or "in m" stands for, if any."""
    return _UNIT_BY_SPELLING.get(_letters(text).removeprefix("in"))


def _letters(text: str) -> str:
    return plain(re.sub("[°º]", "deg", text).replace("%", "pct"))


def _meaning(name: str) -> _Meaning | None:
    known = _known_names()
    of_whole = known.get(_letters(name))
    bracketed = re.fullmatch(r"([^\[(]+)([\[(].*[\])])", name.strip(), flags=re.DOTALL)
    before_brackets = known.get(_letters(bracketed[1])) if bracketed else None
    if not bracketed or not before_brackets:
        return of_whole
    # A name that has its unit already must not be joined to the brackets: "x_m (m)" is not in mm.
    if before_brackets.unit is None and of_whole:
        return of_whole
    repeats_the_unit = before_brackets.unit is not None and before_brackets.unit == unit_of(bracketed[2])
    if repeats_the_unit or before_brackets.role in _HAS_NO_OTHER_UNIT:
        return before_brackets
    return before_brackets._replace(unit=UNKNOWN_UNIT)


@cache
def _known_names() -> dict[str, _Meaning]:
    """Every name, with and without each spelling of each unit."""
    known = {}
    for role, quantity in QUANTITIES.items():
        for rank, stem in enumerate(quantity.names.split()):
            known[stem] = _Meaning(role, None, rank)
            for unit in quantity.units:
                role_in_unit = _ROLE_IN_DEGREES.get(role, role) if unit == "deg" else role
                for ending in _endings(unit):
                    known[stem + ending] = _Meaning(role_in_unit, unit, rank)
    return known


def _endings(unit: str) -> Iterator[str]:
    for spelling in _SPELLINGS[unit].split():
        yield spelling
        yield f"in{spelling}"
