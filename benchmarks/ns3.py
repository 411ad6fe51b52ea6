"""cosim against ns-3's packet-level LTE, on the same vehicles. Nothing is tuned. docs/ns3.md has the results."""

import tomllib
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from benchmarks import fading_trace, ns3_lte
from benchmarks.measure import compare, cosim, show
from benchmarks.runs import CELL_M, cells, record
from scheduler import Band, Network, Radio
from scheduler.arrays import Floats
from scheduler.radio.stations import Stations

ROAD_CELLS = 4
ROAD_VEHICLES = 200
START_S = 200
"""By then the traffic has settled."""
TIMED_S = 2000
"""cosim is timed over this long, so that its start hardly counts."""
NS3_TIMED_S = 0.25
COMPARED_VEHICLES = 64
"""In each layout. ns-3's time grows with the vehicles times the cells."""
SPEED_MPS = 100 / 3.6
"""For the Doppler shift of every link."""
FADING_SEED = 1
ANTENNAS = (1, 2)
"""At the receiver. ns-3's has one, and cosim's order of fading assumes two."""
AIM_PCT = 15
"""How far the totals should be apart at most, with fading."""
SINR_GROUPS_DB = (-np.inf, 5, 15, np.inf)
"""The edges between weak, middling and strong links."""
# Fine enough to follow a sector's pattern as a vehicle passes its mast.
_SAMPLES_PER_S = 20


class Layout(NamedTuple):
    """Masts in a row beside the road, as on the corridor."""

    name: str
    masts: int
    sectors: int


LAYOUTS = (
    Layout("four masts without sectors", masts=4, sectors=1),
    Layout("two masts with three sectors each", masts=2, sectors=3),
)


class Run(NamedTuple):
    """One second in cosim: what ns-3 needs to repeat it, and the rates [vehicle] that came of it."""

    band: Band
    stations: Stations
    vehicles: ns3_lte.Vehicles
    rate_bps: Floats


def ns3() -> None:
    """Speed, SINRs and rates, against ns-3's LTE with and without fading"""
    ns3_lte.build()
    road_m = ROAD_CELLS * CELL_M
    record("road.xml", road_m, until_s=START_S + TIMED_S, density_veh_per_km=ROAD_VEHICLES / (road_m / 1000))
    moves = _moves("road.xml")
    _compare_speed(moves)
    for layout in LAYOUTS:
        _compare_layout(layout, _spread_over(layout, moves))


def _compare_speed(moves: pd.DataFrame) -> None:
    """Time both on all the road's vehicles. ns-3 has no fading here, which makes it quicker."""
    layout = Layout("the whole road", masts=ROAD_CELLS, sectors=1)
    keys = _keys(layout) | {"schedulers": ["reactive"], "duration_s": TIMED_S}
    ours_s = cosim("--scenario", "road.xml", keys=keys).processor_s / TIMED_S
    run = _run_cosim(layout, moves, fading_order=0)
    theirs = ns3_lte.simulate(run.band, run.stations, run.vehicles, seconds=NS3_TIMED_S)
    compare(
        f"{len(moves)} vehicles: ns-3's time, against ours over {TIMED_S} s", theirs.processor_s, ours_s, least=3000
    )


def _compare_layout(layout: Layout, moves: pd.DataFrame) -> None:
    print(f"  {layout.name}, {len(moves)} vehicles")
    steady = _run_cosim(layout, moves, fading_order=0)
    theirs = ns3_lte.simulate(steady.band, steady.stations, steady.vehicles, seconds=1)
    sinr_db = _mean_sinr_db(steady)
    _show_sinrs(sinr_db, theirs.sinr_db)
    _show_rates("no fading", steady.rate_bps, theirs, sinr_db)

    usual = _run_cosim(layout, moves, fading_order=Radio().v2i.fading_order)
    rayleigh = _run_cosim(layout, moves, fading_order=1)
    for antennas in ANTENNAS:
        fading = fading_trace.power_gains(
            blocks=usual.band.blocks,
            carrier_ghz=usual.band.carrier_ghz,
            speed_mps=SPEED_MPS,
            antennas=antennas,
            seed=FADING_SEED,
        )
        theirs = ns3_lte.simulate(usual.band, usual.stations, usual.vehicles, seconds=1, fading=fading)
        _show_rates(f"fading, antennas = {antennas}", usual.rate_bps, theirs, sinr_db, aim_pct=AIM_PCT)
        _show_totals("    with fading_order = 1", rayleigh.rate_bps, theirs.rate_bps)


def _moves(fcd: str) -> pd.DataFrame:
    """Each vehicle's place `x`, `y` at `START_S`, and its velocity `vx`, `vy` in the second that follows."""
    places = {}
    for _, step in ElementTree.iterparse(fcd):
        if step.tag != "timestep":
            continue
        time_s = float(step.get("time"))
        if time_s in (START_S, START_S + 1):
            table = pd.DataFrame([vehicle.attrib for vehicle in step])
            places[time_s] = table.set_index("id")[["x", "y"]].astype(float)
        step.clear()
    velocities = (places[START_S + 1] - places[START_S]).add_prefix("v")
    return places[START_S].join(velocities).dropna()


def _spread_over(layout: Layout, moves: pd.DataFrame) -> pd.DataFrame:
    """`COMPARED_VEHICLES` of the vehicles on the layout's stretch of road, evenly in their order along it."""
    on_stretch = moves[moves.x.abs() <= layout.masts * CELL_M / 2].sort_values("x")
    chosen = np.linspace(0, len(on_stretch) - 1, COMPARED_VEHICLES).round().astype(int)
    return on_stretch.iloc[np.unique(chosen)]


def _keys(layout: Layout) -> dict[str, object]:
    return cells(layout.masts) | {"cell.interferers_m": [], "cell.sectors": layout.sectors, "start_s": START_S}


def _run_cosim(layout: Layout, moves: pd.DataFrame, *, fading_order: float) -> Run:
    """Run the command for one period of a second.

    `noncoop` keeps each vehicle with its station for a whole period, as ns-3 does here. Its equal shares are what
    proportional fair scheduling gives on steady rates. ns-3's shadowing would be other draws, so neither has any.
    """
    _write_trace("second.csv", moves)
    keys = _keys(layout) | {
        "schedulers": ["noncoop"],
        "period_s": 1,
        "radio.v2i.shadowing_sigma_db": 0,
        "radio.v2i.fading_order": fading_order,
    }
    cosim("--scenario", "second.csv", keys=keys)

    scenario = tomllib.loads(Path("out/scenario.toml").read_text())
    band = Band(**scenario["radio"]["v2i"])
    table = pd.read_csv("out/stations.csv")
    stations = Stations.of(
        table[["x_m", "y_m"]],
        band=band,
        height_m=table.height_m,
        azimuth_deg=table.azimuth_deg,
        tilt_deg=table.tilt_deg,
    )
    members = pd.read_csv("out/vehicles.csv", dtype={"vehicle": str}).set_index("vehicle").loc[moves.index]
    vehicles = ns3_lte.Vehicles(
        station=members.station.to_numpy(),
        position_m=moves[["x", "y"]].to_numpy(),
        velocity_mps=moves[["vx", "vy"]].to_numpy(),
    )
    return Run(band=band, stations=stations, vehicles=vehicles, rate_bps=members.realized_bits.to_numpy(float))


def _write_trace(name: str, moves: pd.DataFrame) -> None:
    """Write one second in which the vehicles keep their velocities."""
    samples = []
    for after_s in np.linspace(0, 1, _SAMPLES_PER_S + 1):
        columns = {"time": START_S + after_s, "x": moves.x + after_s * moves.vx, "y": moves.y + after_s * moves.vy}
        samples.append(pd.DataFrame(columns))
    pd.concat(samples).to_csv(name, index_label="id")


def _mean_sinr_db(run: Run) -> Floats:
    """cosim's SINRs [vehicle], as a mean over the middles of the second's subframes."""
    vehicles = run.vehicles
    network = Network.from_snapshot(
        vehicles.position_m, vehicles.velocity_mps, stations=run.stations, radio=Radio(v2i=run.band), period_s=1
    )
    times_s = np.arange(fading_trace.SAMPLE_S / 2, 1, fading_trace.SAMPLE_S)
    return network.v2i_sinr_db(vehicles.station, np.arange(network.n_vehicles), times_s).mean(axis=1)


def _show_sinrs(ours_db: Floats, theirs_db: Floats) -> None:
    difference_db = np.abs(ours_db - theirs_db)
    spread = f"SINRs from {ours_db.min():.1f} to {ours_db.max():.1f} dB, median {np.median(ours_db):.1f}"
    show("  the largest difference in a vehicle's mean SINR", difference_db.max(), "dB", spread)
    show("  vehicles whose mean SINRs are within 0.01 dB", np.sum(difference_db <= 0.01), "")


def _show_rates(
    case: str, ours_bps: Floats, theirs: ns3_lte.Received, sinr_db: Floats, aim_pct: float | None = None
) -> None:
    """Compare the rates [vehicle]: in total, one by one, and in groups by their SINR without fading."""
    _show_totals(f"  {case}", ours_bps, theirs.rate_bps, aim_pct)
    ratios = ours_bps / np.maximum(theirs.rate_bps, 1)
    low, median, high = np.percentile(ratios, [5, 50, 95])
    correlation = np.corrcoef(ours_bps, theirs.rate_bps)[0, 1]
    detail = f"90% from {low:.2f} to {high:.2f}; correlation {correlation:.2f}"
    show("    a vehicle's rate over ns-3's: the median", median, "x", detail)
    for from_db, to_db in pairwise(SINR_GROUPS_DB):
        group = (from_db <= sinr_db) & (sinr_db < to_db)
        ratio = ours_bps[group].sum() / theirs.rate_bps[group].sum()
        show(f"    our total over ns-3's, from {from_db} to {to_db} dB", ratio, "x", f"{group.sum()} vehicles")
    show("    ns-3's transport blocks that fail at their first try", 100 * theirs.failed_share, "%")


def _show_totals(case: str, ours_bps: Floats, theirs_bps: Floats, aim_pct: float | None = None) -> None:
    ours_mbps = ours_bps.sum() / 1e6
    theirs_mbps = theirs_bps.sum() / 1e6
    gap_pct = 100 * abs(ours_mbps / theirs_mbps - 1)
    detail = f"{ours_mbps:.1f} Mbit/s against ns-3's {theirs_mbps:.1f}"
    show(f"{case}: the totals differ by", gap_pct, "%", detail, most=aim_pct)
