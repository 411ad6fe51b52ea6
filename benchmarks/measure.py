"""Timing whole processes, and printing a figure beside its target."""

import io
import os
import subprocess
import sys
import tarfile
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

from cosim.sumo_install import sumo_binary, sumo_environment

ROOT = Path(__file__).parents[1]
RELEASE_1_0 = "8d30402"


class Cost(NamedTuple):
    seconds: float
    processor_s: float = 0.0
    megabytes: float = 0.0
    """The peak of the largest process."""


@cache
def release_1_0() -> Path:
    """A folder with that release's source, from the project's history."""
    archive = subprocess.run(["git", "-C", ROOT, "archive", RELEASE_1_0], capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder := Path("release-1.0").absolute(), filter="data")
    subprocess.run([sys.executable, "-m", "compileall", "-q", folder], check=True)
    return folder


def process(*command: object, cores: int | None = None, old: bool = False) -> Cost:
    """With `old`, Python finds release 1.0 before this cosim."""

    def confine() -> None:
        if cores:
            os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])

    environment = sumo_environment() | {"PYTHONPATH": str(release_1_0() if old else ROOT)}
    started = time.perf_counter()
    child = subprocess.Popen(
        list(map(str, command)),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=environment,
        preexec_fn=confine,
    )
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        raise subprocess.CalledProcessError(child.returncode, child.args)
    return Cost(time.perf_counter() - started, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def cosim(*arguments: object, report: bool = False, cores: int | None = None, old: bool = False) -> Cost:
    """Its results go to the folder `out`, or `old` for release 1.0."""
    options = ["--quiet", "--overwrite", "--out", "old" if old else "out", *["--no-report"] * (not report)]
    return process(sys.executable, "-m", "cosim", *arguments, *options, cores=cores, old=old)


def sumo(*arguments: object, program: str = "sumo") -> Cost:
    return process(sumo_binary(program), *arguments)


def in_turns(*works: Callable[[], Cost], turns: int = 3) -> list[Cost]:
    """The median cost of each. They take turns, since a machine's speed drifts."""
    rounds = [[work() for work in works] for _ in range(turns)]
    return [sorted(costs)[turns // 2] for costs in zip(*rounds, strict=True)]


def show(
    work: str, value: float, unit: str, detail: str = "", most: float | None = None, least: float | None = None
) -> None:
    met = value <= most if most is not None else value >= (least or 0)
    target = f"at most {most:g}" if most is not None else f"at least {least:g}"
    print(f"{work:66} {value:7.2f} {unit:2}  {target:13} {'met' if met else 'MISSED':6}  {detail}", flush=True)


def compare(work: str, one_s: float, other_s: float, most: float | None = None, least: float | None = None) -> None:
    times = (f"{seconds:.2f} s" if seconds > 0.2 else f"{1000 * seconds:.2f} ms" for seconds in (one_s, other_s))
    show(work, one_s / other_s, "x", " against ".join(times), most, least)
