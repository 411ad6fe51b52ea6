"""Carries out a placement in its folder, keeping each full run as soon as it has finished."""

from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any

from cosim.errors import InputError, describe
from cosim.plugins.packing import pack, random_hashes
from cosim.processes.parallel import Failure, Progress, Task, no_progress, run_tasks
from cosim.results import provenance
from cosim.studies.place import workers
from cosim.studies.place.estimate import Layout
from cosim.studies.place.layouts import Layouts
from cosim.studies.place.question import Question
from cosim.studies.place.search import Trial, next_layouts
from cosim.studies.place.writer import PlaceWriter
from cosim.studies.sweeps import store
from cosim.studies.sweeps.grid import GridRun, grid_run
from cosim.studies.sweeps.passes import Orders
from cosim.studies.sweeps.writer import Options


def place_into(
    folder: Path, question: Question, command: str, options: Options, progress: Progress = no_progress
) -> dict[str, Any]:
    """Run what the claimed folder does not yet hold, write the tables, and return what `place.json` says."""
    options.check()
    writer = PlaceWriter(folder, question, command, options)
    try:
        _Search(question, options, writer, progress).carry_out()
        writer.conclude("complete")
    except BaseException as error:
        # If writing the final status also fails, report the original error instead.
        with suppress(OSError):
            if writer.folder.has_begun:
                writer.conclude("interrupted" if isinstance(error, KeyboardInterrupt) else "failed", describe(error))
        raise
    return writer.info


class _Search:
    def __init__(self, question: Question, options: Options, writer: PlaceWriter, progress: Progress) -> None:
        self._question, self._options, self._writer, self._progress = question, options, writer, progress
        code, fingerprint = pack(question.job.code)
        self._orders = Orders(code, provenance.own_source_hash(), cores=1, keep_runs=False)
        self._run = partial(grid_run, question.job.name, {}, fingerprint=fingerprint, inputs=writer.input_hashes)

    def carry_out(self) -> None:
        question, writer = self._question, self._writer
        passes: list[Task] = [
            partial(
                workers.survey_traffic, self._run(question.job.scenario), self._orders, question.sites, question.kept
            ),
            partial(workers.share_traffic, self._run(question.checked_on), self._orders, question.sites),
        ]
        results = dict(self._results(passes, "Passes of traffic"))
        writer.surveyed, shared = results[0], results[1]
        layouts = Layouts(results[0].survey, question.kept)
        if (question.stations or 0) > layouts.most:
            raise InputError(f"--stations {question.stations} is more than the {layouts.most} sites that there are.")
        while True:
            self._progress(0, None, "Looking for sites")
            wanted = [
                (name, layout)
                for name, trials in writer.trials.items()
                for layout in next_layouts(layouts, trials, question.target_pct, question.stations)
            ]
            if not wanted:
                return
            self._try_out(wanted, results[0], shared)

    def _try_out(self, wanted: list[tuple[str, Layout]], surveyed: workers.Surveyed, shared: workers.Shared) -> None:
        writer, runs, missing = self._writer, list[GridRun](), []
        for name, layout in wanted:
            runs.append(self._run(self._question.with_stations(name, surveyed.survey.sites_m[list(layout)])))
        stored = {} if self._options.overwrite else store.finished_runs(writer.folder.path, [run.key for run in runs])
        stored = store.still_valid(stored, random_hashes(self._orders.code.random_state))
        for at, run in enumerate(runs):
            if run.key in stored:
                writer.add(wanted[at][0], run.key, Trial(wanted[at][1], stored[run.key]), is_new=False)
            else:
                missing.append(at)
        # The schedulers that are listed last tend to take longest.
        missing.reverse()
        tasks = [partial(workers.run_layout, runs[at], self._orders, shared) for at in missing]
        doing = f"Full runs, after {sum(map(len, writer.trials.values()))}"
        for index, record in self._results(tasks, doing):
            name, layout = wanted[missing[index]]
            writer.add(name, runs[missing[index]].key, Trial(layout, record), is_new=True)

    def _results(self, tasks: Sequence[Task], doing: str) -> Iterator[tuple[int, Any]]:
        with closing(run_tasks(tasks, self._options.jobs, self._options.cluster, self._progress, doing)) as results:
            for index, result in results:
                if isinstance(result, Failure):
                    raise result.error()
                yield index, result
