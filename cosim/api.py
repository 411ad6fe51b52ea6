"""The Python interface. What is slow to load is imported on first use, so that the command line starts at once."""

from __future__ import annotations

import os
import shlex
import sys
import tempfile
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cosim.system.name_clash import refuse_shadowing

if TYPE_CHECKING:
    from cosim.results.load import Run, Study
    from cosim.scenario.job import Source
    from cosim.scenario.user_code import SchedulerSpecs, Spec


def run(
    scenario: Source,
    *,
    overrides: Mapping[str, Any] | None = None,
    schedulers: SchedulerSpecs | None = None,
    predictor: Spec | None = None,
    seed: int | None = None,
    out: Source | None = None,
    overwrite: bool = False,
    report: bool = True,
) -> Run:
    """Run a bundled scenario, a TOML file, a SUMO configuration or a trace.

    `overrides` maps dotted scenario keys to values. `schedulers` lists names, functions, classes and instances,
    or maps labels to them. Nothing is kept on disk without `out`, and with it `report` adds `report.html`.
    Raises InputError for bad input and RunError for a failure on the way.
    """
    refuse_shadowing()
    from cosim.results.folders import claim
    from cosim.results.load import load_run
    from cosim.results.single import run_into
    from cosim.scenario.job import prepare, with_code

    job = prepare(scenario, *with_code(overrides, schedulers, predictor, seed))
    with _folder(out) as folder, claim(folder, overwrite):
        run_into(folder, job, _command())
        result = load_run(folder)
        _report(folder, out is not None and report)
    _warn(result.info["warnings"])
    return replace(result, folder=None if out is None else folder)


def sweep(
    scenario: Source | Iterable[Source],
    *,
    vary: Mapping[str, Iterable[Any]] | None = None,
    seeds: int = 5,
    overrides: Mapping[str, Any] | None = None,
    schedulers: SchedulerSpecs | None = None,
    predictor: Spec | None = None,
    seed: int | None = None,
    compare_to: str | None = None,
    jobs: int | None = None,
    cluster: str | None = None,
    out: Source | None = None,
    overwrite: bool = False,
    report: bool = True,
) -> Study:
    """Run every combination of the scenarios and the values in `vary`, for `seeds` seeds from `seed` up.

    The other arguments are those of `run`, and of `python -m cosim sweep`. Given its own folder, a sweep resumes.
    Runs that fail are warned of and listed in `info["failures"]`; only if all fail is the error raised.
    """
    refuse_shadowing()
    from cosim.results.folders import claim
    from cosim.results.load import load_study
    from cosim.scenario.job import with_code
    from cosim.sweeps.execute import sweep_into
    from cosim.sweeps.grid import plan_sweep

    sources = [scenario] if isinstance(scenario, str | os.PathLike) else list(scenario)
    plan = plan_sweep(sources, vary or {}, seeds, compare_to, *with_code(overrides, schedulers, predictor, seed))
    with _folder(out) as folder, claim(folder, overwrite, resumes="sweep.json"):
        sweep_into(folder, plan, _command(), jobs, cluster, overwrite)
        result = load_study(folder)
        _report(folder, out is not None and report)
    _warn([*result.info["warnings"], *result.info["failures"]])
    return replace(result, folder=None if out is None else folder)


def load(folder: Source) -> Run | Study:
    """Open the folder of a run or a sweep, even one that was interrupted, killed or is still going."""
    refuse_shadowing()
    from cosim.results import load as stored

    return stored.load(Path(folder).expanduser())


@contextmanager
def _folder(out: Source | None) -> Iterator[Path]:
    if out is not None:
        yield Path(out).expanduser()
        return
    with tempfile.TemporaryDirectory(prefix="cosim-") as scratch:
        yield Path(scratch)


def _command() -> str:
    return shlex.join(["python", *sys.orig_argv[1:]])


def _report(folder: Path, wanted: bool) -> None:
    if wanted:
        from cosim.report.build import build_report

        build_report(folder)


def _warn(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, stacklevel=3)
