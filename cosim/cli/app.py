"""The commands. Each imports what it needs when it runs, so that `--help` is instant."""

import inspect
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, get_args

import typer

from cosim.cli import options, show
from cosim.cli.running import exit_status, output_folder, run_job
from cosim.cli.terminal import progress_bar, say
from cosim.errors import InputError, RunError

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
Command = Callable[[SimpleNamespace], None]


def command(register: Callable[..., Any], table: dict[str, Any]) -> Callable[[Command], None]:
    """Make a function a command with the options in `table`. It gets their values as one object."""

    def decorate(work: Command) -> None:
        def called(context: typer.Context, **given: Any) -> None:
            with exit_status(given.get("debug", False)):
                if not (later := context.invoked_subcommand):
                    work(SimpleNamespace(**given))
                elif any(value is not None and value is not False for value in given.values()):
                    raise InputError(f"options go after the command: python -m cosim {later} --option ...")

        named = inspect.Parameter.KEYWORD_ONLY
        parameters = [inspect.Parameter("context", named, annotation=typer.Context)]
        for name, kind in table.items():
            default = ... if name == "folder" else False if get_args(kind)[0] is bool else None
            parameters.append(inspect.Parameter(name, named, annotation=kind, default=default))
        vars(called)["__signature__"], called.__doc__ = inspect.Signature(parameters), work.__doc__
        register(called)

    return decorate


@command(app.callback(invoke_without_command=True), options.RUN)
def run(given: SimpleNamespace) -> None:
    """Compare relay schedulers on vehicle traffic, predicted against realized.

    Start with: python -m cosim --scenario highway_2way
    """
    job = options.job_of(given)
    with output_folder(given, job.name) as folder:
        with progress_bar(given.quiet) as progress:
            tally = run_job(folder, job, not given.no_report, given.gui, progress)
        show.run(tally)


@command(app.command("list"), {})
def catalogue(given: SimpleNamespace) -> None:
    """Show the bundled scenarios, schedulers and models."""
    show.catalogue()


@command(app.command("check"), options.RUN)
def check(given: SimpleNamespace) -> None:
    """Validate a scenario, and print it resolved, as TOML.

    It takes any run's options, but schedules and writes nothing. Only if no station is given, it reads the
    traffic to suggest one.
    """
    from cosim.scenario.resolve import to_toml

    job = options.job_of(given)
    if not job.scenario.cell.has_stations:
        from cosim.traffic.survey import require_station

        require_station(job.name, job.scenario)
    say(to_toml(job.scenario).rstrip())


@command(app.command("sweep"), options.JOB | options.SWEEP | options.WORKERS | options.OUTPUT)
def sweep(given: SimpleNamespace) -> None:
    """Run a grid of scenarios, keys and seeds, with 95% intervals.

    --scenario may be repeated. Given its own folder as --out, a sweep resumes.
    """
    from cosim.studies.sweeps.execute import sweep_into
    from cosim.studies.sweeps.grid import make_grid
    from cosim.studies.sweeps.writer import Options

    names, seeds = options.scenario_names(given), 5 if given.seeds is None else given.seeds
    grid = make_grid(names, options.grid(given.vary), seeds, given.compare_to, *options.keys_and_code(given))
    how = Options(given.jobs, given.cluster, given.overwrite, not given.no_report, given.keep_runs)
    with output_folder(given, "sweep", resumes="sweep.json") as folder:
        with progress_bar(given.quiet) as progress:
            info = sweep_into(folder, grid, options.command_line(resumable=True), how, progress)
        show.sweep(folder, info)
    if failures := info["failures"]:
        rest = [failure.partition("\n")[0] for failure in failures[1:]]
        count = f"{len(failures)} of {len(grid.runs)} runs failed. The tables hold the others."
        raise RunError("\n".join([count, failures[0], *rest]))


@command(app.command("place"), options.JOB | options.PLACE | options.WORKERS | options.OUTPUT)
def place(given: SimpleNamespace) -> None:
    """Find how many stations each scheduler needs, and where.

    Given its own folder as --out, it resumes.
    """
    from cosim.studies.place.execute import place_into
    from cosim.studies.place.question import ask
    from cosim.studies.sweeps.writer import Options

    target_pct = 95.0 if given.target is None else given.target
    question = ask(options.job_of(given), target_pct, given.stations, given.candidates, given.keep_stations)
    how = Options(given.jobs, given.cluster, given.overwrite, not given.no_report)
    with output_folder(given, "place", resumes="place.json") as folder:
        with progress_bar(given.quiet) as progress:
            place_into(folder, question, options.command_line(resumable=True), how, progress)
        show.place(folder)


@command(app.command("paper"), options.PAPER | options.OUTPUT)
def paper(given: SimpleNamespace) -> None:
    """Repeat the experiments of the MSRS paper, and check each claim.

    That is "Mobile Service-Based Cooperative Scheduling for High-Mobility Vehicular Networks".
    """
    from cosim.studies.paper.experiments import paper_into

    with output_folder(given, "paper") as folder:
        with progress_bar(given.quiet) as progress:
            claims = paper_into(folder, given.drops, given.jobs, options.command_line(), not given.no_report, progress)
        show.paper(claims, given.drops)


@command(app.command("report"), options.REPORT | options.TALK)
def report(given: SimpleNamespace) -> None:
    """Rebuild report.html and the figures from a folder."""
    from cosim.report.build import build_report, manifest_in
    from cosim.results.folders import claim

    manifest_in(given.folder)
    with claim(given.folder, overwrite=True):
        with progress_bar(given.quiet) as progress:
            progress(0, None, "Drawing the figures")
            built = build_report(given.folder, options.names(given.schedulers), given.style, may_fork=True)
        show.report(*built)


def main() -> None:
    app(prog_name="python -m cosim")
