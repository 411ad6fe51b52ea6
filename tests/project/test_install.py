"""Run by `make test-install`. COSIM_PYTHON names another Python to install into."""

import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from helpers import ROOT

pytestmark = pytest.mark.packaging

SHORT = ("--set", "duration_s=16")


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_a_clean_install_runs_from_anywhere(source):
    target = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        subprocess.run([sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", ROOT], check=True)
        (target,) = Path().resolve().glob("*.whl")
    subprocess.run([os.environ.get("COSIM_PYTHON", sys.executable), "-m", "venv", "clean"], check=True)
    python = Path("clean/bin/python").absolute()
    subprocess.run([python, "-m", "pip", "install", "--quiet", target], check=True)

    def cosim(*arguments):
        environment = os.environ | {"SUMO_HOME": "/no/such/sumo"}
        return subprocess.check_output([python, "-m", "cosim", *arguments], env=environment, text=True)

    assert "proportional_fair" in cosim("--scenario", "highway_2way", *SHORT)
    (report,) = Path("runs").glob("*/report.html")
    assert 100_000 < report.stat().st_size < 5_000_000

    cosim("--scenario", "city_shuttle", *SHORT, "--out", "shuttle")
    shuttles = pd.read_csv("shuttle/vehicles.csv").query("`class` == 'shuttle'")
    assert set(shuttles.query("realized_bits > 0").scheduler) == {"noncoop", "reactive"}
    assert Path("shuttle/report.html").exists()

    # Counts are fitted by one of SUMO's Python tools, and lookahead is compiled. Both must work as installed.
    town = ["cosim:town/town.osm", "--sites", "cosim:town/sites.csv", "--counts", "cosim:town/counts.csv"]
    cosim("import", *town, "--out", "town")
    cosim("--scenario", "town/scenario.toml", *SHORT, "--schedulers", "lookahead", "--no-report", "--out", "in_town")
    assert pd.read_csv("in_town/summary.csv").set_index("scheduler").realized_bits["lookahead"] > 0
