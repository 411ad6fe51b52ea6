"""Traffic counts: reading their table, and finding the streets that each one is about."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cosim.errors import InputError
from cosim.importing.streets import Nearby, Streets, unit_vectors
from cosim.traffic.tables.columns import UNKNOWN_UNIT, Role, TableSpec, plain
from cosim.traffic.tables.coordinates import X, Y
from cosim.traffic.tables.reader import read_table
from cosim.traffic.tables.table import Table
from scheduler.arrays import Floats

REACH_M = 50.0
"""A count's road must be within this distance of its place."""

_MOST_BYTES = 1 << 24
_MOST_COUNTS = 5000
# No lane carries more vehicles an hour than this.
_MOST_ON_A_LANE = 3000
# A road runs in a count's direction if it is within 70 degrees of it, since "north" is said of many a bend.
_SAME_WAY_COSINE = 0.34
# Between two roads, one that is at right angles to the count's direction counts as this much further away.
_CROSSWISE_M = 30.0
# The other carriageway of a divided road runs within about 35 degrees of the opposite direction.
_OPPOSITE_COSINE = -0.8
# The direction of north on the map is found from a point that is this much further north.
_NORTHWARD_DEG = 1e-4

_POINTS = "n nne ne ene e ese se sse s ssw sw wsw w wnw nw nnw".split()  # noqa: SIM905
_COMPASS_DEG = {point: 360 * number / len(_POINTS) for number, point in enumerate(_POINTS)}
_BOTH = ("", "both", "bothways", "bothdirections", "twoway", "all", "total", "na", "nan")

_SPEC = TableSpec(
    roles={
        "lon": replace(X, names="lon longitude lng long x"),
        "lat": replace(Y, names="lat latitude y"),
        "vehicles_per_hour": Role(
            "vehicles veh count counts flow volume traffic vph hourlycount hourlyvolume hourlyflow",
            need="required",
            units={"per hour": "vehiclesperhour vehperhour vehperh vehh vph perhour perhr perh anhour hour hr h"},
            if_missing="A day's count must first be turned into an hour's.",
        ),
        "direction": Role(
            "direction heading bearing azimuth dir directionoftravel traveldirection",
            holds="text",
            units={"deg": "deg degrees"},
        ),
        "id": Role("id countid name site station place location", holds="text", need="extra"),
    },
    least_numbers=3,
)


class Count(NamedTuple):
    """One row of the table."""

    name: str
    """Its id, or else its number among the rows, from 1."""
    lon: float
    lat: float
    direction_deg: float
    """Of travel, clockwise from north. It is NaN for both directions together."""
    vehicles_per_hour: float
    streets: tuple[int, ...]
    """One street, or the two directions of a road."""


def read_count_table(path: Path) -> Table:
    """Read a table of counts, and check all that does not depend on the map.

    Its `rows` have `lon`, `lat`, `vehicles_per_hour`, `direction_deg` and `id`.
    """
    table = read_table(path, _SPEC, _MOST_BYTES)
    rows = table.rows
    if len(rows) > _MOST_COUNTS:
        raise table.error(f"it has {len(rows):,} counts, and the limit is {_MOST_COUNTS:,}. Keep those of one hour.")
    if table.named_unit("vehicles_per_hour") == UNKNOWN_UNIT:
        name = table.columns["vehicles_per_hour"].name
        raise table.error(f"the column {name!r} may not be for an hour. If it is, call it vehicles_per_hour.")
    refuse_places_off_the_globe(table)
    is_count = table.numbers("vehicles_per_hour") >= 0
    if not is_count.all():
        problem = "its count is missing or negative. Correct it, or remove that row."
        raise table.error(problem, rows.index[int(is_count.argmin())])

    directions = rows["direction"] if "direction" in rows else [""] * len(rows)
    rows["direction_deg"] = [_direction_deg(table, row, text) for row, text in zip(rows.index, directions, strict=True)]
    _refuse_numbered_directions(table)
    ids = rows["id"] if "id" in rows else [""] * len(rows)
    rows["id"] = [" ".join(name.split()) or str(number + 1) for number, name in enumerate(ids)]
    return table


def refuse_places_off_the_globe(table: Table) -> None:
    """Raise an InputError unless each row has a longitude and a latitude, in the roles `lon` and `lat`."""
    is_on_globe = (np.abs(table.numbers("lon")) <= 180) & (np.abs(table.numbers("lat")) <= 90)
    if not is_on_globe.all():
        problem = "its place is missing, or is no longitude and latitude. Give it in degrees, as lon and lat."
        raise table.error(problem, table.rows.index[int(is_on_globe.argmin())])


def _direction_deg(table: Table, row: int, text: str) -> float:
    """A direction in degrees, or in words such as "NE", "north" and "northbound"."""
    word = plain(text)
    if word in _BOTH:
        return np.nan
    for side in ("north", "east", "south", "west"):
        word = word.replace(side, side[0])
    word = word.removesuffix("bound").removesuffix("b")
    if word in _COMPASS_DEG:
        return _COMPASS_DEG[word]
    try:
        degrees = float(text.rstrip("°º ").replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        degrees = np.nan
    if not abs(degrees) <= 360:
        fix = "Write degrees clockwise from north, or N, NE, E and so on, or nothing for both directions together."
        raise table.error(f"{text[:40]!r} is no direction. {fix}", row)
    return degrees % 360


def _refuse_numbered_directions(table: Table) -> None:
    """Many counters number a road's two directions, and those numbers would be taken for north."""
    given = set(table.rows["direction_deg"].dropna())
    if len(given) > 1 and given <= {0, 1, 2, 359}:
        raise table.error("its directions seem to be numbered. Write degrees clockwise from north, or N, NE and so on.")


def place_counts(table: Table, streets: Streets) -> list[Count]:
    """Find each count's streets. One that has none, or is more than they could carry, is an InputError."""
    lonlat = table.rows[["lon", "lat"]].to_numpy(dtype=float)
    xy_m = streets.location.to_metres(lonlat)
    _refuse_far_counts(table, streets, xy_m)
    north = unit_vectors(streets.location.to_metres(lonlat + np.array([0, _NORTHWARD_DEG])) - xy_m)

    counts = []
    for place, (row, fields) in enumerate(zip(table.rows.index, table.rows.to_dict("records"), strict=True)):
        nearby = streets.near(xy_m[[place]], REACH_M)
        direction_deg = fields["direction_deg"]
        if np.isnan(direction_deg):
            counted = _both_directions(streets, nearby)
        else:
            counted = _one_direction(nearby, _turned_clockwise(north[place], direction_deg))
        if not counted:
            problem = f"no road within {REACH_M:g} m of it runs in its direction, {direction_deg:g}°"
            raise table.error(f"{problem}. That is where the traffic goes, clockwise from north.", row)
        vehicles_per_hour = fields["vehicles_per_hour"]
        n_lanes = streets.n_lanes[list(counted)].sum()
        if vehicles_per_hour > _MOST_ON_A_LANE * n_lanes:
            problem = f"{vehicles_per_hour:,.0f} vehicles an hour are more than its road's {n_lanes} lane(s) can carry"
            raise table.error(f"{problem}. Is it a day's count, or nearer to another road?", row)
        counts.append(Count(fields["id"], fields["lon"], fields["lat"], direction_deg, vehicles_per_hour, counted))
    if not any(count.vehicles_per_hour for count in counts):
        raise InputError(f"{table.path}: all its counts are 0.")
    return counts


def _refuse_far_counts(table: Table, streets: Streets, xy_m: Floats) -> None:
    distance_m = streets.distance_m(xy_m)
    is_far = distance_m > REACH_M
    if is_far.any():
        place = int(is_far.argmax())
        problem = f"this count is {distance_m[place]:,.0f} m from any road for cars, and the limit is {REACH_M:g} m"
        fix = f"The map lies at {streets.extent_in_words()}. Correct its place, or remove that row."
        raise table.error(f"{problem}. {fix}", table.rows.index[place])


def _turned_clockwise(vector: Floats, angle_deg: float) -> Floats:
    to_the_right = np.array([vector[1], -vector[0]])
    turned: Floats = np.cos(np.radians(angle_deg)) * vector + np.sin(np.radians(angle_deg)) * to_the_right
    return turned


def _one_direction(nearby: Nearby, ahead: Floats) -> tuple[int, ...]:
    """The nearest street that runs that way, or nothing."""
    cosine = nearby.ahead @ ahead
    misfit_m = np.where(cosine >= _SAME_WAY_COSINE, nearby.distance_m + _CROSSWISE_M * (1 - cosine), np.inf)
    if np.isinf(misfit_m).all():
        return ()
    return (int(nearby.street[misfit_m.argmin()]),)


def _both_directions(streets: Streets, nearby: Nearby) -> tuple[int, ...]:
    """The nearest street, and its other direction or other carriageway if it has one."""
    nearest, *others = np.argsort(nearby.distance_m, kind="stable")
    street = int(nearby.street[nearest])
    oncoming = [
        int(nearby.street[other]) for other in others if nearby.ahead[other] @ nearby.ahead[nearest] < _OPPOSITE_COSINE
    ]
    for other in oncoming:
        if streets.are_opposite(street, other):
            return street, other
    for other in oncoming:
        is_one_way = not any(streets.are_opposite(other, third) for third in nearby.street)
        if is_one_way and streets.kinds[other] == streets.kinds[street]:
            return street, other
    return (street,)
