"""The columns of a place: x and y in a unit of length, or longitude and latitude."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from cosim.traffic.tables.columns import Column, Role

LENGTH_UNITS = {"m": "m meter meters metre metres", "ft": "ft feet foot", "km": "km", "cm": "cm", "mm": "mm"}
ANGLE_UNITS = {"deg": "deg degrees", "rad": "rad radians"}
_LONGITUDES = "longitude lon lng long"
_LATITUDES = "latitude lat"
_SIDES = ("n", "s", "e", "w", "north", "south", "east", "west")

X = Role(
    names="vehiclex localx x posx xpos positionx xposition xcenter centerx xcoord xcoordinate coordfrontx easting "
    f"east utmx globalx {_LONGITUDES} personx",
    need="required",
    units=LENGTH_UNITS | {"deg": ANGLE_UNITS["deg"]},
    implied_units=dict.fromkeys(f"{_LONGITUDES} {_LATITUDES}".split(), "deg"),
)
Y = replace(
    X,
    names="vehicley localy y posy ypos positiony yposition ycenter centery ycoord ycoordinate coordfronty northing "
    f"north utmy globaly {_LATITUDES} persony",
)


def hemisphere_columns(columns: Mapping[str, Column], width: int, sample: Sequence[Sequence[str]]) -> list[int]:
    """Find letters for south or west that stand apart from unsigned degrees, where they would be missed in silence.

    Parameters
    ----------
    columns
        By role. They must include "x" and "y".
    width
        The number of columns.
    sample : [row, column]
        Some rows, as text.

    Returns
    -------
    list
        The places of all columns of N and S, or of E and W. It is empty if no sign would be missed.
    """
    letters_at = {}
    for place in range(width):
        letters = {field[0].upper() for field in _fields(sample, place) if field.casefold() in _SIDES}
        if letters and (letters <= set("NS") or letters <= set("EW")):
            letters_at[place] = letters
    for axis, negative_letter in (("x", "W"), ("y", "S")):
        column = columns[axis]
        if column.unit != "deg" or any(field.startswith("-") for field in _fields(sample, column.place)):
            continue
        # A single column of letters may be a direction of travel, unless it stands right after the numbers.
        for place, letters in letters_at.items():
            if negative_letter in letters and (len(letters_at) > 1 or place == column.place + 1):
                return list(letters_at)
    return []


def _fields(rows: Sequence[Sequence[str]], place: int) -> list[str]:
    return [row[place] for row in rows if place < len(row)]
