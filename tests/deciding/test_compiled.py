"""Compiled code works whatever becomes of its cache on disk."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

PROGRAM = """
import resource, sys
from scheduler.compiled import compiled

@compiled
def twice(x):
    return 2 * x

@compiled
def twice_plus_one(x):
    return twice(x=x) + 1

if sys.argv[1] == "full":
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
print(twice_plus_one(3), twice_plus_one(x=4))
"""


@pytest.mark.parametrize("disk", ["writable", "full", "no folder"])
def test_a_cache_that_cannot_be_written_fails_nothing(disk):
    Path("program.py").write_text(PROGRAM)
    cache = Path("cache").resolve()
    if disk == "no folder":  # A file in each folder's place stops even the administrator.
        cache.touch()
        Path("__pycache__").touch()
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache), "XDG_CACHE_HOME": str(cache)}
    done = subprocess.run([sys.executable, "program.py", disk], env=environment, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("7 9\n", "")
    assert any(Path().rglob("*.nbc")) == (disk == "writable")
