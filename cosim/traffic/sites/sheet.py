"""What every kind of file is first read into: named columns of text."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cosim.errors import InputError
from cosim.traffic.maps.frame import Location
from scheduler.arrays import Floats

MAX_FILE_BYTES = 1 << 28
"""For a table or a GIS file. A register of a few million cells fits."""

Texts = NDArray[np.object_]


class Rows(NamedTuple):
    """How messages refer to the rows of a file."""

    path: Path
    word: str
    """Such as "line" or "feature"."""
    labels: NDArray[np.generic]
    """[row]: what follows that word."""

    def error(self, row: int, problem: str, column: str | None = None) -> InputError:
        """An error that names the file, one of its rows, and perhaps a column."""
        where = f"{self.path}, {self.word} {self.labels[row]}"
        if column is not None:
            where += f", column {column}"
        return InputError(f"{where}: {problem}")


class LanePoint(NamedTuple):
    """A position as SUMO's points of interest may give it."""

    lane: str
    along_m: float
    """Along the lane's stated length. If it is negative, it counts back from the lane's end."""
    left_m: float
    is_friendly: bool
    """SUMO's `friendlyPos`, which moves a point that is beyond an end of its lane to that end."""


@dataclass(frozen=True, eq=False)
class Sheet:
    """A file's rows, before any field is read as a number."""

    rows: Rows
    names: list[str]
    """Of all columns."""
    fields: dict[int, Texts]
    """[row], by the column's place. Columns whose names are not known may be missing."""
    decimal_marks: str = "."
    """Those that the file's numbers may have."""
    xy: Floats | None = None
    """[row, xy], if the file gives positions apart from its columns. It is NaN in rows that have none of this kind."""
    lonlat: Floats | None = None
    """[row, (longitude, latitude)], likewise."""
    on_lanes: dict[int, LanePoint] = field(default_factory=dict)
    """By row."""
    crs: str | None = None
    """The coordinate system of `xy`, if the file states one."""
    location: Location | None = None
    """How `xy` lies on the globe, if it is a file of SUMO's that says so."""
    notes: tuple[str, ...] = ()


def columns_of(records: list[dict[str, str]]) -> tuple[list[str], dict[int, Texts]]:
    """A sheet's `names` and `fields`, from rows that each name their own fields."""
    names = list(dict.fromkeys(name for record in records for name in record))
    fields = {
        place: np.array([record.get(name, "").strip() for record in records], dtype=object)
        for place, name in enumerate(names)
    }
    return names, fields
