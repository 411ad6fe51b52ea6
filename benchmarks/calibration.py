"""3GPP's large-scale calibration of TR 38.901, clause 7.8.1, on cosim's own laws, antenna and choice of station.

Only what is about users indoors is written here, since cosim has no such users. Nothing is tuned.
`python -m benchmarks.calibration` also redraws docs/calibration.svg.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.measure import ROOT, Skipped, show
from benchmarks.runs import DATA
from scheduler import Band, Radio
from scheduler.arrays import Flags, Floats, length
from scheduler.radio.channel import Channel
from scheduler.radio.path_loss import ANTENNA_HEIGHT_M, V2I_PATH_LOSSES
from scheduler.radio.rates import linear
from scheduler.radio.sectors import in_sectors
from scheduler.radio.shadowing import Draws
from scheduler.radio.stations import Stations

COMPANIES = DATA / "networks" / "3gpp-calibration" / "percentiles.csv"
FIGURE = ROOT / "docs" / "calibration.svg"
METRICS = {"coupling_loss": "Coupling gain (dB)", "geometry_sinr": "SINR (dB)", "wideband_sir": "SIR (dB)"}
# Each drop has its own maps of line of sight and shadowing.
DROPS = 20
USERS_IN_A_DROP = 1000
SECTORS = 3
TILT_DEG = 12.0
# The element has 8 dBi, and the user's antenna none. The noise is that of 111 blocks, which is 20 MHz.
BAND = Band(blocks=111, power_dbm=0.0, carrier_ghz=6.0, antenna_gain_db=8.0, shadowing_sigma_db=4.0)

INDOOR_SHARE = 0.8
INDOOR_SHADOWING_DB = 7.0
FLOOR_M = 3.0
FLOORS = range(4, 9)
DEEPEST_M = 25.0
INSIDE_DB_PER_M = 0.5
# The mean and the standard deviation of the loss in the outer wall, for the two equally common kinds of building.
WALLS_DB = np.array([[13.4, 4.4], [30.7, 6.5]])


@dataclass(frozen=True)
class Deployment:
    """One of the calibration's scenarios."""

    law: str
    spacing_m: float
    mast_m: float
    power_dbm: float
    nearest_m: float


DEPLOYMENTS = {
    "UMa-6GHz": Deployment(law="uma", spacing_m=500, mast_m=25, power_dbm=49, nearest_m=35),
    "UMi-6GHz": Deployment(law="umi", spacing_m=200, mast_m=10, power_dbm=44, nearest_m=10),
}


class Users(NamedTuple):
    """All are [user]. Those outdoors have no depth and no loss in walls."""

    xy_m: Floats
    is_indoors: Flags
    height_m: Floats
    depth_m: Floats
    penetration_db: Floats


def calibration() -> None:
    """3GPP's calibration of TR 38.901: 19 sites with three sectors each, at 6 GHz"""
    table = compared()
    for (scenario, metric), rows in table.groupby(["scenario", "metric"]):
        off_db = (rows["cosim_db"] - rows["mean_db"]).abs().max()
        detail = f"of {len(rows)}; at most {off_db:.1f} dB from the companies' mean"
        show(f"{scenario}, {metric}: percentiles inside the companies' range", rows["is_inside"].sum(), "", detail)
    show("all percentiles inside that range", table["is_inside"].sum(), "", f"of {len(table)}", least=100)


def compared() -> pd.DataFrame:
    """The companies' table, with cosim's percentiles as `cosim_db`, and whether each `is_inside` their range."""
    if not COMPANIES.exists():
        raise Skipped(f"there is no {COMPANIES}. Set COSIM_TEST_DATA")
    table = pd.read_csv(COMPANIES)
    users = {
        name: pd.concat([one_drop(deployment, seed) for seed in range(1, DROPS + 1)])
        for name, deployment in DEPLOYMENTS.items()
    }
    table["cosim_db"] = [users[row.scenario][row.metric].quantile(row.percent / 100) for row in table.itertuples()]
    table["is_inside"] = table["cosim_db"].between(table["min_db"], table["max_db"])
    return table


def one_drop(deployment: Deployment, seed: int) -> pd.DataFrame:
    """The three metrics in dB, with a row for each user."""
    draw = np.random.default_rng(seed)
    band = replace(BAND, power_dbm=deployment.power_dbm)
    sites_m = hexagonal_grid_m(deployment.spacing_m)
    masts = Stations.of(sites_m, band=band, height_m=deployment.mast_m, tilt_deg=TILT_DEG, seed=seed)
    stations = in_sectors(masts, SECTORS)
    users = dropped_users(deployment, sites_m, draw)
    places_m = wrapped_m(users.xy_m, sites_m, deployment.spacing_m)

    def snr_db(law: str, draws: Draws | None = None) -> Floats:
        """[user, station]"""
        channel = Channel(Radio(v2i=replace(band, path_loss=law)), stations).drawn(draws)
        station = np.tile(np.arange(len(stations)), len(places_m))
        link_places_m = places_m.repeat(SECTORS, axis=1).reshape(-1, 2)
        found_db = channel.v2i_snr_at_db(station, link_places_m, users.height_m.repeat(len(stations)))
        return found_db.reshape(len(places_m), len(stations))

    outdoors_db = snr_db(deployment.law, Draws(seed, ids=[]))
    # Indoors, only the distance outside counts for the line of sight, and shadowing is the same with and without it.
    outside_m = np.maximum(length(places_m - sites_m) - users.depth_m[:, None], 0)
    chance = V2I_PATH_LOSSES[deployment.law].sight.chance(outside_m, users.height_m[:, None])
    is_in_sight = (draw.random(chance.shape) < chance).repeat(SECTORS, axis=1)
    shadowing_db = draw.normal(0, INDOOR_SHADOWING_DB, chance.shape).repeat(SECTORS, axis=1)
    at_wall_db = np.where(is_in_sight, snr_db(f"{deployment.law}_los"), snr_db(f"{deployment.law}_nlos"))
    indoors_db = at_wall_db - shadowing_db - users.penetration_db[:, None]
    every_db = np.where(users.is_indoors[:, None], indoors_db, outdoors_db)

    serving = every_db.argmax(axis=1, keepdims=True)
    signal_db = np.take_along_axis(every_db, serving, axis=1)[:, 0]
    interference = (linear(every_db) * stations.interfering_with(serving[:, 0])).sum(axis=1)
    sent_over_noise_db = band.lossless_snr_db(band.power_dbm, band.blocks) - band.antenna_gain_db
    return pd.DataFrame(
        {
            "coupling_loss": signal_db - sent_over_noise_db,
            "geometry_sinr": signal_db - 10 * np.log10(1 + interference),
            "wideband_sir": signal_db - 10 * np.log10(interference),
        }
    )


def _on_lattice_m(steps: list[tuple[int, int]], spacing_m: float) -> Floats:
    """Points [point, xy] from whole steps along two axes, 60 degrees apart. Sectors then face neighbouring sites."""
    axes = np.array([[1, 0], [0.5, np.sqrt(3) / 2]])
    return np.array(steps) @ axes * spacing_m


def hexagonal_grid_m(spacing_m: float) -> Floats:
    """19 sites [site, xy]: one in the middle, and two rings round it."""
    steps = [(a, b) for a in range(-2, 3) for b in range(-2, 3) if abs(a + b) <= 2]
    return _on_lattice_m(steps, spacing_m)


def wrapped_m(users_m: Floats, sites_m: Floats, spacing_m: float) -> Floats:
    """Where each user is for each site [user, site, xy]: the nearest of its copies, as the 19 sites tile the plane."""
    shifts_m = _on_lattice_m([(0, 0), (3, 2), (-2, 5), (-5, 3), (-3, -2), (2, -5), (5, -3)], spacing_m)
    copies_m = users_m[:, None] + shifts_m
    nearest = length(copies_m[:, None] - sites_m[:, None]).argmin(axis=2)
    return np.take_along_axis(copies_m, nearest[..., None], axis=1)


def dropped_users(deployment: Deployment, sites_m: Floats, draw: np.random.Generator) -> Users:
    """Users spread evenly over the sites' hexagons, but not too near a mast."""
    count = USERS_IN_A_DROP
    neighbours_m = _on_lattice_m([(1, 0), (0, 1), (-1, 1), (-1, 0), (0, -1), (1, -1)], deployment.spacing_m)
    tried_m = draw.uniform(-deployment.spacing_m, deployment.spacing_m, (8 * count, 2))
    is_in_hexagon = length(tried_m) < length(tried_m[:, None] - neighbours_m).min(axis=1)
    from_site_m = tried_m[is_in_hexagon & (length(tried_m) >= deployment.nearest_m)][:count]

    is_indoors = draw.random(count) < INDOOR_SHARE
    floor = draw.integers(draw.choice(FLOORS, count))
    depth_m = draw.uniform(0, DEEPEST_M, (2, count)).min(axis=0)
    wall_mean_db, wall_sigma_db = draw.choice(WALLS_DB, count).T
    penetration_db = draw.normal(wall_mean_db, wall_sigma_db) + INSIDE_DB_PER_M * depth_m
    return Users(
        xy_m=draw.choice(sites_m, count) + from_site_m,
        is_indoors=is_indoors,
        height_m=ANTENNA_HEIGHT_M + np.where(is_indoors, FLOOR_M * floor, 0),
        depth_m=np.where(is_indoors, depth_m, 0),
        penetration_db=np.where(is_indoors, penetration_db, 0),
    )


def draw_figure(table: pd.DataFrame) -> None:
    """cosim's distributions, over the range of the companies'."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 5), layout="constrained")
    for scenario, row_of_axes in zip(DEPLOYMENTS, figure.subplots(2, 3, sharey=True), strict=True):
        for (metric, label), axes in zip(METRICS.items(), row_of_axes, strict=True):
            rows = table[(table["scenario"] == scenario) & (table["metric"] == metric)]
            axes.fill_betweenx(rows["percent"], rows["min_db"], rows["max_db"], color="0.8", label="the companies")
            axes.plot(rows["cosim_db"], rows["percent"], color="#0072b2", marker=".", label="cosim")
            axes.set_title(f"{scenario[:3]}: {rows['is_inside'].sum()} of {len(rows)} inside", fontsize="medium")
            axes.set_xlabel(label)
        row_of_axes[0].set_ylabel("CDF (%)")
    figure.axes[0].legend(frameon=False)
    with rc_context({"svg.hashsalt": "cosim", "svg.fonttype": "none"}):
        figure.savefig(FIGURE, metadata={"Date": None, "Creator": None})


if __name__ == "__main__":
    draw_figure(compared())
