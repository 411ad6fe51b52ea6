"""Timing whole processes, and printing a figure beside its target."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

from cosim.sumo_install import sumo_binary, sumo_environment

ROOT = Path(__file__).parents[1]


class Skipped(Exception):
    """A benchmark needs something that this machine lacks."""


class Cost(NamedTuple):
    """What one command took."""

    seconds: float
    """By the wall clock."""
    processor_s: float
    """Of all its processes together."""
    gigabytes: float
    """The peak of the largest process. That counts the measuring process too, which must therefore stay small."""


def process(*command: object) -> Cost:
    """Run a command to its end, and measure it. If it fails, exit with its output."""
    started = time.perf_counter()
    with tempfile.TemporaryFile() as output:
        environment = sumo_environment() | {"PYTHONPATH": str(ROOT)}
        child = subprocess.Popen(list(map(str, command)), stdout=output, stderr=output, env=environment)
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
        if child.returncode:
            output.seek(0)
            sys.exit(f"{' '.join(child.args)} failed:\n{output.read().decode(errors='replace')}")
    return Cost(
        seconds=time.perf_counter() - started,
        processor_s=usage.ru_utime + usage.ru_stime,
        gigabytes=usage.ru_maxrss * 1024 / 1e9,  # Linux counts in kibibytes.
    )


def cosim(*arguments: object, keys: Mapping[str, object] | None = None, report: bool = False) -> Cost:
    """Run and measure `python -m cosim`. Its results go to the folder `out`.

    Parameters
    ----------
    arguments
        The words of its command line.
    keys : dict, optional
        Scenario keys and their values, for `--set`.
    report : bool
        Whether it also draws its report.
    """
    options = []
    for key, value in (keys or {}).items():
        options += ["--set", f"{key}={json.dumps(value)}"]
    options += ["--quiet", "--overwrite", "--out", "out"]
    if not report:
        options.append("--no-report")
    return process(sys.executable, "-m", "cosim", *arguments, *options)


def sumo(*arguments: object) -> Cost:
    """Run and measure plain SUMO, with these words on its command line."""
    return process(sumo_binary("sumo"), *arguments)


def script(name: str) -> dict:
    """Run one of this folder's modules in a process of its own, and return the figures that it leaves."""
    process(sys.executable, "-m", f"benchmarks.{name}")
    return json.loads(Path(f"{name}.json").read_text())


def in_turns(*works: Callable[[], Cost], turns: int = 3) -> list[Cost]:
    """For each work, the cost of its run with the median wall time. They take turns, since a machine's speed drifts."""
    costs_of_works: list[list[Cost]] = [[] for _ in works]
    for _ in range(turns):
        for work, costs in zip(works, costs_of_works, strict=True):
            costs.append(work())
    return [sorted(costs)[turns // 2] for costs in costs_of_works]


def show(
    work: str, value: float, unit: str, detail: str = "", most: float | None = None, least: float | None = None
) -> None:
    """Print a figure on one line, with its target and whether it meets it.

    Parameters
    ----------
    work : str
        What was measured.
    value, unit : float, str
    detail : str
        It goes at the line's end.
    most, least : float, optional
        The target, as an upper or a lower limit. Give at most one.
    """
    target = ""
    verdict = ""
    if most is not None:
        target = f"at most {most:.3g}"
        verdict = "met" if value <= most else "MISSED"
    elif least is not None:
        target = f"at least {least:g}"
        verdict = "met" if value >= least else "MISSED"
    decimals = 2 if abs(value) < 100 else 0
    print(f"  {work:66} {value:8.{decimals}f} {unit:2}  {target:14} {verdict:6}  {detail}", flush=True)


def compare(work: str, one_s: float, other_s: float, most: float | None = None, least: float | None = None) -> None:
    """Print the ratio of one time to another, as `show` does. The target is for that ratio."""
    show(work, one_s / other_s, "x", f"{one_s:.3g} s against {other_s:.3g} s", most=most, least=least)
