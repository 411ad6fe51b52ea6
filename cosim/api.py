"""The Python interface: one call for a run, one for a sweep, one to place stations, and one to open any again."""

import inspect
import os
import shlex
import sys
import tempfile
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.errors import InputError
from cosim.plugins.code import SchedulerSpecs, Spec, load_code
from cosim.plugins.workspace import OUR_FOLDERS
from cosim.results.folders import claim
from cosim.results.load import Run, load_run
from cosim.results.writer import open_run
from cosim.scenario.frames import as_files
from cosim.scenario.job import Source, prepare
from cosim.studies.place.load import Placement, load_placement
from cosim.studies.sweeps.execute import sweep_into
from cosim.studies.sweeps.grid import make_grid
from cosim.studies.sweeps.load import Study, keeping, load_study
from cosim.studies.sweeps.writer import Options


def run(
    scenario: Source | pd.DataFrame,
    *,
    overrides: Mapping[str, Any] | None = None,
    schedulers: SchedulerSpecs | None = None,
    predictor: Spec | None = None,
    v2i_loss: Spec | None = None,
    v2v_loss: Spec | None = None,
    controller: Spec | None = None,
    seed: int | None = None,
    out: Source | None = None,
    overwrite: bool = False,
    report: bool = True,
) -> Run:
    """Run some schedulers on one scenario's traffic, and return what each predicted and delivered.

    Parameters
    ----------
    scenario : name, path or DataFrame
        A bundled scenario, a TOML file, a SUMO configuration or a trace. A DataFrame is a trace.
    overrides : dict
        Dotted scenario keys and their values, such as `{"traffic.density_veh_per_km": 50}`.
    schedulers : list or dict
        Names, functions, classes and instances, or a dict from labels to those. By default the scenario's.
    predictor : name or function
        Turns GPS fixes into predicted tracks.
    v2i_loss, v2v_loss : function
        Your own path loss, from antenna positions `from_m` and `to_m` [..., xyz] to dB [...].
    controller : function, class or instance
        Called as `controller(traci, time_s)` after each of SUMO's steps. If it has `observe(outcomes)`, that gets
        each scheduler's `Outcome`, by name, after each cell's period.
    seed : int
        Drives everything random, SUMO included.
    out : path
        The folder for the results. Without it, nothing is kept on disk.
    overwrite : bool
        Whether cosim's own files from an earlier run in `out` may be replaced.
    report : bool
        Whether `out` also gets `report.html` and the figures.

    Raises
    ------
    InputError, RunError
        For bad input, and for a failure on the way.
    """
    with ExitStack() as stack:
        (source,), overrides = as_files([scenario], overrides or {}, stack)
        job = prepare(
            source,
            *load_code(
                overrides,
                seed,
                schedulers,
                predictor=predictor,
                v2i_loss=v2i_loss,
                v2v_loss=v2v_loss,
                controller=controller,
            ),
        )
        folder = stack.enter_context(output_folder(out, overwrite))
        with open_run(folder, job, python_command(), out is not None and report) as (simulator, writer):
            for period in simulator.until_end(simulator.stream()):
                writer.add(simulator.step(period))
        return finish_run(folder, out, report)


def sweep(
    scenario: Source | pd.DataFrame | Iterable[Source | pd.DataFrame],
    *,
    vary: Mapping[str, Iterable[Any]] | None = None,
    seeds: int = 5,
    overrides: Mapping[str, Any] | None = None,
    schedulers: SchedulerSpecs | None = None,
    predictor: Spec | None = None,
    v2i_loss: Spec | None = None,
    v2v_loss: Spec | None = None,
    controller: Spec | None = None,
    seed: int | None = None,
    compare_to: str | None = None,
    jobs: int | None = None,
    cluster: str | None = None,
    keep_runs: bool = False,
    out: Source | None = None,
    overwrite: bool = False,
    report: bool = True,
) -> Study:
    """Run every combination of some scenarios and values for several seeds, and return means with 95% intervals.

    Given its own folder as `out`, a sweep resumes. Runs that fail are warned of and listed in `info["failures"]`;
    the error is raised only if all fail. Arguments that are not listed here are those of `run`.

    Parameters
    ----------
    scenario : name, path or DataFrame, or a list of them
    vary : dict
        Dotted scenario keys, each with a list of values.
    seeds : int
        How many seeds, counting up from `seed`.
    compare_to : str
        The scheduler from which differences are taken, seed by seed. By default `msrs`, or else the first.
    jobs : int
        How many processes work at once. By default one for each core.
    cluster : str
        The address of a Dask scheduler to run on.
    keep_runs : bool
        Whether every run's tables are kept, for `Study.periods` and `Study.vehicles`.
    """
    sources: list[Any] = [scenario] if isinstance(scenario, str | os.PathLike | pd.DataFrame) else list(scenario)
    with ExitStack() as stack:
        sources, overrides = as_files(sources, overrides or {}, stack)
        fixed, code = load_code(
            overrides,
            seed,
            schedulers,
            predictor=predictor,
            v2i_loss=v2i_loss,
            v2v_loss=v2v_loss,
            controller=controller,
        )
        grid = make_grid(sources, vary or {}, seeds, compare_to, fixed, code)
        scratch = tempfile.TemporaryDirectory(prefix="cosim-") if keep_runs and out is None else None
        folder = stack.enter_context(output_folder(scratch.name if scratch else out, overwrite, resumes="sweep.json"))
        sweep_into(
            folder, grid, python_command(), Options(jobs, cluster, overwrite, out is not None and report, keep_runs)
        )
        study = load_study(folder)
        _report(folder, out is not None and report)
    _warn([*study.info["warnings"], *study.info["failures"]])
    study = replace(study, folder=None if out is None else Path(out).expanduser())
    return keeping(study, scratch) if scratch else study


def place(
    scenario: Source | pd.DataFrame,
    *,
    target: float = 95.0,
    stations: int | None = None,
    candidates: Source | pd.DataFrame | None = None,
    keep_stations: bool = False,
    overrides: Mapping[str, Any] | None = None,
    schedulers: SchedulerSpecs | None = None,
    predictor: Spec | None = None,
    v2i_loss: Spec | None = None,
    v2v_loss: Spec | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    cluster: str | None = None,
    out: Source | None = None,
    overwrite: bool = False,
    report: bool = True,
) -> Placement:
    """Find the fewest stations with which each scheduler serves the trips, and their sites.

    Given its own folder as `out`, it resumes. Arguments that are not listed here are those of `run` and `sweep`.

    Parameters
    ----------
    target : float
        The share of trips, in per cent, that must be satisfied or complete their download.
    stations : int
        Find the best so many sites instead. Stations that are kept count too.
    candidates : path or DataFrame
        The possible sites: a table of x and y or of lon and lat, or SUMO's points of interest.
    keep_stations : bool
        Whether the scenario's own stations stay.
    """
    from cosim.studies.place.execute import place_into  # Loads Numba, which is slow.
    from cosim.studies.place.question import ask

    with ExitStack() as stack:
        (source,), overrides = as_files([scenario], overrides or {}, stack)
        (sites,), _ = as_files([candidates], {}, stack)
        code = load_code(overrides, seed, schedulers, predictor=predictor, v2i_loss=v2i_loss, v2v_loss=v2v_loss)
        question = ask(prepare(source, *code), target, stations, sites and Path(sites), keep_stations)
        folder = stack.enter_context(output_folder(out, overwrite, resumes="place.json"))
        place_into(folder, question, python_command(), Options(jobs, cluster, overwrite, out is not None and report))
        found = load_placement(folder)
        _report(folder, out is not None and report)
    _warn(found.info["warnings"])
    return replace(found, folder=None if out is None else Path(out).expanduser())


def load(folder: Source) -> Run | Study | Placement:
    """Open the folder of a run, a sweep or a placement, even one that was interrupted, killed or is still going."""
    path = Path(folder).expanduser()
    if (path / "run.json").is_file():
        return load_run(path)
    if (path / "sweep.json").is_file():
        return load_study(path)
    if (path / "place.json").is_file():
        return load_placement(path)
    if (path / "paper.json").is_file():
        raise InputError(f"{path} holds the paper's study. Read its claims.csv and drops.csv with pandas.")
    raise InputError(f"{path} has no run.json or sweep.json. Name the folder that a run or a sweep wrote.")


@contextmanager
def output_folder(out: Source | None, overwrite: bool, resumes: str | None = None) -> Iterator[Path]:
    """The claimed folder as an absolute path: `out`, or else a temporary one."""
    if out is None:
        with tempfile.TemporaryDirectory(prefix="cosim-") as scratch:
            yield Path(scratch)
    else:
        with claim(folder := Path(out).expanduser().absolute(), overwrite, resumes):
            yield folder


def finish_run(folder: Path, out: Source | None, report: bool) -> Run:
    """Load a run that has just ended, draw its report and pass on its warnings."""
    result = load_run(folder)
    _report(folder, out is not None and report)
    _warn(result.info["warnings"])
    return replace(result, folder=None if out is None else Path(out).expanduser())


def python_command() -> str:
    return shlex.join(["python", *sys.orig_argv[1:]])


def _report(folder: Path, wanted: bool) -> None:
    if wanted:
        from cosim.report.build import build_report  # Loads Matplotlib, which is slow.

        _warn(build_report(folder).warnings)


def _warn(messages: Iterable[str]) -> None:
    """As Python warnings, attributed to the first caller outside cosim."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_code.co_filename.startswith(OUR_FOLDERS):
        level, frame = level + 1, frame.f_back
    for message in messages:
        warnings.warn(message, stacklevel=level)
