"""Writes a run folder as the run goes, so that it is whole and readable whenever the run stops."""

import hashlib
import json
import os
import shutil
import time
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from cosim.processes.signals import uninterrupted
from cosim.results import columns, folders, ownership, provenance, rows
from cosim.results.ownership import report_files
from cosim.results.runner import Runner
from cosim.results.summary import Summary
from cosim.scenario.frames import frame_files
from cosim.scenario.job import Job
from cosim.scenario.resolve import to_toml
from cosim.simulation.simulator import CellResult
from cosim.traffic.sources import sumo_file_names


class RunWriter:
    """Nothing in the folder is touched until a cell has a member: bad input must not cost an earlier run."""

    def __init__(self, folder: Path, job: Job, command: str, with_report: bool) -> None:
        self._folder, self._job, self._command = folder, job, command
        self.runner: Runner | None = None
        """Set as soon as the traffic has loaded."""
        self._started_at = time.perf_counter()
        self._pending = {name: [columns.table(header, [])] for name, header in columns.PERIOD_TABLES.items()}
        self._rows = dict.fromkeys(columns.PERIOD_TABLES, 0)
        self._sizes = dict.fromkeys(columns.PERIOD_TABLES, 0)
        self._periods = 0
        self._reserve: IO[bytes] | None = None
        self._inputs: dict[str, str] = {}
        self._progress: dict[str, Any] = {"periods": 0, "rows": dict(self._rows)}
        self._files = [*columns.PERIOD_TABLES, "summary.csv", "scenario.toml", "road.json", *frame_files(job.scenario)]
        self._files += [f"sumo/{name}" for name in sumo_file_names(job.scenario)]
        inputs = [*provenance.input_files(job.scenario), *job.code.sources, *job.files]
        if (folder / "run.json").exists():  # A run's own scenario.toml is only replaced by one that says the same.
            inputs = [path for path in inputs if path.resolve() != (folder / "scenario.toml").resolve()]
        ownership.refuse_clashes(folder, [*self._files, *(report_files("run.json") if with_report else ())], inputs)

    def add(self, results: list[CellResult]) -> None:
        """Append one period, which counts as finished once `run.json` says so."""
        new = {name: [line for result in results for line in lines(result)] for name, lines in rows.LINES.items()}
        self._periods += 1
        for name, lines in new.items():
            self._pending[name] += lines
            self._rows[name] += len(lines)
        if not self._reserve and new["vehicles.csv"]:
            self._begin()
        if self._reserve:
            self._append()

    def commit(self) -> None:
        """Make `run.json` count the periods that were added."""
        if self._reserve:
            progress = {"periods": self._periods, "rows": dict(self._rows)}
            self._write_manifest("running", None, progress)
            self._progress = progress
            self._sizes = {name: (self._folder / name).stat().st_size for name in self._sizes}

    def finish(self, status: str, error: str | None = None, bad_input: bool = False) -> None:
        with uninterrupted():
            if not self._reserve:
                if bad_input or any((self._folder / name).exists() for name in folders.MANIFESTS):
                    return
                self._begin()
                self._append()
                self.commit()
            assert self._reserve
            self._reserve.close()
            if not (self._folder / "scenario.toml").exists():
                folders.write_whole(self._folder, "scenario.toml", to_toml(self._job.scenario))
            for name, size in self._sizes.items():
                with suppress(FileNotFoundError):
                    os.truncate(self._folder / name, size)
            totals = self.runner.summary if self.runner else Summary(self._job.scenario.schedulers, 1.0, 0.0)
            # If the disk filled up between the tables and run.json, the totals are a period ahead of the folder.
            if not self.runner or self.runner.periods == self._progress["periods"]:
                folders.write_whole(self._folder, "summary.csv", columns.table(columns.SUMMARY, totals.rows()))
            self._write_manifest(status, error, self._progress)

    def keep_sumo_files(self) -> None:
        """Copy SUMO's configuration and log, which go away when the traffic closes."""
        for path in self.runner.traffic.sumo_files if self._reserve and self.runner else ():
            (self._folder / "sumo").mkdir(exist_ok=True)
            shutil.copyfile(path, self._folder / "sumo" / path.name)

    def _begin(self) -> None:
        job = self._job
        self._inputs = provenance.input_hashes(job.scenario)
        self._inputs |= {str(path): hashlib.sha256(source).hexdigest() for path, source in job.code.sources.items()}
        self._inputs |= {str(path): provenance.file_hash(path) for path in job.files[-1:] if os.path.isfile(job.name)}
        lanes_m = self.runner.traffic.road_m if self.runner else []
        # A disk with no room even for the reserve is found out before an earlier run is removed.
        reserve = folders.reserve_room(self._folder)
        ownership.clear(self._folder)
        self._reserve = reserve
        self._write_manifest("running", None, self._progress)
        folders.write_whole(self._folder, "scenario.toml", to_toml(job.scenario))
        lanes_m = [[(round(x, 1), round(y, 1)) for x, y in lane] for lane in lanes_m]
        folders.write_whole(self._folder, "road.json", json.dumps({"lanes_m": lanes_m}))
        for name, path in frame_files(job.scenario).items():
            shutil.copyfile(path, self._folder / name)
        self.keep_sumo_files()

    def _append(self) -> None:
        for name, lines in self._pending.items():
            try:
                with (self._folder / name).open("ab") as file:
                    file.write("".join(lines).encode(errors="replace"))
            except OSError as error:
                raise OSError(error.errno, error.strerror, str(self._folder / name)) from error
            lines.clear()

    def _write_manifest(self, status: str, error: str | None, progress: dict[str, Any]) -> None:
        runner = self.runner
        seconds = runner.loop.timings.totals_s() if runner else {"schedulers": {}}
        manifest = {
            "status": status,
            "error": error,
            **progress,
            "scenario": self._job.name,
            "command": self._command,
            "stations_m": runner.traffic.stations_m if runner else [],
            "planners": sorted(runner.planners) if runner else [],
            "notes": runner.notes if runner else [],
            "warnings": runner.warnings(finished=status == "complete") if runner else [],
            "versions": provenance.versions(),
            "inputs_sha256": self._inputs,
            "timings_s": {"total": round(time.perf_counter() - self._started_at, 3), **seconds},
            "files": sorted(self._files),
        }
        folders.write_manifest(self._folder, "run.json", manifest)
