"""Traffic that is simulated once, and then goes through runs in other processes or on other machines."""

import errno
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from cosim.errors import InputError, RunError
from cosim.scenario.schema import Scenario
from cosim.traffic.periods.recording import Recording, record
from cosim.traffic.periods.stream import PeriodStream
from cosim.traffic.sites.placing import Sites
from cosim.traffic.source import Traffic

# A portable recording is held in memory, and sent to every worker.
_MOST_PORTABLE_GB = 4
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
FAST_COMPRESSION = 1
"""The level for zlib, of what travels between processes."""


def record_in(scratch: Path, traffic: Traffic, stream: PeriodStream) -> Recording:
    """Run the traffic to its end, into a file in this temporary folder."""
    with _needing_room(scratch / "traffic") as path:
        return record(path, traffic, stream)


def with_stations_of(traffic: Traffic, scenario: Scenario, sites: Sites | None) -> Traffic:
    """The same traffic with other stations: the scenario's points, which are in its metres, or else these rows."""
    return replace(traffic, stations_m=scenario.cell.stations_m or (), sites=sites)


@contextmanager
def _needing_room(path: Path) -> Iterator[Path]:
    """The error of a full disk names no file, and users would look for the cause in their output folder."""
    try:
        yield path
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        fix = "The traffic is kept in this temporary file. Free some room, or set TMPDIR to a folder that has more."
        raise RunError(f"{path}: {error.strerror}. {fix}") from error


class PortableRecording(NamedTuple):
    """A recording of all vehicles, with its files. It suits any stations, and a worker on any machine."""

    recording: Recording
    periods: bytes
    """The recording's file, compressed."""
    net: bytes | None
    """The built-in highway's network, which goes away with its SUMO. Other networks are the user's own files."""

    @classmethod
    def of(cls, name: str, scenario: Scenario, recording: Recording) -> "PortableRecording":
        """Read in a recording of this scenario, whose traffic is still open. `name` is for messages."""
        if recording.path.stat().st_size > _MOST_PORTABLE_GB << 30:
            problem = f"its traffic takes over {_MOST_PORTABLE_GB} GB, which is the limit"
            raise InputError(f"{name}: {problem}. Lower duration_s.")
        net_file = recording.traffic.net_file
        net = net_file.read_bytes() if net_file and scenario.traffic.kind == "highway" else None
        return cls(recording, zlib.compress(recording.path.read_bytes(), FAST_COMPRESSION), net)

    def unpacked(self, scratch: Path, scenario: Scenario, sites: Sites | None) -> Recording:
        """The recording, with its files in this temporary folder, and with the stations as in `with_stations_of`."""
        traffic = with_stations_of(self.recording.traffic, scenario, sites)
        if self.net:
            with _needing_room(scratch / "net.xml") as traffic.net_file:
                traffic.net_file.write_bytes(self.net)
        with _needing_room(scratch / "traffic") as path:
            path.write_bytes(zlib.decompress(self.periods))
        return replace(self.recording, path=path, traffic=traffic)
