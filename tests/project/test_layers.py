import subprocess
import sys
from pathlib import Path

from helpers import ROOT


def test_imports_run_one_way():
    """The layers are listed in pyproject.toml."""
    command = [Path(sys.executable).with_name("lint-imports"), "--no-cache"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout
