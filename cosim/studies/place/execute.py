"""Carries out a placement in its folder, keeping each full run as soon as it has finished.

1. Two passes of traffic run side by side: one for the survey, and one on the next seed, which is recorded.
2. For each scheduler, `search.py` asks for a few layouts, which `layouts.py` finds from the survey.
3. The sweeps' executor runs those in full on the recording. Then step 2 is repeated, until none is asked for.
"""

from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any

from cosim.errors import InputError, describe
from cosim.plugins.packing import pack
from cosim.processes.parallel import Failure, Progress, Task, no_progress, run_tasks
from cosim.results import provenance
from cosim.scenario.schema import Scenario
from cosim.studies.place.layouts import LayoutFinder
from cosim.studies.place.observer import LayoutObserver
from cosim.studies.place.offer import StationLayout
from cosim.studies.place.question import Question
from cosim.studies.place.scenarios import with_layout, with_scheduler
from cosim.studies.place.search import Trial, next_layouts
from cosim.studies.place.workers import Choice, Surveyed, record_traffic, survey_traffic
from cosim.studies.place.writer import PlaceWriter
from cosim.studies.sweeps import store
from cosim.studies.sweeps.executor import carry_out
from cosim.studies.sweeps.grid import GridRun, grid_run
from cosim.studies.sweeps.options import Options
from cosim.studies.sweeps.recordings import PortableRecording
from cosim.studies.sweeps.workers import Orders


def place_into(
    folder: Path, question: Question, command: str, options: Options, progress: Progress = no_progress
) -> dict[str, Any]:
    """Run what the folder does not yet hold, and write the tables.

    Parameters
    ----------
    folder : Path
        A claimed folder.
    question : Question
        From `ask`.
    command : str
        The command that repeats the placement, for its manifest.
    options : Options
    progress : Progress

    Returns
    -------
    dict
        What `place.json` says.
    """
    options.check()
    writer = PlaceWriter(folder, question, command, options)
    try:
        _Placing(question, options, writer, progress).search()
        writer.conclude("complete")
    except BaseException as error:
        # If writing the final status also fails, report the original error instead.
        with suppress(OSError):
            if writer.folder.has_begun:
                writer.conclude("interrupted" if isinstance(error, KeyboardInterrupt) else "failed", describe(error))
        raise
    return writer.info


class _Placing:
    """One placement under way."""

    def __init__(self, question: Question, options: Options, writer: PlaceWriter, progress: Progress) -> None:
        self._question = question
        self._options = options
        self._writer = writer
        self._progress = progress
        code, self._fingerprint = pack(question.job.code)
        self._orders = Orders(code, provenance.own_source_hash())

    def search(self) -> None:
        question = self._question
        surveyed, recording = self._pass_the_traffic()
        self._writer.surveyed = surveyed
        survey = surveyed.survey
        if not question.stations and survey.demand.is_endless[list(survey.judged_classes.values())].all():
            problem = "no vehicle has a stream or a download, so any number of stations would do"
            raise InputError(f"{question.job.name}: {problem}. Check the classes, or give --stations N.")
        finder = LayoutFinder(survey, surveyed.offer.kept)
        if question.stations and question.stations > finder.most:
            raise InputError(f"--stations {question.stations} is more than the {finder.most} sites that there are.")
        while wanted := self._next_runs(finder, surveyed):
            self._run_in_full(wanted, recording)

    def _run_of(self, scenario: Scenario) -> GridRun:
        return grid_run(self._question.job.name, {}, scenario, self._fingerprint, self._writer.input_hashes)

    def _pass_the_traffic(self) -> tuple[Surveyed, PortableRecording]:
        question = self._question
        choice = Choice(question.candidates, question.keeps_stations, question.stations, question.checked_on.seed)
        tasks: list[Task] = [
            partial(survey_traffic, self._run_of(question.job.scenario), self._orders, choice),
            partial(record_traffic, self._run_of(question.checked_on), self._orders),
        ]
        results = {}
        options = self._options
        with closing(run_tasks(tasks, options.jobs, options.cluster, self._progress, "Passes of traffic")) as finished:
            for index, result in finished:
                if isinstance(result, Failure):
                    raise result.error()
                results[index] = result
        return results[0], results[1]

    def _next_runs(self, finder: LayoutFinder, surveyed: Surveyed) -> list[tuple[GridRun, StationLayout]]:
        """Every scheduler's next full runs, each with its layout."""
        question = self._question
        self._progress(0, None, "Looking for sites")
        wanted = []
        for scheduler, trials in self._writer.trials.items():
            for layout in next_layouts(finder, trials, question.target_pct, question.stations):
                built = with_layout(with_scheduler(question.checked_on, scheduler), surveyed.offer, layout)
                wanted.append((self._run_of(built.scenario)._replace(sites=built.table), layout))
        return wanted

    def _run_in_full(self, wanted: list[tuple[GridRun, StationLayout]], recording: PortableRecording) -> None:
        """Hand each run to the writer, whether the folder holds it already or it has to be made."""
        writer = self._writer
        layouts = {run.key: layout for run, layout in wanted}
        stored = {} if self._options.overwrite else store.reusable_runs(writer.folder.path, layouts, self._orders.code)
        missing = []
        for run, layout in wanted:
            if run.key in stored:
                writer.add(run, Trial(layout, stored[run.key]), is_new=False)
            else:
                missing.append(run)
        missing.reverse()  # The schedulers that are listed last tend to take longest, so they start first.

        orders = self._orders._replace(traffic=recording, observer=LayoutObserver)
        doing = f"Full runs, after {sum(map(len, writer.trials.values()))}"
        with closing(carry_out(missing, orders, self._options, self._progress, doing)) as records:
            for run, record in records:
                if isinstance(record, Failure):
                    raise record.error()
                writer.add(run, Trial(layouts[run.key], record), is_new=True)
