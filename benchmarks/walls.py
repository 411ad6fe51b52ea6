"""How many lines a second are tested against the walls of a dense town. It leaves that in `walls.json`."""

import json
import time
from pathlib import Path

import numpy as np

from scheduler import Buildings
from scheduler.arrays import Floats

TOWN_SIDE_M = 4000
PLOT_SIDE_M = 40
CORNERS = 8
# A house's corners lie this far from its middle, which lies up to `OFF_MIDDLE_M` from that of its plot.
CORNER_RANGE_M = (6, 14)
OFF_MIDDLE_M = 5

LINES = 1_000_000
LONGEST_LINE_M = 500
MAST_HEIGHT_M = 25
CAR_HEIGHT_M = 1.5


def random_town(draw: np.random.Generator) -> Buildings:
    """One house of a random shape on each plot."""
    plots_m = np.mgrid[0:TOWN_SIDE_M:PLOT_SIDE_M, 0:TOWN_SIDE_M:PLOT_SIDE_M].reshape(2, -1).T
    angles = np.arange(CORNERS) * 2 * np.pi / CORNERS
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    corners_m = draw.uniform(*CORNER_RANGE_M, (len(plots_m), CORNERS, 1)) * directions
    middles_m = plots_m + draw.uniform(-OFF_MIDDLE_M, OFF_MIDDLE_M, plots_m.shape)
    return Buildings(middles_m[:, None] + corners_m)


def random_lines_m(draw: np.random.Generator) -> tuple[Floats, Floats]:
    """Masts, and a car anywhere in a disc around each. Both are [line, one time, xyz]."""
    masts_m = draw.uniform(LONGEST_LINE_M, TOWN_SIDE_M - LONGEST_LINE_M, (LINES, 3))
    masts_m[:, 2] = MAST_HEIGHT_M
    distance_m = LONGEST_LINE_M * np.sqrt(draw.random(LINES))
    angle = 2 * np.pi * draw.random(LINES)
    east_m = masts_m[:, 0] + distance_m * np.cos(angle)
    north_m = masts_m[:, 1] + distance_m * np.sin(angle)
    cars_m = np.column_stack([east_m, north_m, np.full(LINES, CAR_HEIGHT_M)])
    return masts_m[:, None], cars_m[:, None]


def main() -> None:
    """Time the question that the urban laws ask, which is only whether a line is blocked."""
    draw = np.random.default_rng(1)
    town = random_town(draw)
    masts_m, cars_m = random_lines_m(draw)
    town.in_the_way(masts_m[:1], cars_m[:1], step_s=1.0, as_walls=False)  # Compiles the loop, and sorts the walls.
    started_s = time.process_time()
    blocked = town.in_the_way(masts_m, cars_m, step_s=1.0, as_walls=False)
    figures = {
        "lines_per_s": LINES / (time.process_time() - started_s),
        "about": f"{CORNERS * len(town.outlines_m):,} walls, {blocked.mean():.0%} of lines blocked",
    }
    Path("walls.json").write_text(json.dumps(figures))


if __name__ == "__main__":
    main()
