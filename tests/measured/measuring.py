"""A small network whose true signal is known, and drives through it. Nothing here uses cosim's own radio."""

from pathlib import Path

import numpy as np
import pandas as pd

SITES = pd.DataFrame({"id": ["west", "east"], "x_m": [-800, 800], "y_m": [150, -150], "carrier_ghz": 2.0})
# A subcarrier's noise at the presets' noise figure of 9 dB.
NOISE_DBM = -174 + 10 * np.log10(15e3) + 9
KEYS = {"cell.sites": "sites.csv", "radio.v2i.measurements": ["early.csv"]}


def true_dbm(x_m, y_m):
    """[point, site]. The signal of the western site has a hole of 15 dB round x = -400 m."""
    distance_m = np.hypot(x_m[:, None] - SITES["x_m"].to_numpy(), y_m[:, None] - SITES["y_m"].to_numpy())
    rsrp_dbm = -5 - 33 * np.log10(distance_m)
    rsrp_dbm[:, 0] -= 15 * np.exp(-(((x_m + 400) / 100) ** 2))
    return rsrp_dbm


def truth(x_m, y_m):
    """The station, RSRP and SINR at some places. The other site sends a fifth of the time."""
    both_dbm = true_dbm(x_m, y_m)
    other = 0.2 * 10 ** (both_dbm.min(axis=1) / 10) + 10 ** (NOISE_DBM / 10)
    return pd.DataFrame(
        {
            "x_m": x_m,
            "y_m": y_m,
            "station": SITES["id"].to_numpy()[both_dbm.argmax(axis=1)],
            "rsrp_dbm": both_dbm.max(axis=1),
            "sinr_db": both_dbm.max(axis=1) - 10 * np.log10(other),
        }
    )


def drive(seed, rows=900, noise_db=2.0):
    """Along y = 0, from x = -1,500 m to 1,500 m."""
    generator = np.random.default_rng(seed)
    table = truth(np.sort(generator.uniform(-1500, 1500, rows)), generator.normal(0, 2, rows))
    table[["rsrp_dbm", "sinr_db"]] += generator.normal(0, noise_db, (rows, 2))
    return table.round(1)


def write_all():
    """sites.csv, early.csv, late.csv, and trace.csv, with a car on the measured road and one 400 m beside it."""
    SITES.to_csv("sites.csv", index=False)
    drive(1).to_csv("early.csv", index=False)
    drive(2).to_csv("late.csv", index=False)
    time_s = np.arange(66.0)
    cars = [pd.DataFrame({"time": time_s, "id": f"y{y_m}", "x": 30 * time_s - 1000, "y": y_m}) for y_m in (0, 400)]
    pd.concat(cars).to_csv("trace.csv", index=False)
    return Path("trace.csv")


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
