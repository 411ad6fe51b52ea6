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
    seconds: float
    processor_s: float
    """Of all its processes together."""
    gigabytes: float
    """The peak of the largest process. That counts the measuring process too, which must therefore stay small."""


def process(*command: object) -> Cost:
    started = time.perf_counter()
    with tempfile.TemporaryFile() as output:
        environment = sumo_environment() | {"PYTHONPATH": str(ROOT)}
        child = subprocess.Popen(list(map(str, command)), stdout=output, stderr=output, env=environment)
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
        if child.returncode:
            output.seek(0)
            sys.exit(f"{' '.join(child.args)} failed:\n{output.read().decode(errors='replace')}")
    return Cost(time.perf_counter() - started, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e9)


def cosim(*arguments: object, keys: Mapping[str, object] | None = None, report: bool = False) -> Cost:
    """The command, with some scenario keys set. Its results go to the folder `out`."""
    options = [word for key, value in (keys or {}).items() for word in ("--set", f"{key}={json.dumps(value)}")]
    options += ["--quiet", "--overwrite", "--out", "out", *["--no-report"] * (not report)]
    return process(sys.executable, "-m", "cosim", *arguments, *options)


def sumo(*arguments: object) -> Cost:
    return process(sumo_binary("sumo"), *arguments)


def script(name: str) -> dict:
    """Run one of this folder's modules in a process of its own, and return the figures that it leaves."""
    process(sys.executable, "-m", f"benchmarks.{name}")
    return json.loads(Path(f"{name}.json").read_text())


def in_turns(*works: Callable[[], Cost], turns: int = 3) -> list[Cost]:
    """The median cost of each. They take turns, since a machine's speed drifts."""
    rounds = [[work() for work in works] for _ in range(turns)]
    return [sorted(costs)[turns // 2] for costs in zip(*rounds, strict=True)]


def show(
    work: str, value: float, unit: str, detail: str = "", most: float | None = None, least: float | None = None
) -> None:
    target = f"at most {most:.3g}" if most is not None else f"at least {least:g}" if least is not None else ""
    is_met = (most is None or value <= most) and (least is None or value >= least)
    verdict = "" if not target else "met" if is_met else "MISSED"
    print(
        f"  {work:66} {value:8.{2 if abs(value) < 100 else 0}f} {unit:2}  {target:14} {verdict:6}  {detail}", flush=True
    )


def compare(work: str, one_s: float, other_s: float, most: float | None = None, least: float | None = None) -> None:
    show(work, one_s / other_s, "x", f"{one_s:.3g} s against {other_s:.3g} s", most, least)
