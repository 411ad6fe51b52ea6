"""Writes a sweep's folder, keeping each run as soon as it has finished."""

import json
from pathlib import Path
from typing import Any

from cosim.processes.parallel import Failure
from cosim.results import provenance
from cosim.results.folder_writer import Folder
from cosim.scenario.frames import frame_files, kept_name
from cosim.scenario.schema import OTHER
from cosim.studies.sweeps import store, tables
from cosim.studies.sweeps.grid import Grid, differing_keys
from cosim.studies.sweeps.options import Options
from cosim.studies.sweeps.store import Record


class SweepWriter:
    """Keeps a sweep's folder. Earlier results stay as they are until there is something to put in their place.

    Attributes
    ----------
    info : dict
        What `sweep.json` says.
    finished, failures : dict
        The record of each finished run, and the failure of each failed one, by the run's key.
    missing : list of GridRun
        The runs that the folder did not hold at the start.
    """

    def __init__(self, folder: Path, grid: Grid, command: str, options: Options) -> None:
        self._grid = grid
        self._frames = {name: path for run in grid.runs for name, path in frame_files(run.scenario).items()}
        self.finished = _reusable(folder, grid, options)
        self.failures: dict[str, Failure] = {}
        missing = {run.key: run for run in grid.runs if run.key not in self.finished}
        self.missing = list(missing.values())
        self.info = _first_info(grid, command, reused=sum(run.key in self.finished for run in grid.runs))

        files = [*tables.files_of(self.info), *self._frames]
        for key in missing:
            files.append(store.record_file(key))
            if options.keep_runs:
                files += store.kept_files(key)
        inputs = {*grid.files, *(Path(path) for run in grid.runs for path in run.inputs)}
        self.folder = Folder(folder, "sweep.json", files, inputs, options.with_report)
        # Runs of other grids stay too, since a later start may want them again.
        earlier = set() if options.overwrite else store.run_files(self.folder)
        self._files_to_keep = {name for name in earlier if store.key_of(name) not in missing}

    def begin(self) -> None:
        """Replace the earlier results, unless that has been done."""
        if not self.folder.has_begun:
            self.folder.begin(self.info, keep=self._files_to_keep)
            for name, path in self._frames.items():
                self.folder.write(name, path.read_bytes())

    def add(self, key: str, record: Record | Failure) -> None:
        """Store a run that has ended, or take note of its failure."""
        if isinstance(record, Failure):
            self.failures[key] = record
        else:
            self.begin()
            store.save_run(self.folder, key, record)
            self.finished[key] = record

    def conclude(self, status: str, error: str | None = None) -> None:
        """Write the tables of the runs that have finished, and the final status."""
        self.begin()
        texts, warnings = tables.tabulate(self.info, self.finished)
        records = [self.finished[run.key] for run in self._grid.runs if run.key in self.finished]
        self.info |= {
            "status": status,
            "error": error or None,
            "warnings": warnings,
            "notes": list(dict.fromkeys(note for record in records for note in record["notes"])),
            "planners": sorted({name for record in records for name in record["planners"]}),
            "failures": self._failure_messages(),
        }
        self.folder.finish(self.info, texts)

    def _failure_messages(self) -> list[str]:
        messages = []
        for run in self.info["runs"]:
            if failure := self.failures.get(run["key"]):
                messages.append(f"{tables.describe_point(run)}, seed {run['seed']}, failed: {failure.message}")
        return messages


def _reusable(folder: Path, grid: Grid, options: Options) -> dict[str, Record]:
    if options.overwrite:
        return {}
    records = store.reusable_runs(folder, (run.key for run in grid.runs), grid.code)
    if options.keep_runs:
        return {key: record for key, record in records.items() if store.has_tables(folder, key)}
    return records


def _first_info(grid: Grid, command: str, reused: int) -> dict[str, Any]:
    runs = [
        {"scenario": run.name, "values": run.values, "seed": run.scenario.seed, "key": run.key} for run in grid.runs
    ]
    return {
        "status": "running",
        "error": None,
        "reused": reused,
        "command": command,
        "varied": grid.varied,
        "schedulers": list(grid.scheduler_kinds),
        "scheduler_kinds": grid.scheduler_kinds,
        "classes": _class_names(grid),
        "planners": [],
        "scenarios_differ_in": _as_stored(differing_keys(grid)),
        "compare_to": grid.compare_to,
        "notes": [],
        "warnings": [],
        "failures": [],
        "versions": provenance.versions(),
        "inputs_sha256": {kept_name(path): digest for run in grid.runs for path, digest in run.inputs.items()},
        "runs": _as_stored(runs),
    }


def _class_names(grid: Grid) -> list[str]:
    """Those of all runs, with `other` last. The list is empty if no run names a class."""
    named = list(dict.fromkeys(name for run in grid.runs for name in run.scenario.demand.classes))
    return [*named, OTHER] if named else []


def _as_stored(value: Any) -> Any:
    """The value as it comes back from JSON, so that tables are the same whether a sweep writes or loads them."""
    return json.loads(json.dumps(value, default=str))
