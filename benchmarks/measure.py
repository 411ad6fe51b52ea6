"""Timing whole processes, and printing a figure beside its target."""

import os
import subprocess
import sys
import time
from typing import NamedTuple

from cosim.system.sumo_install import sumo_binary, sumo_environment


class Cost(NamedTuple):
    seconds: float
    megabytes: float
    """The peak of the largest process."""


def process(*command: object, cores: int | None = None) -> Cost:
    def confine() -> None:
        if cores:
            os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])

    started = time.perf_counter()
    child = subprocess.Popen(
        list(map(str, command)),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=sumo_environment(),
        preexec_fn=confine,
    )
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        raise subprocess.CalledProcessError(child.returncode, child.args)
    return Cost(time.perf_counter() - started, usage.ru_maxrss / 1024)


def cosim(*arguments: object, out: str = "out", cores: int | None = None) -> Cost:
    return process(
        sys.executable, "-m", "cosim", *arguments, "--no-report", "--quiet", "--overwrite", "--out", out, cores=cores
    )


def sumo(*arguments: object, program: str = "sumo") -> Cost:
    return process(sumo_binary(program), *arguments)


def show(
    work: str, value: float, unit: str, detail: str = "", most: float | None = None, least: float | None = None
) -> None:
    met = value <= most if most is not None else value >= (least or 0)
    target = f"at most {most:g}" if most is not None else f"at least {least:g}"
    print(f"{work:58} {value:7.2f} {unit:2}  {target:13} {'met' if met else 'MISSED':6}  {detail}", flush=True)
