"""Writes the files of the scenario `city_grid`: `python -m tools.city_grid`. The sizes are those of 3GPP TR 37.885."""

import gzip
import itertools
import re
import subprocess
from pathlib import Path

from cosim.sumo_install import sumo_binary, sumo_environment

FOLDER = Path(__file__).parents[1] / "scenarios" / "grid"
BLOCK_M, BLOCKS, STREET_M, HEIGHT_M = (433, 250), 3, 20, 20
TRIPS_PER_S = 2.0

CONFIG = """<configuration>
    <net-file value="grid.net.xml.gz"/>
    <route-files value="grid.rou.xml"/>
    <additional-files value="grid.poly.xml"/>
    <step-length value="0.5"/>
</configuration>
"""


def network() -> bytes:
    options = {
        "grid.number": BLOCKS + 1,
        "grid.x-length": BLOCK_M[0],
        "grid.y-length": BLOCK_M[1],
        "grid.attach-length": 100,
        "default.lanenumber": 2,
        "default.lanewidth": 3.5,
        "default.speed": 13.89,
        "tls.set": ",".join(f"{column}{row}" for column in "ABCD" for row in range(BLOCKS + 1)),
        "tls.layout": "opposites",
        "tls.cycle.time": 60,
        "no-turnarounds": "true",
        "offset.disable-normalization": "true",
        "offset.x": -100,
        "offset.y": -100,
        "output-file": "stdout",
    }
    command = [sumo_binary("netgenerate"), "--grid", *(f"--{key}={value}" for key, value in options.items())]
    text = subprocess.run(command, env=sumo_environment(), check=True, capture_output=True).stdout
    return re.sub(rb"(?s)<!--.*?-->\s*|Success.\s*", b"", text)


def routes(net: str) -> str:
    """From each entry to every third exit on the other sides, at random times."""
    entries = re.findall(r'<edge id="((left|right|top|bottom)\d\w+)"', net)
    exits = re.findall(r'<edge id="([A-D]\d(left|right|top|bottom)\d)"', net)
    pairs = [(start, end) for (start, side), (end, other) in itertools.product(entries, exits) if side != other]
    pairs = [pair for at, pair in enumerate(pairs) if (at + at // 12) % 3 == 0]
    flow = f'period="exp({TRIPS_PER_S / len(pairs):.4f})" end="86400" departLane="best" departSpeed="max"'
    rows = [f'    <flow id="f{at}" from="{start}" to="{end}" {flow}/>\n' for at, (start, end) in enumerate(pairs)]
    return f"<routes>\n{''.join(rows)}</routes>\n"


def buildings() -> str:
    """One for each block, which it fills up to the streets."""
    rows = []
    for column, row in itertools.product(range(BLOCKS), repeat=2):
        (west, east), (south, north) = (
            (at * size + STREET_M // 2, (at + 1) * size - STREET_M // 2)
            for at, size in zip((column, row), BLOCK_M, strict=True)
        )
        shape = f"{west},{south} {east},{south} {east},{north} {west},{north}"
        height = f'<param key="height" value="{HEIGHT_M}"/>'
        rows.append(
            f'    <poly id="b{column}{row}" type="building" color="gray" fill="1" shape="{shape}">{height}</poly>\n'
        )
    return f"<additional>\n{''.join(rows)}</additional>\n"


if __name__ == "__main__":
    net = network()
    FOLDER.mkdir(exist_ok=True)
    (FOLDER / "grid.net.xml.gz").write_bytes(gzip.compress(net, mtime=0))
    for name, text in {"rou.xml": routes(net.decode()), "poly.xml": buildings(), "sumocfg": CONFIG}.items():
        (FOLDER / f"grid.{name}").write_text(text)
