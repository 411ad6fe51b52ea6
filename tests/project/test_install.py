"""Run by `make test-install`. COSIM_PYTHON names another Python to install into."""

import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from helpers import ROOT

pytestmark = pytest.mark.packaging


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_a_clean_install_runs_from_anywhere(source):
    target = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        subprocess.run([sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", ROOT], check=True)
        (target,) = Path().resolve().glob("*.whl")
    subprocess.run([os.environ.get("COSIM_PYTHON", sys.executable), "-m", "venv", "clean"], check=True)
    python = Path("clean/bin/python").absolute()
    subprocess.run([python, "-m", "pip", "install", "--quiet", target], check=True)
    environment = os.environ | {"SUMO_HOME": "/no/such/sumo"}
    table = subprocess.check_output([python, "-m", "cosim", "--scenario", "highway_2way"], env=environment, text=True)
    assert "proportional_fair" in table
    (report,) = Path("runs").glob("*/report.html")
    assert 100_000 < report.stat().st_size < 5_000_000
    for scenario in ("highway_corridor", "city_grid"):
        options = ["--scenario", scenario, "--set", "duration_s=16", "--out", scenario]
        subprocess.run([python, "-m", "cosim", *options], env=environment, check=True)
        pairs = pd.read_csv(Path(scenario, "pairs.csv"))
        assert set(pairs.query("realized_bits > 0").scheduler) == {"msrs", "lookahead"}
        assert Path(scenario, "report.html").exists()
