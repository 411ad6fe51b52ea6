"""The commands. Each imports what it needs when it runs, so that `--help` is instant."""

import shlex
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cosim.cli import options as opt
from cosim.cli import show
from cosim.cli.terminal import progress_bar, say
from cosim.errors import InputError, RunError, describe
from cosim.system.name_clash import refuse_shadowing
from cosim.system.progress import Progress
from cosim.system.signals import raise_if_stopped, stop_requested

if TYPE_CHECKING:
    from cosim.results.runner import Runner
    from cosim.scenario.job import Job
    from cosim.scenario.user_code import Code

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)


@app.callback(invoke_without_command=True)
def run(
    context: typer.Context,
    scenario: opt.Scenario = None,
    settings: opt.Set = None,
    schedulers: opt.Schedulers = None,
    station: opt.Station = None,
    predictor: opt.Predictor = None,
    v2i_loss: opt.V2ILoss = None,
    v2v_loss: opt.V2VLoss = None,
    controller: opt.Controller = None,
    seed: opt.Seed = None,
    out: opt.Out = None,
    overwrite: opt.Overwrite = False,
    no_report: opt.NoReport = False,
    gui: opt.Gui = False,
    quiet: opt.Quiet = False,
    debug: opt.Debug = False,
) -> None:
    """Compare relay schedulers on vehicle traffic, predicted against realized.

    Start with: python -m cosim --scenario highway_2way
    """
    with _exit_status(debug):
        if command := context.invoked_subcommand:
            if any(value not in (None, (), []) and value is not False for value in context.params.values()):
                raise InputError(f"options go after the command: python -m cosim {command} --option ...")
            return
        job = _job(context)
        with _output(out, job.name, overwrite, no_report) as folder:
            with progress_bar(quiet) as progress:
                runner = _run_job(folder, job, not no_report, gui, progress)
            show.run(runner)


@app.command("list")
def catalogue() -> None:
    """Show the bundled scenarios, schedulers and models."""
    with _exit_status(debug=False):
        show.catalogue()


@app.command()
def check(
    context: typer.Context,
    scenario: opt.Scenario = None,
    settings: opt.Set = None,
    schedulers: opt.Schedulers = None,
    station: opt.Station = None,
    predictor: opt.Predictor = None,
    v2i_loss: opt.V2ILoss = None,
    v2v_loss: opt.V2VLoss = None,
    controller: opt.Controller = None,
    seed: opt.Seed = None,
    out: opt.Out = None,
    overwrite: opt.Overwrite = False,
    no_report: opt.NoReport = False,
    gui: opt.Gui = False,
    quiet: opt.Quiet = False,
    debug: opt.Debug = False,
) -> None:
    """Validate a scenario, and print it resolved, as TOML.

    It takes any run's options, but schedules and writes nothing. Only if no station is given, it reads the
    traffic to suggest one.
    """
    with _exit_status(debug):
        from cosim.scenario.resolve import to_toml

        job = _job(context)
        if not job.scenario.cell.has_stations:
            from cosim.traffic.survey import require_station

            require_station(job.name, job.scenario)
        say(to_toml(job.scenario).rstrip())


@app.command()
def sweep(
    context: typer.Context,
    scenario: opt.Scenario = None,
    vary: opt.Vary = None,
    seeds: opt.Seeds = 5,
    compare_to: opt.CompareTo = None,
    jobs: opt.Jobs = None,
    cluster: opt.Cluster = None,
    keep_runs: opt.KeepRuns = False,
    settings: opt.Set = None,
    schedulers: opt.Schedulers = None,
    station: opt.Station = None,
    predictor: opt.Predictor = None,
    v2i_loss: opt.V2ILoss = None,
    v2v_loss: opt.V2VLoss = None,
    controller: opt.Controller = None,
    seed: opt.Seed = None,
    out: opt.Out = None,
    overwrite: opt.Overwrite = False,
    no_report: opt.NoReport = False,
    quiet: opt.Quiet = False,
    debug: opt.Debug = False,
) -> None:
    """Run a grid of scenarios, keys and seeds, with 95% intervals.

    --scenario may be repeated. Given its own folder as --out, a sweep resumes.
    """
    with _exit_status(debug):
        from cosim.sweeps.execute import sweep_into
        from cosim.sweeps.grid import make_grid
        from cosim.sweeps.writer import Options

        grid = make_grid(_named(scenario), opt.grid(vary), seeds, compare_to, *_keys_and_code(context))
        with _output(out, "sweep", overwrite, no_report, resumes="sweep.json") as folder:
            with progress_bar(quiet) as progress:
                info = sweep_into(
                    folder,
                    grid,
                    _sweep_command(),
                    Options(jobs, cluster, overwrite, not no_report, keep_runs),
                    progress,
                )
            show.sweep(folder, info)
        if failures := info["failures"]:
            rest = [failure.partition("\n")[0] for failure in failures[1:]]
            count = f"{len(failures)} of {len(grid.runs)} runs failed. The tables hold the others."
            raise RunError("\n".join([count, failures[0], *rest]))


@app.command()
def paper(
    drops: opt.Drops = None,
    jobs: opt.Jobs = None,
    out: opt.Out = None,
    overwrite: opt.Overwrite = False,
    no_report: opt.NoReport = False,
    quiet: opt.Quiet = False,
    debug: opt.Debug = False,
) -> None:
    """Repeat the experiments of the MSRS paper, and check each claim.

    That is "Mobile Service-Based Cooperative Scheduling for High-Mobility Vehicular Networks".
    """
    with _exit_status(debug), _output(out, "paper", overwrite, no_report) as folder:
        from cosim.paper.experiments import paper_into

        with progress_bar(quiet) as progress:
            claims = paper_into(folder, drops, jobs, _command(), not no_report, progress)
        show.paper(claims, drops)


@app.command()
def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run, a sweep or the paper's study.")],
    schedulers: opt.Drawn = None,
    style: opt.Style = None,
    quiet: opt.Quiet = False,
    debug: opt.Debug = False,
) -> None:
    """Rebuild report.html and the figures from a folder."""
    with _exit_status(debug):
        from cosim.report.build import build_report, manifest_in
        from cosim.results.folders import claim

        manifest_in(folder)
        with claim(folder, overwrite=True):
            with progress_bar(quiet) as progress:
                progress(0, None, "Drawing the figures")
                built = build_report(folder, opt.names(schedulers), style, may_fork=True)
            show.report(*built)


def _named(scenario: list[str] | None) -> list[str]:
    if not scenario:
        raise InputError("name a scenario, as in: python -m cosim --scenario highway_2way (see also: list, --help)")
    return scenario


def _keys_and_code(context: typer.Context) -> tuple[dict[str, Any], "Code"]:
    """From the options that a run, `check` and a sweep have in common."""
    from cosim.scenario.job import with_code
    from cosim.scenario.user_code import ROLES

    given = context.params
    others = {role: given[role] for role in ROLES if role != "scheduler"}
    return with_code(opt.overrides(given["settings"], given["station"]), given["seed"], given["schedulers"], **others)


def _job(context: typer.Context) -> "Job":
    from cosim.scenario.job import prepare

    name, *more = _named(context.params["scenario"])
    if more:
        raise InputError("--scenario is given twice. To compare scenarios, use: python -m cosim sweep")
    return prepare(name, *_keys_and_code(context))


def _run_job(folder: Path, job: "Job", with_report: bool, gui: bool, progress: Progress) -> "Runner":
    from cosim.results.session import open_session

    progress(0, job.scenario.n_periods, "Loading the traffic")
    with open_session(folder, job, _command(), with_report, gui) as session:
        runner = session.runner
        for count, time_s in enumerate(session.stream.warm_up()):
            if with_report and not count:  # SUMO is under way, and this process would only wait for it.
                from cosim.report.build import get_ready

                get_ready()
            progress(0, runner.expected_periods, f"Traffic at {time_s:.0f} of {runner.clock.start_s:g} s")
        for period in session.periods():
            session.keep(runner.simulate(period))
            raise_if_stopped()
            progress(runner.periods, runner.expected_periods, "Periods")
    return runner


@contextmanager
def _output(
    out: Path | None, name: str, overwrite: bool, no_report: bool, resumes: str | None = None
) -> Iterator[Path]:
    """Hold the output folder, end with its report, and say where the results are even if the work stops early."""
    from cosim.results import folders

    folder = out or folders.default_folder(name)
    try:
        with folders.claim(folder, overwrite, resumes):
            try:
                yield folder
            except (KeyboardInterrupt, RunError, OSError):
                if any((folder / manifest).exists() for manifest in folders.MANIFESTS):
                    advice = f"To resume, run the same command with --out {shlex.quote(str(folder))}" if resumes else ""
                    say(f"What had finished is in {folder}. {advice}".strip(), error=True)
                raise
            say(f"Results: {folder}")
            if not no_report:
                from cosim.report.build import build_report

                show.report(*build_report(folder, may_fork=True))
    finally:
        if out is None:
            folders.remove_if_empty(folder)


@contextmanager
def _exit_status(debug: bool) -> Iterator[None]:
    try:
        refuse_shadowing()
        raise_if_stopped()
        yield
        raise_if_stopped()
    except (Exception, KeyboardInterrupt) as error:
        if isinstance(error, KeyboardInterrupt) or stop_requested.is_set():
            say("Interrupted.", error=True)
            sys.exit(130)
        expected = isinstance(error, InputError | RunError | OSError)
        if debug:
            say(traceback.format_exc(), error=True)
        say(f"error: {describe(error)}{'' if expected or debug else ' (--debug shows where)'}", error=True)
        sys.exit(2 if isinstance(error, InputError) else 1)


def _command() -> str:
    return shlex.join(["python", "-m", "cosim", *sys.argv[1:]])


def _sweep_command() -> str:
    """Without the options that change no result, so that a resumed sweep's report equals an undisturbed one's."""
    kept, words = [], iter(shlex.split(_command()))
    for word in words:
        if word in ("--out", "--jobs", "--cluster"):
            next(words, None)
        elif word.partition("=")[0] not in ("--out", "--jobs", "--cluster", "--overwrite", "--quiet", "--debug"):
            kept.append(word)
    return shlex.join(kept)


def main() -> None:
    app(prog_name="python -m cosim")
