"""Runs the command line in a fork of a process that has its libraries loaded, which saves two seconds a call."""

import multiprocessing
import os
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

_SERVER = multiprocessing.get_context("forkserver")
# Only libraries are loaded beforehand, so cosim's own modules start afresh in each call.
_LIBRARIES = [
    "bs4",
    "jinja2",
    "loky",
    "matplotlib.backends.backend_pdf",
    "matplotlib.figure",
    "numba",
    "pandas",
    "pydantic.main",
    "pyproj",
    "rich.table",
    "scipy.optimize",
    "scipy.spatial",
    "scipy.stats",
    "shapely",
    "typer",
]
_SERVER.set_forkserver_preload([__name__, *_LIBRARIES])


def _main(arguments, folder, environment, outputs):
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    for number, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND), number)
    multiprocessing.set_start_method(None, force=True)
    sys.path.insert(0, folder)
    sys.argv = ["cosim", *arguments]
    runpy.run_module("cosim", run_name="__main__")


def run(arguments, timeout_s):
    with tempfile.TemporaryDirectory() as folder:
        outputs = [Path(folder, name) for name in ("stdout", "stderr")]
        process = _SERVER.Process(target=_main, args=(arguments, os.getcwd(), dict(os.environ), outputs))
        process.start()
        process.join(timeout_s)
        process.kill()
        process.join()
        return subprocess.CompletedProcess(arguments, process.exitcode, *(path.read_text() for path in outputs))
