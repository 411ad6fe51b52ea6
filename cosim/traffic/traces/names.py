"""What a trace's columns are called: the names that files use, and the conventions of known data sets."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from cosim.scenario.schema import Trace
from cosim.traffic.tables.columns import Role, TableSpec, plain
from cosim.traffic.tables.coordinates import ANGLE_UNITS, LENGTH_UNITS, X, Y

DATAFRAME_ADVICE = (
    "Turn it into a pandas DataFrame with a row for each vehicle and time, and the columns time, id, x and y "
    "(or lon and lat). Pass that to cosim.run, or save it as CSV."
)
FRAMES = "frames"
"""The unit of a column of times whose name says that it counts frames."""

_FRAME_NAMES = "frame frameid framenumber frameno frameindex framenum step tick"
_TIME_UNITS = {
    "s": "s sec secs second seconds",
    "ms": "ms msec millis milliseconds",
    "us": "us microseconds",
    "ns": "ns nanoseconds",
    "min": "min minutes",
}
_SPEED_UNITS = {
    "m/s": "mps ms meterspersecond",
    "km/h": "kmh kph kmph kmperh",
    "mph": "mph",
    "ft/s": "fts fps ftps",
    "knots": "kn kt kts knot knots",
}
# Each role that is not extra has a key `traffic.ROLE_column`.
_ROLES = {
    "time": Role(
        "timesteptime globaltime time timestamp t datetime simtime simulationtime simsec elapsedtime gpstime "
        f"utctime utc epoch unixtime unix seconds sec secs ts timestep zeit date {_FRAME_NAMES}",
        holds="times",
        need="required",
        units=_TIME_UNITS,
        implied_units=dict.fromkeys(_FRAME_NAMES.split(), FRAMES),
    ),
    "id": Role(
        "vehicleid vehid trackid id vehicle veh carid car objectid agentid nodeid node vid deviceid taxiid "
        "tripid trajectoryid trajid uid name personid busid vehnr no driveid drive",
        holds="text",
        need="required",
        if_missing='If the file is one vehicle, set traffic.id_column = "".',
    ),
    "x": X,
    "y": Y,
    "speed": Role("vehiclespeed vvel speed velocity vel v spd personspeed", units=_SPEED_UNITS),
    "heading": Role("vehicleangle heading angle course bearing azimuth personangle", units=ANGLE_UNITS),
    "kind": Role(
        "vehicleclass vclass class agenttype objecttype vehicletype vehtype vtype type category label persontype",
        holds="text",
        need="extra",
    ),
    "length": Role("vlength vehiclelength length", need="extra", units=LENGTH_UNITS),
    "width": Role("vwidth vehiclewidth width", need="extra", units=LENGTH_UNITS),
    "date": Role("date", holds="text", need="extra"),
    # NGSIM's, to tell its vehicles and recordings apart. A frame number may be the time too.
    "frame": Role("frameid", need="extra", may_share=True),
    "total_frames": Role("totalframes", need="extra"),
    "location": Role("location", holds="text", need="extra"),
    # SUMO's own CSV puts persons in the vehicles' columns, and names those for whichever came first.
    "lane": Role("vehiclelane personlane lane", holds="text", need="extra"),
    "edge": Role("vehicleedge personedge edge", holds="text", need="extra"),
}


def trace_spec(settings: Trace) -> TableSpec:
    """Describe a table of trajectories to the reader of tables, with the user's keys."""
    roles = dict(_ROLES)
    if settings.frame_rate_hz:
        roles["time"] = replace(roles["time"], names=f"{_FRAME_NAMES} {roles['time'].names}")
    if settings.id_column == "":
        roles["id"] = replace(roles["id"], need="optional")
    keys = {name: getattr(settings, f"{name}_column") for name, role in roles.items() if role.need != "extra"}
    return TableSpec(
        roles,
        least_numbers=3,  # The time, x and y.
        chosen={name: column for name, column in keys.items() if column is not None},
        decimal=settings.decimal,
        time_format=settings.time_format,
        section="traffic",
        last_resort=DATAFRAME_ADVICE,
    )


class Convention(NamedTuple):
    """What is known of a trace from the program or the data set that it comes from."""

    name: str
    marks: tuple[str, ...] = ()
    """A table follows it if it has all the columns in any one of these lists."""
    from_sumo: bool = False
    """Times, speeds and headings are as SUMO writes them, and persons are on no lane."""
    speed_unit: str | None = None
    like_ngsim: bool = False
    """Ids are used again, times are in ms, and only the vehicles' lengths tell feet from metres."""
    is_ns2: bool = False

    @property
    def is_simulated(self) -> bool:
        """Whether it is SUMO's or ns-2's, and so has none of a real logger's faults."""
        return self.from_sumo or self.is_ns2


_CONVENTIONS = (
    Convention("SUMO FCD (CSV)", ("timesteptime", "time id lane edge pos", "time id lane edge slope"), from_sumo=True),
    Convention("NGSIM", ("vehicleid localx", "vehicleid globalx"), like_ngsim=True),
    Convention("Vissim vehicle records", ("simsec no coordfrontx",), speed_unit="km/h"),
)


def convention_of(header: Sequence[str]) -> Convention:
    """The convention that a table with these columns follows."""
    names = {plain(re.sub(r"[\[(].*", "", name)) for name in header}
    for convention in _CONVENTIONS:
        if any(names.issuperset(mark.split()) for mark in convention.marks):
            return convention
    return Convention("a table")
