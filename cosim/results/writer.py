"""Writes a run folder as the run goes, so that it is whole and readable whenever the run stops."""

import hashlib
import json
import os
import shutil
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from cosim.errors import InputError
from cosim.results import columns, folders, provenance, rows
from cosim.results.runner import Runner
from cosim.results.summary import Summary
from cosim.scenario.job import Job
from cosim.scenario.resolve import to_toml
from cosim.simulation.loop import CellResult
from cosim.system.signals import uninterrupted

# Held back from the disk while running, so that the last word can be written even when it fills up.
_RESERVE_BYTES = 1 << 16


class RunWriter:
    """Nothing in the folder is touched until a cell has a member: bad input must not cost an earlier run."""

    def __init__(self, folder: Path, job: Job, command: str) -> None:
        self._folder, self._job, self._command = folder, job, command
        self.runner: Runner | None = None
        """Set as soon as the traffic has loaded."""
        self._started_at = time.perf_counter()
        self._pending = {name: [columns.table(header, [])] for name, header in columns.GROWING.items()}
        self._rows = dict.fromkeys(columns.GROWING, 0)
        self._sizes = dict.fromkeys(columns.GROWING, 0)
        self._periods = 0
        self._reserve: IO[bytes] | None = None
        self._inputs: dict[str, str] = {}
        self._progress: dict[str, Any] = {"periods": 0, "rows": dict(self._rows)}
        replaced = {path.resolve() for path in folders.own_files(folder, "run.json")}
        sources = provenance.input_files(job.scenario)
        sources += [] if (folder / "run.json").exists() else [Path(job.name)]
        for path in sources:
            if path.resolve() in replaced:
                raise InputError(f"{path} is an input, and the results would replace it. Choose another --out.")

    def add(self, results: list[CellResult]) -> None:
        """Append one period, which counts as finished once `run.json` says so."""
        new = {
            "periods.csv": columns.lines(
                columns.GROWING["periods.csv"], (row for result in results for row in rows.period_rows(result))
            ),
            "vehicles.csv": [line for result in results for line in rows.vehicle_lines(result)],
            "tracks.csv": [line for result in results for line in rows.track_lines(result)],
        }
        self._periods += 1
        for name, lines in new.items():
            self._pending[name] += lines
            self._rows[name] += len(lines)
        if not self._reserve and new["vehicles.csv"]:
            self._begin()
        if self._reserve:
            self._flush()

    def finish(self, status: str, error: str | None = None, bad_input: bool = False) -> None:
        with uninterrupted():
            if not self._reserve:
                if bad_input or any((self._folder / name).exists() for name in folders.MANIFESTS):
                    return
                self._begin()
                self._flush()
            assert self._reserve
            self._reserve.close()
            for name, size in self._sizes.items():
                with suppress(FileNotFoundError):
                    os.truncate(self._folder / name, size)
            totals = self.runner.summary if self.runner else Summary(self._job.scenario.schedulers, 1.0)
            summary = columns.table(columns.SUMMARY, totals.rows())
            folders.write_whole(self._folder, "summary.csv", summary)
            self._write_manifest(status, error, self._progress)

    def keep_sumo_files(self) -> None:
        """Copy SUMO's configuration and log, which go away when the traffic closes."""
        for path in self.runner.traffic.sumo_files if self._reserve and self.runner else ():
            (self._folder / "sumo").mkdir(exist_ok=True)
            shutil.copyfile(path, self._folder / "sumo" / path.name)

    def _begin(self) -> None:
        job, traffic = self._job, self.runner.traffic if self.runner else None
        self._inputs = provenance.input_hashes(job.scenario)
        self._inputs |= {str(path): hashlib.sha256(source).hexdigest() for path, source in job.code.sources.items()}
        if os.path.isfile(job.name):
            self._inputs[str(Path(job.name).resolve())] = provenance.file_hash(Path(job.name))
        folders.clear(self._folder, "run.json")
        self._reserve = tempfile.TemporaryFile(dir=self._folder, buffering=0)  # noqa: SIM115
        self._reserve.write(os.urandom(_RESERVE_BYTES))
        folders.write_whole(self._folder, "scenario.toml", to_toml(job.scenario))
        lanes = [[[round(x, 1), round(y, 1)] for x, y in lane] for lane in traffic.road_m] if traffic else []
        folders.write_whole(self._folder, "road.json", json.dumps({"lanes_m": lanes}))
        self.keep_sumo_files()

    def _flush(self) -> None:
        sizes = {}
        for name, lines in self._pending.items():
            try:
                with (self._folder / name).open("ab") as file:
                    file.write("".join(lines).encode(errors="replace"))
                    sizes[name] = file.tell()
            except OSError as error:
                raise OSError(error.errno, error.strerror, str(self._folder / name)) from error
            lines.clear()
        progress = {"periods": self._periods, "rows": dict(self._rows)}
        self._write_manifest("running", None, progress)
        self._sizes, self._progress = sizes, progress

    def _write_manifest(self, status: str, error: str | None, progress: dict[str, Any]) -> None:
        runner = self.runner
        seconds = {name: round(value, 3) for name, value in runner.loop.seconds.items()} if runner else {}
        manifest = {
            "status": status,
            "error": error,
            **progress,
            "scenario": self._job.name,
            "command": self._command,
            "stations_m": runner.traffic.stations_m if runner else [],
            "notes": runner.notes if runner else [],
            "warnings": [] if status == "running" or not runner else runner.warnings(finished=status == "complete"),
            "versions": provenance.versions(),
            "inputs_sha256": self._inputs,
            "timings_s": {"total": round(time.perf_counter() - self._started_at, 3), "schedulers": seconds},
        }
        folders.write_manifest(self._folder, "run.json", manifest)
