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

_DEFAULT_SEEDS = 5
_DEFAULT_TARGET_PCT = 95.0


def command(register: Callable[..., Any], table: dict[str, Any]) -> Callable[[Command], None]:
    """A decorator that makes a function a command, so that commands can share tables of options.

    Parameters
    ----------
    register : function
        Typer's own decorator for the command.
    table : dict
        The command's options, from `cosim.cli.options`. The function gets their values as the attributes of one
        object. An option that was not given is None, and a flag is False.
    """

    def decorate(work: Command) -> None:
        def called(context: typer.Context, **given: Any) -> None:
            with exit_status(given.get("debug", False)):
                # Typer calls the main command before any other, with the options that stand before the other's name.
                other_command = context.invoked_subcommand
                if not other_command:
                    work(SimpleNamespace(**given))
                elif any(value is not None and value is not False for value in given.values()):
                    raise InputError(f"options go after the command: python -m cosim {other_command} --option ...")

        called.__signature__ = _signature(table)  # type: ignore[attr-defined]
        called.__doc__ = work.__doc__
        register(called)

    return decorate


def _signature(table: dict[str, Any]) -> inspect.Signature:
    """Typer reads a command's options from its function's signature."""
    by_keyword = inspect.Parameter.KEYWORD_ONLY
    parameters = [inspect.Parameter("context", by_keyword, annotation=typer.Context)]
    for name, annotation in table.items():
        parameters.append(inspect.Parameter(name, by_keyword, annotation=annotation, default=_default(annotation)))
    return inspect.Signature(parameters)


def _default(annotation: Any) -> Any:
    value_type, declaration = get_args(annotation)
    if isinstance(declaration, typer.models.ArgumentInfo):
        return ...  # For Typer, this means that it is required.
    return False if value_type is bool else None


@command(app.callback(invoke_without_command=True), options.RUN)
def run(given: SimpleNamespace) -> None:
    """Compare relay schedulers on vehicle traffic, predicted against realized.

    Start with: python -m cosim --scenario highway_2way
    """
    job = options.job_of(given)
    with output_folder(given, job.name) as folder:
        with progress_bar(given.quiet) as progress:
            tally = run_job(folder, job, with_report=not given.no_report, gui=given.gui, progress=progress)
        show.run(tally, folder)


@command(app.command("list"), {})
def catalogue(given: SimpleNamespace) -> None:
    """Show the bundled scenarios, schedulers and models."""
    from cosim.cli.catalogue import show_catalogue

    show_catalogue()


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


@command(app.command("import"), options.IMPORT)
def import_map(given: SimpleNamespace) -> None:
    """Make a scenario from an OpenStreetMap file.

    It gets the map's roads and buildings, and random traffic or traffic that is fitted to your counts.
    """
    from cosim.cli import importing

    importing.import_map(given)


@command(app.command("sweep"), options.JOB | options.SWEEP | options.WORKERS | options.OUTPUT)
def sweep(given: SimpleNamespace) -> None:
    """Run a grid of scenarios, keys and seeds, with 95% intervals.

    --scenario may be repeated. Given its own folder as --out, a sweep resumes.
    """
    from cosim.studies.sweeps.execute import sweep_into
    from cosim.studies.sweeps.grid import make_grid
    from cosim.studies.sweeps.options import Options

    scenarios = options.scenario_names(given)
    varied = options.grid(given.vary)
    seeds = _DEFAULT_SEEDS if given.seeds is None else given.seeds
    fixed_keys, code = options.keys_and_code(given)
    grid = make_grid(scenarios, varied, seeds, given.compare_to, fixed_keys, code)
    how = Options(
        jobs=given.jobs,
        cluster=given.cluster,
        overwrite=given.overwrite,
        with_report=not given.no_report,
        keep_runs=given.keep_runs,
    )
    with output_folder(given, "sweep", resumes="sweep.json") as folder:
        with progress_bar(given.quiet) as progress:
            info = sweep_into(folder, grid, options.command_line(to_repeat=True), how, progress)
        show.sweep(folder, info)
    if info["failures"]:
        raise _failed_runs_error(info["failures"], planned_runs=len(grid.runs))


def _failed_runs_error(failures: list[str], planned_runs: int) -> RunError:
    """It gives the first failure whole, and the first line of each other one."""
    count = f"{len(failures)} of {planned_runs} runs failed. The tables hold the others."
    first_lines = [failure.partition("\n")[0] for failure in failures[1:]]
    return RunError("\n".join([count, failures[0], *first_lines]))


@command(app.command("place"), options.JOB | options.PLACE | options.WORKERS | options.OUTPUT)
def place(given: SimpleNamespace) -> None:
    """Find how many stations each scheduler needs, and where.

    Given its own folder as --out, it resumes.
    """
    from cosim.studies.place.execute import place_into
    from cosim.studies.place.question import ask
    from cosim.studies.sweeps.options import Options

    target_pct = _DEFAULT_TARGET_PCT if given.target is None else given.target
    question = ask(options.job_of(given), target_pct, given.stations, given.candidates, given.keep_stations)
    how = Options(jobs=given.jobs, cluster=given.cluster, overwrite=given.overwrite, with_report=not given.no_report)
    with output_folder(given, "place", resumes="place.json") as folder:
        with progress_bar(given.quiet) as progress:
            place_into(folder, question, options.command_line(to_repeat=True), how, progress)
        show.place(folder)


@command(app.command("calibrate"), options.CALIBRATE | options.OUTPUT)
def calibrate(given: SimpleNamespace) -> None:
    """Fit the radio to drive tests, and show its error on points that it did not learn from."""
    from cosim.cli import calibrating

    calibrating.calibrate(given)


@command(app.command("paper"), options.PAPER | options.OUTPUT)
def paper(given: SimpleNamespace) -> None:
    """Repeat the experiments of the MSRS paper, and check each claim.

    That is "Mobile Service-Based Cooperative Scheduling for High-Mobility Vehicular Networks".
    """
    from cosim.studies.paper.experiments import paper_into

    with output_folder(given, "paper") as folder:
        with progress_bar(given.quiet) as progress:
            repeat = options.command_line(to_repeat=True)
            claims = paper_into(folder, given.drops, given.jobs, repeat, not given.no_report, progress)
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
        show.report(built.page, built.warnings)


def main() -> None:
    """Carry out the command in `sys.argv`, and exit with its status."""
    app(prog_name="python -m cosim")
