"""How many lines a second are tested against the walls of a dense town. It leaves that in `walls.json`."""

import json
import time
from pathlib import Path

import numpy as np

from scheduler import Buildings

SIDE_M, PLOT_M, LINES, LONGEST_M = 4000, 40, 1_000_000, 500

draw = np.random.default_rng(1)
plots_m = np.mgrid[0:SIDE_M:PLOT_M, 0:SIDE_M:PLOT_M].reshape(2, -1).T
angles = np.arange(8) * np.pi / 4
corners_m = draw.uniform(6, 14, (len(plots_m), 8, 1)) * np.stack([np.cos(angles), np.sin(angles)], axis=1)
town = Buildings((plots_m + draw.uniform(-5, 5, plots_m.shape))[:, None] + corners_m)

# From a mast of 25 m to a car. The urban laws ask only whether a line is blocked.
masts_m = draw.uniform(LONGEST_M, SIDE_M - LONGEST_M, (LINES, 1, 3)) * [1, 1, 0] + [0, 0, 25]
way = LONGEST_M * np.sqrt(draw.random(LINES)) * np.exp(2j * np.pi * draw.random(LINES))
cars_m = masts_m + np.stack([way.real, way.imag, np.full(LINES, -23.5)], axis=1)[:, None]
town.in_the_way(masts_m[:1], cars_m[:1], 1.0, as_walls=False)  # Compiles the loop, and sorts the walls.
started = time.process_time()
blocked = town.in_the_way(masts_m, cars_m, 1.0, as_walls=False)
figures = {
    "lines_per_s": LINES / (time.process_time() - started),
    "about": f"{corners_m.size // 2:,} walls, {blocked.mean():.0%} of lines blocked",
}
Path("walls.json").write_text(json.dumps(figures))
