"""Builds ns3_lte.cc in the current folder, and runs it on cosim's stations and vehicles."""

import shutil
import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.measure import Skipped
from scheduler.arrays import Floats, Indices
from scheduler.radio.bands import Band, Uplink
from scheduler.radio.path_loss import ANTENNA_HEIGHT_M
from scheduler.radio.stations import Stations

_MODULES = ("lte", "core", "network", "mobility", "propagation", "spectrum", "antenna")
# In cosim a station always sends, but in ns-3 an empty cell sends no data. So such a cell gets receivers that stand in
# its main beam, and are not counted. One alone would leave gaps while it waits for its acknowledgements.
_FILLERS = 2
_FILLER_DISTANCE_M = 300.0


class Vehicles(NamedTuple):
    """Vehicles that keep their velocities and their stations."""

    station: Indices
    position_m: Floats
    """[vehicle, xy], at the start of the measured time."""
    velocity_mps: Floats


class Received(NamedTuple):
    """What ns-3 measured. The arrays are [vehicle]."""

    processor_s: float
    """For each simulated second."""
    rate_bps: Floats
    sinr_db: Floats
    """On the data channel, as a mean over time."""
    failed_share: float
    """Of all transport blocks, those that were lost at their first try."""


def build() -> None:
    """Compile the program, or raise `Skipped` if the compiler or ns-3 is missing."""
    if not shutil.which("g++"):
        raise Skipped("it needs g++ and ns-3. On Debian: apt install g++ libns3-dev")
    probe = subprocess.run(["g++", "-E", "-x", "c++", "-"], input=b"#include <ns3/lte-common.h>", capture_output=True)
    if probe.returncode:
        raise Skipped("it needs ns-3 with its LTE module. On Debian: apt install libns3-dev")
    source = Path(__file__).with_suffix(".cc")
    libraries = [f"-lns3-{name}" for name in _MODULES]
    subprocess.run(["g++", "-O2", "-std=c++17", source, "-o", "lte", *libraries], check=True)


def simulate(
    band: Band,
    stations: Stations,
    vehicles: Vehicles,
    *,
    seconds: float,
    fading: Floats | None = None,
    uplink: Uplink | None = None,
) -> Received:
    """Run ns-3's LTE with full buffers and proportional fair scheduling, in line of sight and unshadowed.

    Parameters
    ----------
    band : Band
        It gives every station's power, carrier, blocks and gain, and the vehicles' noise figure.
    stations : Stations
        It gives their places, heights, azimuths and tilts.
    vehicles : Vehicles
    seconds : float
        The measured time, which follows a warm-up.
    fading : array [block, sample], optional
        Ratios of power, from `fading_trace.power_gains`. By default nothing fades.
    uplink : Uplink, optional
        With it, the uplink is measured, under this open-loop power control. Otherwise the downlink is.
    """
    trace = "none"
    if fading is not None:
        trace = "fading.txt"
        np.savetxt(trace, 10 * np.log10(fading), fmt="%.2f")
    receivers = _vehicle_rows(vehicles)
    if uplink is None:
        receivers += _filler_rows(stations, vehicles)
    rows = [
        [seconds, trace],
        [band.blocks, band.power_dbm, band.antenna_gain_db, band.noise_figure_db, band.carrier_ghz],
        _uplink_row(uplink),
        [len(stations)],
        *_station_rows(stations),
        [len(receivers)],
        *receivers,
    ]
    given = "\n".join(" ".join(map(str, row)) for row in rows)
    time_line, *receiver_lines = subprocess.check_output(["./lte"], input=given, text=True).splitlines()
    bits, sinr_db, first_tries, failed = np.loadtxt(receiver_lines[: len(vehicles.station)], unpack=True)
    return Received(
        processor_s=float(time_line) / seconds,
        rate_bps=bits / seconds,
        sinr_db=sinr_db,
        failed_share=failed.sum() / first_tries.sum(),
    )


def _uplink_row(uplink: Uplink | None) -> list:
    """ns-3 takes the target in whole dBm. It has no noise rise, so that is added to the noise figure."""
    if uplink is None:
        return [0]
    noise_figure_db = uplink.noise_figure_db + uplink.noise_rise_db
    return [1, uplink.power_dbm, round(uplink.target_dbm), uplink.compensation, noise_figure_db]


def _station_rows(stations: Stations) -> list[list]:
    azimuth_deg = np.nan_to_num(stations.azimuth_deg)
    rows = []
    for row in range(len(stations)):
        antenna = [int(stations.is_sector[row]), azimuth_deg[row], stations.tilt_deg[row]]
        rows.append([*stations.xy_m[row], stations.height_m[row], *antenna])
    return rows


def _vehicle_rows(vehicles: Vehicles) -> list[list]:
    return [
        [station, *position_m, ANTENNA_HEIGHT_M, *velocity_mps]
        for station, position_m, velocity_mps in zip(*vehicles, strict=True)
    ]


def _filler_rows(stations: Stations, vehicles: Vehicles) -> list[list]:
    """The rows of the receivers that keep empty cells sending."""
    rows = []
    for station in np.setdiff1d(np.arange(len(stations)), vehicles.station):
        azimuth_rad = np.radians(np.nan_to_num(stations.azimuth_deg[station]))
        ahead = np.array([np.sin(azimuth_rad), np.cos(azimuth_rad)])
        position_m = stations.xy_m[station] + _FILLER_DISTANCE_M * ahead
        rows += [[station, *position_m, ANTENNA_HEIGHT_M, 0, 0]] * _FILLERS
    return rows
