"""The commands. Each imports what it needs when it runs, so that `--help` is instant."""

from pathlib import Path
from typing import Annotated

import typer

from cosim.cli import options as opt
from cosim.cli import show
from cosim.cli.running import exit_status, output_folder, run_job
from cosim.cli.terminal import progress_bar, say
from cosim.cli.typed import command_line, job_of, keys_and_code, scenario_names, sweep_command_line
from cosim.errors import InputError, RunError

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
    with exit_status(debug):
        if command := context.invoked_subcommand:
            if any(value not in (None, (), []) and value is not False for value in context.params.values()):
                raise InputError(f"options go after the command: python -m cosim {command} --option ...")
            return
        job = job_of(context)
        with output_folder(out, job.name, overwrite, no_report) as folder:
            with progress_bar(quiet) as progress:
                runner = run_job(folder, job, not no_report, gui, progress)
            show.run(runner)


@app.command("list")
def catalogue() -> None:
    """Show the bundled scenarios, schedulers and models."""
    with exit_status(debug=False):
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
    with exit_status(debug):
        from cosim.scenario.resolve import to_toml

        job = job_of(context)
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
    with exit_status(debug):
        from cosim.sweeps.execute import sweep_into
        from cosim.sweeps.grid import make_grid
        from cosim.sweeps.writer import Options

        grid = make_grid(scenario_names(scenario), opt.grid(vary), seeds, compare_to, *keys_and_code(context))
        with output_folder(out, "sweep", overwrite, no_report, resumes="sweep.json") as folder:
            with progress_bar(quiet) as progress:
                info = sweep_into(
                    folder,
                    grid,
                    sweep_command_line(),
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
    with exit_status(debug), output_folder(out, "paper", overwrite, no_report) as folder:
        from cosim.paper.experiments import paper_into

        with progress_bar(quiet) as progress:
            claims = paper_into(folder, drops, jobs, command_line(), not no_report, progress)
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
    with exit_status(debug):
        from cosim.report.build import build_report, manifest_in
        from cosim.results.folders import claim

        manifest_in(folder)
        with claim(folder, overwrite=True):
            with progress_bar(quiet) as progress:
                progress(0, None, "Drawing the figures")
                built = build_report(folder, opt.names(schedulers), style, may_fork=True)
            show.report(*built)


def main() -> None:
    app(prog_name="python -m cosim")
