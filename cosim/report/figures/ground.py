"""The background of a map: lanes, tunnels and buildings."""

from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from cosim.report.ground import Ground, RoadMap, shapes_within
from scheduler.arrays import Floats

MOST_VECTORS = 2000
"""More shapes than this go into a PDF as one picture."""

_LANE_COLOR = "#b0b0b0"
_BUILDING_COLOR = "#eadfcd"
_TUNNEL: dict[str, Any] = {"color": "black", "lw": 1.0, "linestyle": (0, (1, 1))}


def draw_ground(axes: Axes, corners_m: Floats, road: RoadMap | Ground) -> None:
    """Make `axes` a map of the box `corners_m` [lower left and upper right, xy].

    What the caller draws at a `zorder` of 3 lies above the lanes, and below the tunnels' marks.
    """
    lanes_m = shapes_within(corners_m, road.lanes_m)
    buildings_m = shapes_within(corners_m, road.buildings_m)
    is_picture = len(lanes_m) + len(buildings_m) > MOST_VECTORS
    buildings = PolyCollection(buildings_m, facecolor=_BUILDING_COLOR, lw=0, zorder=1, rasterized=is_picture)
    lanes = LineCollection(lanes_m, color=_LANE_COLOR, lw=0.5, zorder=2, rasterized=is_picture)
    tunnels = LineCollection(shapes_within(corners_m, road.tunnels_m), zorder=4, **_TUNNEL)
    for shapes in (buildings, lanes, tunnels):
        axes.add_collection(shapes, autolim=False)
    axes.set(xlim=corners_m[:, 0], ylim=corners_m[:, 1], aspect="equal")
    axes.locator_params(nbins=3)
    axes.ticklabel_format(style="plain")
    axes.grid(False)


def ground_keys(corners_m: Floats, road: RoadMap | Ground) -> dict[str, Artist]:
    """For the legend of a map: a key for each kind of thing that `draw_ground` shows in this box."""
    keys: dict[str, Artist] = {}
    if shapes_within(corners_m, road.buildings_m):
        keys["a building"] = Patch(color=_BUILDING_COLOR)
    if shapes_within(corners_m, road.tunnels_m):
        keys["a tunnel"] = Line2D([], [], **_TUNNEL)
    return keys
