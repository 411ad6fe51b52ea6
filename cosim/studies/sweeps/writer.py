"""Writes a sweep's folder, keeping each run as soon as it has finished."""

import json
from pathlib import Path
from typing import Any, NamedTuple

from cosim.errors import InputError
from cosim.plugins.packing import random_hashes
from cosim.processes.parallel import Failure
from cosim.results import provenance
from cosim.results.ownership import Folder
from cosim.scenario.frames import frame_files, kept_name
from cosim.studies.sweeps import store, tables
from cosim.studies.sweeps.grid import Grid, differing_keys
from cosim.studies.sweeps.passes import Record


class Options(NamedTuple):
    jobs: int | None = None
    cluster: str | None = None
    overwrite: bool = False
    with_report: bool = False
    keep_runs: bool = False

    def check(self) -> None:
        if self.jobs is not None and (not isinstance(self.jobs, int) or self.jobs < 1):
            raise InputError(f"--jobs must be a whole number from 1, not {self.jobs!r}.")


class SweepWriter:
    """Earlier results stay as they are until there is something to put in their place."""

    def __init__(self, folder: Path, grid: Grid, command: str, options: Options) -> None:
        overwrite, with_report = options.overwrite, options.with_report
        self._grid = grid
        self._frames = {name: path for run in grid.runs for name, path in frame_files(run.scenario).items()}
        listed = [
            {"scenario": run.name, "values": run.values, "seed": run.scenario.seed, "key": run.key} for run in grid.runs
        ]
        self.info: dict[str, Any] = {
            "status": "running",
            "error": None,
            "reused": 0,
            "command": command,
            "varied": grid.varied,
            "schedulers": list(dict.fromkeys(name for run in grid.runs for name in run.scenario.schedulers)),
            "planners": [],
            "scenarios_differ_in": json.loads(json.dumps(differing_keys(grid), default=str)),
            "compare_to": grid.compare_to,
            "notes": [],
            "warnings": [],
            "failures": [],
            "versions": provenance.versions(),
            "inputs_sha256": {kept_name(path): digest for run in grid.runs for path, digest in run.inputs.items()},
            "runs": json.loads(json.dumps(listed, default=str)),
        }
        stored = {} if overwrite else store.finished_runs(folder, (run["key"] for run in self.info["runs"]))
        self.finished = store.still_valid(stored, random_hashes(grid.code.random_state))
        if options.keep_runs:
            self.finished = {key: record for key, record in self.finished.items() if store.has_tables(folder, key)}
        self.failures: dict[str, Failure] = {}
        self.info["reused"] = sum(run.key in self.finished for run in grid.runs)
        missing = [run.key for run in grid.runs if run.key not in self.finished]
        files = [*tables.FILES, *self._frames, *map(store.record_file, missing)]
        files += [name for key in missing if options.keep_runs for name in store.kept_files(key)]
        inputs = {*grid.files, *(Path(path) for run in grid.runs for path in run.inputs)}
        self.folder = Folder(folder, "sweep.json", files, inputs, with_report)
        # Runs of other grids stay too, since a later start may want them again.
        earlier = set() if overwrite else {name for name in self.folder.ledger.listed if name.startswith("runs/")}
        self._kept = {
            name for name in earlier if store.key_of(name) in self.finished or store.key_of(name) not in stored
        }

    def begin(self) -> None:
        if not self.folder.has_begun:
            self.folder.begin(self.info, self._kept)
            for name, path in self._frames.items():
                self.folder.write(name, path.read_bytes())

    def add(self, key: str, record: Record) -> None:
        if isinstance(record, Failure):
            self.failures[key] = record
        else:
            self.begin()
            store.save_run(self.folder, key, record)
            self.finished[key] = record

    def conclude(self, status: str, error: str | None = None) -> None:
        self.begin()
        info, failures = self.info, self.failures
        texts, info["warnings"] = tables.tabulate(info, self.finished)
        records = [self.finished[run.key] for run in self._grid.runs if run.key in self.finished]
        info["notes"] = list(dict.fromkeys(note for record in records for note in record["notes"]))
        info["planners"] = sorted({name for record in records for name in record.get("planners", ())})
        info["failures"] = [
            f"{tables.describe_point(run)}, seed {run['seed']}, failed: {failures[run['key']].message}"
            for run in info["runs"]
            if run["key"] in failures
        ]
        info |= {"status": status, "error": error or None}
        self.folder.finish(info, texts)
