"""Reading SUMO's polygon files, and what a polygon's type and tags say about it."""

import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from cosim.scenario.schema import METRES_PER_UNIT
from cosim.sumo_install import SUMO_TRUE
from cosim.textfiles import parse_xml
from cosim.traffic.maps.frame import MAX_MAP_BYTES, Location, points
from scheduler.arrays import Floats
from scheduler.radio.buildings import MAX_WALLS

# The usual height of one storey.
_LEVEL_M = 3.0
_HEIGHT = re.compile(r"(?P<number>\d+(?:[.,]\d+)?)\s*(?:m|met(?:er|re)s?|(?P<feet>ft|feet|'))?")
# Values of OpenStreetMap's tag `building` for what has no walls above the ground.
_NO_WALLS = {
    *("no", "none", "roof", "canopy", "carport", "underground"),
    *("ruin", "ruins", "collapsed", "demolished", "destroyed", "razed", "removed", "proposed", "planned"),
}
# Tags that say the same when they are "yes".
_GONE_TAGS = ("ruins", "demolished", "destroyed", "razed", "removed")
_SUMO_FALSE = ("false", "0", "no", "off", "-", "f")


@dataclass
class Polygon:
    """A `<poly>` whose type is that of a building."""

    name: str
    kind: str
    """What follows `building.` in its type, or ""."""
    corners: Floats
    """[corner, xy]. There are none if the shape cannot be read."""
    in_degrees: bool
    is_unfilled: bool
    height: str
    """The attribute, which is how polyconvert writes a height."""
    tags: dict[str, str] = field(default_factory=dict)
    """Its `<param>`s, in lower case."""

    @property
    def height_m(self) -> float:
        """The height that it states, or NaN. The tag comes first, since polyconvert drops a unit."""
        for text, unit_m in (
            (self.tags.get("height", ""), 1.0),
            (self.height, 1.0),
            (self.tags.get("building:levels", ""), _LEVEL_M),
        ):
            found = _HEIGHT.fullmatch(text)
            number = float(found["number"].replace(",", ".")) if found else 0.0
            if found and number > 0:
                return number * (METRES_PER_UNIT["ft"] if found["feet"] else unit_m)
        return np.nan

    @property
    def is_open_line(self) -> bool:
        """polyconvert writes pieces of an outline so. A filled shape is closed even if it does not end at its start."""
        return self.is_unfilled and len(self.corners) > 0 and not np.array_equal(self.corners[0], self.corners[-1])

    @property
    def has_no_walls(self) -> bool:
        """Whether its type or tags say that it is only a roof, is gone, or is underground."""
        if self.kind in _NO_WALLS or self.tags.get("building") in _NO_WALLS:
            return True
        return any(self.tags.get(key) == "yes" for key in _GONE_TAGS) or self._is_underground()

    def _is_underground(self) -> bool:
        if "location" in self.tags:
            return self.tags["location"] == "underground"
        if not np.isnan(self.height_m):
            return False
        # The tag `layer` is OpenStreetMap's. The attribute of that name is only the order in which SUMO draws.
        is_below = self.tags.get("layer", "").startswith("-")
        has_only_cellars = self.tags.get("building:levels") == "0"
        return is_below or has_only_cellars or self.tags.get("parking") == "underground"


@dataclass
class PolyFile:
    """What cosim uses of a file of polygons."""

    path: Path
    location: Location | None = None
    buildings: list[Polygon] = field(default_factory=list)
    """Those whose type is `building`, or starts with `building.`."""
    types: Counter[str] = field(default_factory=Counter)
    """Of all its polygons."""


def read_poly_file(path: Path) -> PolyFile:
    """Parse a file of polygons, such as polyconvert writes, or any additional file."""
    reader = _Reader(path)
    for _ in parse_xml(path, MAX_MAP_BYTES, reader.element):
        pass
    return reader.file


class _Reader:
    def __init__(self, path: Path) -> None:
        self.file = PolyFile(path)
        self._walls = 0
        self._building: Polygon | None = None
        """The building that is being read."""

    def element(self, name: str, attributes: dict[str, str]) -> None:
        if name == "param":
            if self._building:
                self._building.tags[_plain(attributes, "key")] = _plain(attributes, "value")
            return
        self._building = None
        if name == "location":
            self.file.location = Location.of(self.file.path, attributes)
        elif name == "poly":
            self._add_polygon(attributes)

    def _add_polygon(self, attributes: dict[str, str]) -> None:
        self.file.types[attributes.get("type", "")] += 1
        family, _, kind = _plain(attributes, "type").partition(".")
        if family != "building":
            return
        try:
            corners = points(attributes.get("shape", ""))
        except ValueError:
            corners = np.zeros((0, 2))
        self._walls += len(corners)
        if self._walls > MAX_WALLS:
            raise ValueError(f"it has over {MAX_WALLS:,} walls, which is the limit. Cut it to the area you need")
        self._building = Polygon(
            name=attributes.get("id", ""),
            kind=kind,
            corners=corners,
            in_degrees=_plain(attributes, "geo") in SUMO_TRUE,
            is_unfilled=_plain(attributes, "fill") in _SUMO_FALSE,
            height=_plain(attributes, "height"),
        )
        self.file.buildings.append(self._building)


def _plain(attributes: dict[str, str], name: str) -> str:
    return attributes.get(name, "").strip().lower()
