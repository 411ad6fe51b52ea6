"""Large inputs, made on the spot. Run as a script, so that the measuring process itself stays small."""

import itertools
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import sumo


def crowd(name: str, layout: str) -> None:
    """A thousand vehicles in one cell for one period: on a wide road, in standing queues on it, or over the plane."""
    n, draw = 1000, np.random.default_rng(1)
    lane = np.arange(n) % 12
    x, y = draw.uniform(-495, 495, n), 17.0 + 4 * lane
    speed, heading = draw.uniform(22, 35, n), np.where(lane < 6, 90.0, 270.0)
    if layout == "queue":
        x, speed = (np.arange(n) // 12 - 41) * 11.5, np.zeros(n)
    if layout == "plane":
        radius, bearing = 499 * np.sqrt(draw.random(n)), draw.uniform(0, 2 * np.pi, n)
        x, y, speed, heading = (
            radius * np.cos(bearing),
            radius * np.sin(bearing),
            draw.uniform(0, 15, n),
            draw.uniform(0, 360, n),
        )
    east, north = speed * np.sin(np.radians(heading)), speed * np.cos(np.radians(heading))
    columns = {"id": range(n), "speed": speed, "heading": heading}
    pd.concat(pd.DataFrame({"time": t, "x": x + east * t, "y": y + north * t, **columns}) for t in range(9)).to_csv(
        name, index=False
    )


def table(name: str, rows: str) -> None:
    """500 vehicles at 10 Hz round a 10 km loop, about 50 of them near the origin."""
    vehicle = np.arange(500)
    with open(name, "w") as file:
        file.write("time,id,x,y,speed\n")
        for step in range(int(rows) // len(vehicle)):
            speed = 20 + vehicle % 13
            x = (vehicle * 20 + np.where(vehicle % 2, speed, -speed) * step / 10) % 10_000 - 5000
            cars = zip(vehicle.tolist(), x.tolist(), speed.tolist(), strict=True)
            file.write("".join(f"{step / 10},car{v},{at:.2f},{4 * (v % 6)},{pace}\n" for v, at, pace in cars))


def city(name: str) -> None:
    """A 20 x 20 grid, 200 m apart, with 5,000 vehicles on random walks for 400 s."""
    size, draw = 20, np.random.default_rng(1)
    sumo("--grid", "--grid.number", size, "--grid.length", 200, "-L", 2, "-o", "city.net.xml", program="netgenerate")
    lines = []
    for vehicle in range(5000):
        path = [tuple(draw.integers(0, size, 2))]
        while len(path) < 40:
            x, y = path[-1]
            around = [(x + 1, y), (x - 1, y), (x, y + 1), (x, y - 1)]
            onward = [point for point in around if min(point) >= 0 and max(point) < size and point not in path[-2:]]
            path.append(onward[draw.integers(len(onward))])
        nodes = [f"{chr(ord('A') + x)}{y}" for x, y in path]
        edges = " ".join(a + b for a, b in itertools.pairwise(nodes))
        start = 'depart="0" departPos="random_free" departLane="random"'
        lines.append(f'<vehicle id="{vehicle}" {start}><route edges="{edges}"/></vehicle>')
    Path("city.rou.xml").write_text("\n".join(["<routes>", *lines, "</routes>"]))
    options = '<net-file value="city.net.xml"/><route-files value="city.rou.xml"/><end value="401"/>'
    Path(name).write_text(f"<configuration>{options}</configuration>")


if __name__ == "__main__":
    {"crowd": crowd, "table": table, "city": city}[sys.argv[1]](*sys.argv[2:])
