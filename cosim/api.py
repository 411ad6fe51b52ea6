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
from cosim.studies.calibrate.load import Calibration, load_calibration
from cosim.studies.place.load import Placement, load_placement
from cosim.studies.sweeps.execute import sweep_into
from cosim.studies.sweeps.grid import make_grid
from cosim.studies.sweeps.load import Study, keeping, load_study
from cosim.studies.sweeps.options import Options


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

    Once a period, each scheduler is shown where the vehicles are predicted to go, and decides who is served and who
    relays. That decision is then valued on the true tracks and the true channel, which gives its *realized* bits.

    Parameters
    ----------
    scenario : str, path or DataFrame
        The name of a bundled scenario (`python -m cosim list` shows them), a TOML file, a SUMO configuration or a
        trace file. A DataFrame is a trace, with columns such as `time` [s], `id`, `x` [m] and `y` [m]. Your own
        traffic needs a station: set `cell.stations_m` in `overrides`.
    overrides : dict, optional
        Dotted scenario keys and their values, such as `{"duration_s": 80, "cell.stations_m": [[0, -27]]}`. A key's
        name ends with its unit. docs/scenario-keys.md lists them all.
    schedulers : list or dict, optional
        Built-in names such as "msrs", texts such as "FILE.py:NAME", functions, classes and instances. A dict maps
        your own labels to those. A scheduler is called with a `scheduler.Problem`, and returns a `scheduler.Schedule`
        or a `scheduler.Plan`. One that is marked `@scheduler.network_wide` is called with a `scheduler.Network`, and
        returns `scheduler.Transmissions`. By default, the scenario's own schedulers run.
    predictor : str or function, optional
        A built-in name, or `predictor(fixes, times_s)`, which turns GPS fixes into tracks [vehicle, time, xy] in m.
    v2i_loss, v2v_loss : function, optional
        Your own path loss from a station, and between vehicles. `loss(from_m, to_m)` takes antenna positions
        [..., xyz] in m, and returns dB [...].
    controller : function, class or instance, optional
        Steers the traffic. It is called as `controller(traci, time_s)` after each of SUMO's steps. If it has
        `observe(outcomes)`, that gets each scheduler's `scheduler.Outcome`, by label, after each cell's period.
    seed : int, optional
        Drives everything random, SUMO included. By default the scenario's.
    out : path, optional
        The folder for the results. Without it, nothing is kept on disk.
    overwrite : bool, default False
        Whether cosim's own files from an earlier run in `out` may be replaced.
    report : bool, default True
        Whether `out` also gets `report.html` and the figures.

    Returns
    -------
    Run
        Its DataFrame `summary` has a row for each scheduler, with `realized_mbps`, `gain_pct` over no relaying, and
        more. `classes` has the main figures for each class of demand. `periods`, `vehicles`, `pairs` and `trips` have
        the details, and docs/results.md explains every column.
        `scenario` has the resolved keys, and `info` the status, versions and warnings.

    Raises
    ------
    InputError
        If the input is bad. The message says how to mend it.
    RunError
        If SUMO or your own code fails on the way. The finished periods stay in `out`.

    Warns
    -----
    UserWarning
        For anything that makes the figures doubtful, such as a cell that was mostly empty.

    Examples
    --------
    >>> run = cosim.run("highway_sparse", overrides={"duration_s": 16}, schedulers=["noncoop", "msrs"])
    >>> gains_pct = run.summary.set_index("scheduler")["gain_pct"]
    """
    with_report = report and out is not None
    with ExitStack() as stack:
        (source,), overrides = as_files([scenario], overrides or {}, stack)
        keys, code = load_code(
            overrides=overrides,
            seed=seed,
            schedulers=schedulers,
            predictor=predictor,
            v2i_loss=v2i_loss,
            v2v_loss=v2v_loss,
            controller=controller,
        )
        job = prepare(source, keys, code)
        folder = stack.enter_context(output_folder(out, overwrite))
        with open_run(folder, job, python_command(), with_report) as (simulator, writer):
            for period in simulator.until_end(simulator.stream()):
                writer.add(simulator.step(period))
        return finish_run(folder, out, with_report)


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

    Each run gives what `run` would give alone. The runs go to other processes, and a script needs no `__main__` guard.

    Parameters
    ----------
    scenario : str, path or DataFrame, or a list of them
        Each is a bundled name, a TOML file, a SUMO configuration or a trace, as for `run`.
    vary : dict, optional
        Dotted scenario keys, each with a list of values, such as `{"traffic.density_veh_per_km": [20, 100]}`.
    seeds : int, default 5
        How many seeds each combination gets. An interval needs at least two.
    overrides : dict, optional
        Dotted scenario keys with the values that all runs share.
    schedulers : list or dict, optional
        Names, functions, classes and instances, as for `run`. An instance is copied for each run.
    predictor, v2i_loss, v2v_loss, controller : optional
        Your own code, as for `run`.
    seed : int, optional
        The first seed. The others count up from it. By default the scenario's.
    compare_to : str, optional
        The label of the scheduler from which differences are taken, seed by seed. By default `msrs`, or else the first.
    jobs : int, optional
        How many processes work at once. By default one for each core.
    cluster : str, optional
        The address of a Dask scheduler to run on, in place of this machine.
    keep_runs : bool, default False
        Whether every run's tables are kept, for `Study.periods` and `Study.vehicles`.
    out : path, optional
        The folder for the results. Given its own folder again, a sweep resumes, and reuses the runs that it finds
        there. Without it, nothing is kept on disk.
    overwrite : bool, default False
        Whether to start afresh, and replace cosim's own files in `out`.
    report : bool, default True
        Whether `out` also gets `report.html` and the figures.

    Returns
    -------
    Study
        Its DataFrame `summary` has a row for each combination and scheduler. A column such as `gain_pct` is the mean
        over seeds, and `gain_pct_low` and `gain_pct_high` are the ends of its interval. `runs` has each seed's values,
        `differences` the paired differences from `compare_to`, and `timings` the decision times.

    Raises
    ------
    InputError
        If the input is bad.
    RunError
        If all runs fail. If only some do, each gives a warning, and is listed in `info["failures"]`.

    Examples
    --------
    >>> study = cosim.sweep("highway_sparse", vary={"period_s": [2, 8]}, seeds=3)
    >>> gains = study.summary[["period_s", "scheduler", "gain_pct", "gain_pct_low", "gain_pct_high"]]
    """
    is_one_scenario = isinstance(scenario, str | os.PathLike | pd.DataFrame)
    scenarios: Any = [scenario] if is_one_scenario else scenario
    with_report = report and out is not None
    with ExitStack() as stack:
        sources, overrides = as_files(list(scenarios), overrides or {}, stack)
        fixed_keys, code = load_code(
            overrides=overrides,
            seed=seed,
            schedulers=schedulers,
            predictor=predictor,
            v2i_loss=v2i_loss,
            v2v_loss=v2v_loss,
            controller=controller,
        )
        grid = make_grid(sources, vary or {}, seeds, compare_to, fixed_keys, code)
        options = Options(jobs=jobs, cluster=cluster, overwrite=overwrite, with_report=with_report, keep_runs=keep_runs)

        # Kept runs are read only when they are asked for, so their folder must outlive this call.
        scratch = None
        if keep_runs and out is None:
            scratch = tempfile.TemporaryDirectory(prefix="cosim-")
        destination = scratch.name if scratch else out
        folder = stack.enter_context(output_folder(destination, overwrite, resumes="sweep.json"))
        sweep_into(folder, grid, python_command(), options)
        study = load_study(folder)
        if with_report:
            draw_report(folder)
    warn([*study.info["warnings"], *study.info["failures"]])
    study = replace(study, folder=folder_as_given(out))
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

    A quick estimate proposes layouts, and full runs judge them. So every figure is from a full run, but a layout with
    fewer stations may exist. docs/place.md describes the search.

    Parameters
    ----------
    scenario : str, path or DataFrame
        The road and its traffic, as for `run`. It needs no station. It needs a demand, `demand.rate_mbps` for a stream
        or `demand.download_mb` for a download, unless `stations` is given.
    target : float, default 95
        The share of trips, in per cent, that must be satisfied or complete their download. It holds for each class
        of demand that has a stream or a download.
    stations : int, optional
        Find the best sites for this many stations, and not the fewest stations. Those that are kept count too.
    candidates : path or DataFrame, optional
        The possible sites: a table with the columns `x` and `y` [m] or `lon` and `lat` [degrees], or a file of SUMO's
        points of interest. By default, sites are spread along the roads.
    keep_stations : bool, default False
        Whether the scenario's own stations stay, so that the search only adds to them.
    overrides : dict, optional
        Dotted scenario keys and their values, such as `{"demand.rate_mbps": 1}`.
    schedulers : list or dict, optional
        Names, functions, classes and instances, as for `run`. Each gets an answer of its own.
    predictor, v2i_loss, v2v_loss : optional
        Your own code, as for `run`.
    seed : int, optional
        The seed of the traffic on which the sites are chosen. They are judged on another, if the traffic has one.
    jobs : int, optional
        How many processes work at once. By default one for each core.
    cluster : str, optional
        The address of a Dask scheduler to run on, in place of this machine.
    out : path, optional
        The folder for the results, which include a scenario file for each answer. Given its own folder again, the
        search resumes. Without it, nothing is kept on disk.
    overwrite : bool, default False
        Whether to start afresh, and replace cosim's own files in `out`.
    report : bool, default True
        Whether `out` also gets `report.html` and the figures.

    Returns
    -------
    Placement
        Printing it gives the answer in words. Its DataFrame `layouts` has a row for each full run, `classes` the
        same by class, `stations` the sites of the best layout of each size, and `failures` the places where trips fail.

    Raises
    ------
    InputError
        If the input is bad.
    RunError
        If a run fails. A target that no layout reaches is no error: see the column `meets_target` of `layouts`.

    Examples
    --------
    >>> found = cosim.place("my.sumocfg", overrides={"demand.rate_mbps": 1}, schedulers=["reactive"])
    >>> print(found)
    """
    from cosim.studies.place.execute import place_into  # Loads Numba, which is slow.
    from cosim.studies.place.question import ask

    with_report = report and out is not None
    with ExitStack() as stack:
        (source,), overrides = as_files([scenario], overrides or {}, stack)
        (candidates_file,), _ = as_files([candidates], {}, stack)
        keys, code = load_code(
            overrides=overrides,
            seed=seed,
            schedulers=schedulers,
            predictor=predictor,
            v2i_loss=v2i_loss,
            v2v_loss=v2v_loss,
        )
        job = prepare(source, keys, code)
        candidates_path = Path(candidates_file) if candidates_file else None
        question = ask(job, target, stations, candidates_path, keep_stations)
        options = Options(jobs=jobs, cluster=cluster, overwrite=overwrite, with_report=with_report)
        folder = stack.enter_context(output_folder(out, overwrite, resumes="place.json"))
        place_into(folder, question, python_command(), options)
        placement = load_placement(folder)
        if with_report:
            draw_report(folder)
    warn(placement.info["warnings"])
    return replace(placement, folder=folder_as_given(out))


def load(folder: Source) -> Run | Study | Placement | Calibration:
    """Open the folder of a run, a sweep, a placement or a calibration, even one that was stopped or is still going.

    Parameters
    ----------
    folder : str or path
        A folder that cosim wrote, from Python or from the command line. It may be from any earlier release.

    Returns
    -------
    Run, Study, Placement or Calibration
        What `run`, `sweep`, `place` or `calibrate` returns, for all that had finished. Its `info["status"]` is
        "complete", "interrupted", "failed" or "running". A folder whose process was killed still says "running".

    Raises
    ------
    InputError
        If the folder holds none of these, or if its files are damaged.

    Examples
    --------
    >>> summary = cosim.load("runs/first").summary
    """
    path = Path(folder).expanduser()
    if (path / "run.json").is_file():
        return load_run(path)
    if (path / "sweep.json").is_file():
        return load_study(path)
    if (path / "place.json").is_file():
        return load_placement(path)
    if (path / "calibrate.json").is_file():
        return load_calibration(path)
    if (path / "paper.json").is_file():
        raise InputError(f"{path} holds the paper's study. Read its claims.csv and drops.csv with pandas.")
    raise InputError(f"{path} has no run.json or sweep.json. Name the folder that a run or a sweep wrote.")


@contextmanager
def output_folder(out: Source | None, overwrite: bool, resumes: str | None = None) -> Iterator[Path]:
    """Claim the folder for the results, and yield its absolute path.

    Parameters
    ----------
    out : path or None
        With None, the folder is a temporary one, which is removed afterwards.
    overwrite : bool
        Whether earlier results in it may be replaced.
    resumes : str, optional
        The manifest of a study that may be resumed in this folder, such as "sweep.json".
    """
    if out is None:
        with tempfile.TemporaryDirectory(prefix="cosim-") as scratch:
            yield Path(scratch)
    else:
        folder = Path(out).expanduser().absolute()
        with claim(folder, overwrite, resumes):
            yield folder


def finish_run(folder: Path, out: Source | None, with_report: bool) -> Run:
    """Load the run that has just ended in `folder`, draw its report and pass on its warnings.

    `out` is the folder as the user named it, or None if it is a temporary one.
    """
    result = load_run(folder)
    if with_report:
        draw_report(folder)
    warn(result.info["warnings"])
    return replace(result, folder=folder_as_given(out))


def python_command() -> str:
    """The command that started this Python, which is stored with the results."""
    return shlex.join(["python", *sys.orig_argv[1:]])


def folder_as_given(out: Source | None) -> Path | None:
    """The folder as the user named it, or None if it was a temporary one."""
    return None if out is None else Path(out).expanduser()


def draw_report(folder: Path) -> None:
    """Draw the folder's page and figures, and pass on any warnings about them."""
    from cosim.report.build import build_report  # Loads Matplotlib, which is slow.

    warn(build_report(folder).warnings)


def warn(messages: Iterable[str]) -> None:
    """Issue Python warnings, attributed to the first caller outside cosim."""
    level = 1
    frame = inspect.currentframe()
    while frame and frame.f_code.co_filename.startswith(OUR_FOLDERS):
        level += 1
        frame = frame.f_back
    for message in messages:
        warnings.warn(message, stacklevel=level)
