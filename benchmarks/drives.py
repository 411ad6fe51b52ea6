"""The radio against real drives in Dortmund: it learns from the early ones, and is judged on the late ones."""

import warnings

import numpy as np
import pandas as pd

import cosim
from benchmarks import measure
from benchmarks.measure import Skipped, show
from benchmarks.runs import DATA
from cosim.traffic.geo import Projection
from scheduler import Transmissions, network_wide
from scheduler.arrays import length

FOLDER = DATA / "networks" / "dortmund"
SITES = FOLDER / "sites.csv"
EARLY = FOLDER / "drives_early.csv.gz"
LATE = FOLDER / "drives_late.csv.gz"
MOVING_MPS = 1.0
PERIOD_S = 4
# Handovers are counted over the start of each drive, since `reactive` takes long among so many stations.
HANDOVERS_UNTIL_S = 98


def drives() -> None:
    """Real drives: the fit's errors, what a scheduler is given when they are replayed, and the fit's cost."""
    if not FOLDER.is_dir():
        raise Skipped("it needs the drives in Dortmund, in COSIM_TEST_DATA")
    rows = _show_errors()
    trace = _as_trace(pd.read_csv(LATE))
    for model, measurements in (("plain", []), ("measured", [str(EARLY)])):
        _show_replay(model, {"cell.sites": str(SITES), "radio.v2i.measurements": measurements}, rows, trace)
    _show_handovers(trace[trace["time"] <= HANDOVERS_UNTIL_S])


def _rms(values: pd.Series) -> float:
    return float(np.sqrt((values**2).mean()))


def _show_errors() -> pd.DataFrame:
    """Returns the usable late rows that move."""
    errors, predictions = cosim.calibrate(SITES, EARLY, test=LATE)
    print(errors.to_string(index=False))
    moving = predictions[predictions["speed_mps"] > MOVING_MPS]
    rsrp_error_db = moving["predicted_rsrp_dbm"] - moving["rsrp_dbm"]
    sinr_error_db = moving["predicted_sinr_db"] - moving["sinr_db"]
    squares = errors.query("quantity == 'rsrp' and model == 'measured' and held_out == 'squares'")
    show("RSRP, RMS error on the late rows that move", _rms(rsrp_error_db), "dB", f"{len(moving):,} rows", most=3.5)
    show("SINR, RMS error", _rms(sinr_error_db), "dB", most=6)
    show("SINR, size of the bias", abs(sinr_error_db.mean()), "dB", f"{sinr_error_db.mean():+.2f} dB", most=1)
    show("RSRP, RMS error on held-out squares", squares["rms_db"].item(), "dB", most=7)
    return moving


def _as_trace(late: pd.DataFrame) -> pd.DataFrame:
    """Each drive is a vehicle, and all start together."""
    late = late.drop_duplicates(["drive", "unix_s"])
    time_s = late["unix_s"] - late.groupby("drive")["unix_s"].transform("min")
    return late.assign(time=time_s, id=late["drive"])[["time", "id", "lon", "lat", "unix_s", "cell_id"]]


def _show_replay(model: str, keys: dict, rows: pd.DataFrame, trace: pd.DataFrame) -> None:
    """At each snapshot, a scheduler looks for the best station on the carrier that was measured there."""
    sites = pd.read_csv(SITES, dtype={"cell_id": str}).set_index("cell_id")
    sites["site"] = sites.groupby(["lon", "lat"]).ngroup()
    measured = rows.merge(trace[["id", "unix_s", "time"]], left_on=["drive", "unix_s"], right_on=["id", "unix_s"])
    measured = measured.drop_duplicates(["id", "time"]).set_index(["id", "time"])
    seen = []

    @network_wide
    def listener(network):
        for vehicle, name in enumerate(network.ids):
            if (name, round(network.time_s)) in measured.index:
                sinr_db = network.v2i_sinr_db(np.arange(len(network.stations_m)), vehicle, [0.0])[:, 0]
                seen.append((measured.loc[name, round(network.time_s)], sinr_db))
        return Transmissions()

    with warnings.catch_warnings(action="ignore"):  # The listener sends nothing.
        vehicles = trace[["time", "id", "lon", "lat"]]
        run = cosim.run(vehicles, overrides=keys | {"period_s": PERIOD_S}, schedulers=[listener])
    stations = sites.loc[run.stations["id"]]
    found = []
    for row, sinr_db in seen:
        true = sites.loc[str(row["cell_id"])]
        best = np.where(stations["carrier_mhz"] == true["carrier_mhz"], sinr_db, -np.inf).argmax()
        found.append((sinr_db[best] - row["sinr_db"], stations["site"].iloc[best] == true["site"]))
    table = pd.DataFrame(found, columns=["error_db", "is_true_site"])
    detail = f"bias {table['error_db'].mean():+.2f} dB, {len(table):,} snapshots"
    show(f"replayed, {model}: RMS error of the SINR that a scheduler gets", _rms(table["error_db"]), "dB", detail)
    show(f"replayed, {model}: the site that serves is the measured one", 100 * table["is_true_site"].mean(), "%")


def _show_handovers(trace: pd.DataFrame) -> None:
    """Also times the run, with and without the measurements."""
    xy_m = Projection(tuple(trace[["lon", "lat"]].iloc[0]), utm=False).to_metres(trace[["lon", "lat"]].to_numpy())
    is_same_drive = (trace["id"] == trace["id"].shift()).to_numpy()[1:]
    way_km = length(np.diff(xy_m, axis=0))[is_same_drive].sum() / 1000
    changes = np.count_nonzero(np.diff(trace["cell_id"])[is_same_drive])
    show("changes of cell for each km, as measured", changes / way_km, "", f"{way_km:.0f} km")

    trace[["time", "id", "lon", "lat"]].to_csv("trace.csv", index=False)
    costs = {}
    for model, measurements in (("plain", []), ("measured", [str(EARLY)])):
        keys = {"cell.sites": str(SITES), "radio.v2i.measurements": measurements}
        costs[model] = measure.cosim("--scenario", "trace.csv", "--schedulers", "reactive", keys=keys)
        handovers = cosim.load("out").vehicles["handovers"].sum()
        show(f"changes of cell for each km under reactive, {model}", handovers / way_km, "")
    measure.compare(
        "processor time of that run, with and without",
        costs["measured"].processor_s,
        costs["plain"].processor_s,
        most=1.5,
    )
