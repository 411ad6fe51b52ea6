import compileall
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from cosim.processes.parallel import usable_cores

# The tests already fill every core, and BLAS threads that wait for one slow them several times over.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
pytest.register_assert_rewrite("helpers")

_COMMON = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", derandomize=True, max_examples=150, **_COMMON)
settings.register_profile("fuzz", max_examples=int(os.environ.get("FUZZ_EXAMPLES", "5000")), **_COMMON)
settings.load_profile("quick")


def pytest_sessionstart(session):
    """Compile what has changed, once. Where Python may not keep bytecode, every process of every test would."""
    if not hasattr(session.config, "workerinput"):
        for package in ("cosim", "scheduler"):
            compileall.compile_dir(Path(__file__).parents[1] / package, quiet=2)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """xdist's own count is that of the host, whatever a container's quota."""
    return usable_cores()


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
