"""Writes the files of the scenarios `city_grid` and `city_shuttle`: `python -m tools.city_grid`.

The sizes are those of 3GPP TR 37.885.
"""

import gzip
import itertools
import re
import subprocess
from pathlib import Path

from cosim.sumo_install import sumo_binary, sumo_environment

FOLDER = Path(__file__).parents[1] / "scenarios" / "grid"
BLOCKS_PER_SIDE = 3
# A block is measured between the middles of its streets.
BLOCK_EAST_M = 433
BLOCK_NORTH_M = 250
STREET_M = 20
HEIGHT_M = 20
# The length of the roads that lead into the grid and out of it.
APPROACH_M = 100
TRIPS_PER_S = 2.0
# Each entry has flows to one in so many of the exits.
EXIT_STRIDE = 3
# `city_shuttle` is set at a quiet hour, which keeps its short slots quick to run.
QUIET_TRIPS_PER_S = 0.7
# The junctions that the shuttles pass, with the two ends of their line outside the grid.
SHUTTLE_LINE = ("left1", "A1", "B1", "B0", "bottom1")
SHUTTLE_EVERY_S = 20

CONFIG = """<configuration>
    <net-file value="grid.net.xml.gz"/>
    <route-files value="{routes}"/>
    <additional-files value="grid.poly.xml"/>
    <step-length value="0.5"/>
</configuration>
"""


def network() -> bytes:
    """The `.net.xml`, without netgenerate's comment, which holds the time."""
    options = {
        "grid.number": BLOCKS_PER_SIDE + 1,
        "grid.x-length": BLOCK_EAST_M,
        "grid.y-length": BLOCK_NORTH_M,
        "grid.attach-length": APPROACH_M,
        "default.lanenumber": 2,
        "default.lanewidth": 3.5,
        "default.speed": 13.89,
        "tls.set": ",".join(f"{column}{row}" for column in "ABCD" for row in range(BLOCKS_PER_SIDE + 1)),
        "tls.layout": "opposites",
        "tls.cycle.time": 60,
        "no-turnarounds": "true",
        "offset.disable-normalization": "true",
        "offset.x": -APPROACH_M,
        "offset.y": -APPROACH_M,
        "output-file": "stdout",
    }
    command = [sumo_binary("netgenerate"), "--grid", *(f"--{key}={value}" for key, value in options.items())]
    text = subprocess.run(command, env=sumo_environment(), check=True, capture_output=True).stdout
    return re.sub(rb"(?s)<!--.*?-->\s*|Success.\s*", b"", text)


def car_flows(net: str, trips_per_s: float) -> list[str]:
    """From each entry to every third exit on the other sides, at random times. `net` is the network's text."""
    entries = re.findall(r'<edge id="((left|right|top|bottom)\d\w+)"', net)
    exits = re.findall(r'<edge id="([A-D]\d(left|right|top|bottom)\d)"', net)
    trips = []
    for entry_number, (entry_edge, entry_side) in enumerate(entries):
        exit_edges = [edge for edge, side in exits if side != entry_side]
        # Neighbouring entries take different exits, so that all exits are used alike.
        first_exit = -entry_number % EXIT_STRIDE
        trips += [(entry_edge, exit_edge) for exit_edge in exit_edges[first_exit::EXIT_STRIDE]]
    flow = f'period="exp({trips_per_s / len(trips):.4f})" end="86400" departLane="best" departSpeed="max"'
    return [f'    <flow id="f{at}" from="{start}" to="{end}" {flow}/>\n' for at, (start, end) in enumerate(trips)]


def shuttle_flows() -> list[str]:
    """Minibuses of the type `shuttle`, which drive along their line in both directions."""
    rows = ['    <vType id="shuttle" length="6" width="2.1" color="red"/>\n']
    flow = f'type="shuttle" period="{SHUTTLE_EVERY_S}" end="86400" departLane="best" departSpeed="max"'
    for way, junctions in (("out", SHUTTLE_LINE), ("back", SHUTTLE_LINE[::-1])):
        edges = " ".join(start + end for start, end in itertools.pairwise(junctions))
        rows.append(f'    <route id="{way}" edges="{edges}"/>\n')
        rows.append(f'    <flow id="shuttle_{way}" route="{way}" {flow}/>\n')
    return rows


def buildings() -> str:
    """One for each block, which it fills up to the streets."""
    rows = []
    for column, row in itertools.product(range(BLOCKS_PER_SIDE), repeat=2):
        west = column * BLOCK_EAST_M + STREET_M // 2
        east = west + BLOCK_EAST_M - STREET_M
        south = row * BLOCK_NORTH_M + STREET_M // 2
        north = south + BLOCK_NORTH_M - STREET_M
        shape = f"{west},{south} {east},{south} {east},{north} {west},{north}"
        height = f'<param key="height" value="{HEIGHT_M}"/>'
        rows.append(
            f'    <poly id="b{column}{row}" type="building" color="gray" fill="1" shape="{shape}">{height}</poly>\n'
        )
    return f"<additional>\n{''.join(rows)}</additional>\n"


def main() -> None:
    """Write the files into `FOLDER`."""
    net = network()
    FOLDER.mkdir(exist_ok=True)
    (FOLDER / "grid.net.xml.gz").write_bytes(gzip.compress(net, mtime=0))
    (FOLDER / "grid.poly.xml").write_text(buildings())
    flows = {
        "grid": car_flows(net.decode(), TRIPS_PER_S),
        "shuttle": shuttle_flows() + car_flows(net.decode(), QUIET_TRIPS_PER_S),
    }
    for name, rows in flows.items():
        (FOLDER / f"{name}.rou.xml").write_text(f"<routes>\n{''.join(rows)}</routes>\n")
        (FOLDER / f"{name}.sumocfg").write_text(CONFIG.format(routes=f"{name}.rou.xml"))


if __name__ == "__main__":
    main()
