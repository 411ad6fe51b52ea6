"""`place` on a radio that is fitted to measurements."""

from pathlib import Path

import pandas as pd
import pytest
from measuring import KEYS, write_all

import cosim

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("keep_stations", [True, False])
def test_a_placement_and_its_answer_use_the_fit_of_the_measured_network(keep_stations):
    candidates = pd.DataFrame({"x_m": [-300, 0, 500], "y_m": [450, 200, 350], "carrier_ghz": 2.0})
    found = cosim.place(
        write_all(),
        stations=3 if keep_stations else 1,
        candidates=candidates,
        keep_stations=keep_stations,
        overrides=KEYS,
        schedulers=["noncoop"],
        jobs=1,
        out="out",
        report=False,
    )
    fit_notes = set(cosim.calibrate("sites.csv", "early.csv").info["notes"])
    assert fit_notes <= set(found.info["notes"])
    (answer,) = Path("out").glob("*.toml")
    again = cosim.run(answer)
    assert Path(again.scenario["radio"]["v2i"]["measured_sites"]) == Path("sites.csv").absolute()
    assert fit_notes <= set(again.info["notes"])
