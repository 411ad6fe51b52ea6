"""cosim's uplink against ns-3's packet-level LTE, with the same power control. Nothing is tuned. See docs/ns3.md."""

from dataclasses import replace

import numpy as np

from benchmarks import ns3_lte
from benchmarks.measure import show
from benchmarks.runs import CELL_M, STATION_Y_M
from scheduler import Network, Radio, Stations
from scheduler.arrays import Floats
from scheduler.radio.rates import linear

MASTS = 3
VEHICLES_IN_A_CELL = 10
"""ns-3 gives each the same whole number of blocks, so this must divide the band's 100."""
SPEED_MPS = 100 / 3.6
SEEDS = (1, 2, 3)
NS3_GAP_DB = 10 * np.log10(-np.log(5 * 0.00005) / 1.5)
"""ns-3's uplink scheduler picks the modulation by Shannon's rate this far below the SINR, for few bit errors."""
_TIMES_S = np.linspace(0, 1, 101)


def ns3_uplink() -> None:
    """The uplink's SINRs and rates, against ns-3's LTE without fading"""
    ns3_lte.build()
    usual = Radio(direction="up")
    radio = replace(usual, v2i=replace(usual.v2i, shadowing_sigma_db=0, fading_order=0))
    stations = Stations.of([[mast * CELL_M, STATION_Y_M] for mast in range(MASTS)], band=radio.v2i)
    for seed in SEEDS:
        print(f"  seed {seed}")
        _compare(radio, stations, seed)


def _compare(radio: Radio, stations: Stations, seed: int) -> None:
    draw = np.random.default_rng(seed)
    station = np.repeat(np.arange(MASTS), VEHICLES_IN_A_CELL)
    way = draw.choice([-1, 1], len(station))
    x_m = (station + draw.uniform(-0.5, 0.5, len(station))) * CELL_M
    position_m = np.column_stack([x_m, -6.0 * way])
    velocity_mps = np.column_stack([SPEED_MPS * way, np.zeros(len(station))])

    network = Network.from_snapshot(position_m, velocity_mps, stations=stations, radio=radio, period_s=1)
    assert (network.station_of == station).all()
    link = (station, np.arange(len(station)), _TIMES_S, 1 / VEHICLES_IN_A_CELL)
    sinr_db = network.v2i_sinr_db(*link).mean(axis=1)
    rate_bps = network.v2i_bps(*link).mean(axis=1)
    vehicles = ns3_lte.Vehicles(station, position_m, velocity_mps)
    theirs = ns3_lte.simulate(radio.v2i, stations, vehicles, seconds=1, uplink=radio.uplink)

    for cell in range(MASTS):
        _show_totals(f"cell {cell}", rate_bps[station == cell], theirs.rate_bps[station == cell])
    _show_totals("all cells", rate_bps, theirs.rate_bps)
    show("  the correlation of the vehicles' rates", np.corrcoef(rate_bps, theirs.rate_bps)[0, 1], "")
    show("  ns-3's transport blocks that fail at their first try", 100 * theirs.failed_share, "%")

    difference_db = sinr_db - theirs.sinr_db
    spread = f"standard deviation {difference_db.std():.1f}"
    show("  our SINR less ns-3's: the mean", difference_db.mean(), "dB", spread)
    # A cell's vehicles fill its band. If their signals are the same in both, this is the ratio of what a station hears.
    heard_db = 10 * np.log10(np.bincount(station, linear(difference_db)) / VEHICLES_IN_A_CELL)
    show("  a station's noise and interference: the largest difference", np.abs(heard_db).max(), "dB")

    # These two part the difference in the SINR from that in the step from SINR to rate.
    at_their_sinr_bps = network.v2i_bps_at(station, theirs.sinr_db) / VEHICLES_IN_A_CELL
    _show_totals("at ns-3's SINRs", at_their_sinr_bps, theirs.rate_bps)
    show("    the correlation", np.corrcoef(at_their_sinr_bps, theirs.rate_bps)[0, 1], "")
    shannon = replace(radio.v2i, rate="shannon")
    with_gap_bps = shannon.bps(theirs.sinr_db - NS3_GAP_DB) / VEHICLES_IN_A_CELL
    _show_totals("Shannon's rate at those, less ns-3's gap", with_gap_bps, theirs.rate_bps)


def _show_totals(case: str, ours_bps: Floats, theirs_bps: Floats) -> None:
    ours_mbps = ours_bps.sum() / 1e6
    theirs_mbps = theirs_bps.sum() / 1e6
    detail = f"{ours_mbps:.1f} Mbit/s against ns-3's {theirs_mbps:.1f}"
    show(f"  {case}: our total over ns-3's", 100 * (ours_mbps / theirs_mbps - 1), "%", detail)
