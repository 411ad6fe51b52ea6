"""The background of a map: lanes, buildings, stations and their cells."""

from collections.abc import Sequence

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from cosim.report.cells import Cells
from cosim.report.ground import shapes_within
from scheduler.arrays import Floats

_LANE_COLOR = "#b0b0b0"
_BUILDING_COLOR = "#eadfcd"
# More shapes than this go into a PDF as one picture.
_MOST_VECTORS = 2000


def draw_ground(
    axes: Axes,
    corners_m: Floats,
    lanes_m: Sequence[Floats],
    buildings_m: Sequence[Floats],
    cells: Cells,
) -> None:
    """Make `axes` a map. What the caller draws at a `zorder` of 3 lies above the lanes, and below the cells.

    Parameters
    ----------
    axes : Axes
    corners_m : ndarray [lower left and upper right, xy]
        The box to show.
    lanes_m, buildings_m : sequence of ndarray [point, xy]
        Each lane's centre line, and each building's outline.
    cells : Cells
        There may be none.
    """
    lanes_m = shapes_within(corners_m, lanes_m)
    buildings_m = shapes_within(corners_m, buildings_m)
    is_picture = len(lanes_m) + len(buildings_m) > _MOST_VECTORS
    buildings = PolyCollection(buildings_m, facecolor=_BUILDING_COLOR, lw=0, zorder=1, rasterized=is_picture)
    lanes = LineCollection(lanes_m, color=_LANE_COLOR, lw=0.5, zorder=2, rasterized=is_picture)
    boundaries = PolyCollection(cells.outlines_m(corners_m), fc="none", ec="black", lw=0.5, ls="--", zorder=4)
    for shapes in (buildings, lanes, boundaries):
        axes.add_collection(shapes, autolim=False)
    x_m, y_m = cells.stations_m.T
    axes.plot(x_m, y_m, "^", color="black", mec="white", mew=0.6, ms=6, zorder=5)
    axes.set(xlim=corners_m[:, 0], ylim=corners_m[:, 1], aspect="equal")
    axes.locator_params(nbins=3)
    axes.ticklabel_format(style="plain")
    axes.grid(False)


def ground_keys(has_buildings: bool, is_rough: bool) -> dict[str, Artist]:
    """For the legend of a map. `is_rough` is that of its `Cells`."""
    boundary = "a cell's rough boundary" if is_rough else "a cell's boundary"
    keys: dict[str, Artist] = {
        "a station": Line2D([], [], color="black", marker="^", ms=5, ls="none"),
        boundary: Line2D([], [], color="black", lw=0.5, ls="--"),
    }
    if has_buildings:
        keys["a building"] = Patch(color=_BUILDING_COLOR)
    return keys
