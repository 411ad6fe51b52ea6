"""One run, into one folder, which is written as the run goes."""

import hashlib
import json
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from cosim.errors import InputError, describe
from cosim.processes.signals import uninterrupted
from cosim.results import columns, provenance, rows
from cosim.results.kinds import reactive_label, scheduler_kinds
from cosim.results.ownership import Folder
from cosim.results.summary import Totals
from cosim.scenario.frames import frame_files
from cosim.scenario.job import Job
from cosim.scenario.resolve import to_toml
from cosim.simulation.credit import PeriodResult
from cosim.simulation.simulator import Simulator
from cosim.traffic.source import Traffic
from cosim.traffic.sources import open_traffic, sumo_file_names
from cosim.traffic.survey import require_station
from scheduler import Buildings

RUN_FILES = (*columns.PERIOD_TABLES, "summary.csv", "trips.csv", "scenario.toml", "road.json")


def map_json(traffic: Traffic | None, buildings: Buildings | None) -> str:
    """The text of `road.json`."""
    lines_m: dict[str, Any] = {"lanes_m": traffic.road_m if traffic else ()}
    lines_m["buildings_m"] = buildings.outlines_m if buildings else ()
    lines_m["courtyards_m"] = [hole_m for holes_m in buildings.holes_m for hole_m in holes_m] if buildings else ()
    rounded = {name: [np.round(line_m, 1).tolist() for line_m in own] for name, own in lines_m.items()}
    return json.dumps(rounded, separators=(",", ":"))


class Tally:
    """A run's totals, and what else is said of it at its end."""

    def __init__(self, simulator: Simulator) -> None:
        self.simulator, scenario = simulator, simulator.job.scenario
        kinds = scheduler_kinds(simulator.job.code, scenario.schedulers)
        self.totals = Totals(
            scenario.schedulers,
            period_s=scenario.period_s,
            n_stations=simulator.scene_maker.stations.n_serving,
            demand=scenario.demand,
            reactive=reactive_label(scenario.schedulers, kinds, scenario.params),
        )
        self.planners: set[str] = set()
        """The schedulers that have chosen when to send."""
        self.traffic_digest = hashlib.sha256()
        """Tells whether two seeds had the same traffic."""

    def add(self, result: PeriodResult) -> dict[str, columns.Columns]:
        """Returns the rows that it has counted."""
        period, demand = result.period, self.simulator.job.scenario.demand
        periods, vehicles = rows.period_rows(result, demand), rows.vehicle_rows(result, demand)
        self.totals.add(period.number, period.time_s, periods, vehicles, period.on_road)
        self.planners.update(name for name, credit in result.credits.items() if credit.shares)
        self.traffic_digest.update(period.on_road_m.tobytes())
        return {"periods.csv": periods, "vehicles.csv": vehicles}

    def warnings(self, finished: bool = True) -> list[str]:
        found = self.simulator.warnings.messages(finished)
        if finished:
            found += self.totals.trip_warnings()
        return found


class RunWriter:
    """The folder is begun when a cell first has a member."""

    def __init__(self, path: Path, job: Job, command: str, with_report: bool) -> None:
        files = [*RUN_FILES, *frame_files(job.scenario), *(f"sumo/{name}" for name in sumo_file_names(job.scenario))]
        inputs = [*provenance.input_files(job.scenario), *job.code.sources, *job.files]
        if (path / "run.json").exists():  # A run's own scenario.toml is only replaced by one that says the same.
            inputs = [file for file in inputs if file.resolve() != (path / "scenario.toml").resolve()]
        self._folder, self._job, self._started_at = (
            Folder(path, "run.json", files, inputs, with_report),
            job,
            time.perf_counter(),
        )
        self._pending = {name: [columns.table(names, [])] for name, names in columns.PERIOD_TABLES.items()}
        self._rows = dict.fromkeys(columns.PERIOD_TABLES, 0)
        self._info: dict[str, Any] = {
            "status": "running",
            "error": None,
            "periods": 0,
            "rows": dict(self._rows),
            "scenario": job.name,
            "command": command,
            "stations_m": [],
            "planners": [],
            "scheduler_kinds": scheduler_kinds(job.code, job.scenario.schedulers),
            "notes": [],
            "warnings": [],
            "versions": provenance.versions(),
            "inputs_sha256": {},
            "timings_s": {"schedulers": {}},
        }
        self.tally: Tally | None = None
        """Set as soon as the traffic has loaded."""

    def add(self, result: PeriodResult) -> None:
        """Append one period, which counts as finished once `run.json` says so."""
        assert self.tally
        with uninterrupted():
            tables = self.tally.add(result) | {"tracks.csv": rows.track_rows(result)}
            for name, table in (
                tables | {"pairs.csv": rows.pair_rows(result), "shares.csv": rows.share_rows(result)}
            ).items():
                self._pending[name].append(columns.lines(columns.PERIOD_TABLES[name], table))
                self._rows[name] += len(table["station"])
            if self._folder.has_begun or result.is_member.any():
                self._flush()

    def finish(self, status: str, error: str | None = None, bad_input: bool = False) -> None:
        with uninterrupted():
            if not self._folder.has_begun:
                if bad_input or not self._folder.is_unused:
                    return
                self._flush()
            scenario, tables = self._job.scenario, {}
            totals = self.tally.totals if self.tally else Totals(scenario.schedulers, 1.0, 1, scenario.demand)
            # If the disk filled up in mid-period, the totals are a period ahead of the folder.
            if totals.periods == self._info["periods"]:
                tables["trips.csv"] = columns.table(columns.TRIPS, totals.trips())
                tables["summary.csv"] = columns.table(columns.SUMMARY, totals.rows())
            with suppress(OSError):
                self._copy_sumo_files()
            info = self._info | self._so_far(finished=status == "complete") | {"status": status, "error": error}
            self._folder.finish(info, tables)

    def _flush(self) -> None:
        folder, job = self._folder, self._job
        if not folder.has_begun:
            inputs = provenance.input_hashes(job.scenario)
            inputs |= {str(path): hashlib.sha256(source).hexdigest() for path, source in job.code.sources.items()}
            inputs |= {str(path): provenance.file_hash(path) for path in job.files[-1:] if os.path.isfile(job.name)}
            self._info |= self._so_far() | {"inputs_sha256": inputs}
            folder.begin(self._info)
            folder.write("scenario.toml", to_toml(job.scenario))
            simulator = self.tally.simulator if self.tally else None
            road = (simulator.traffic, simulator.scene_maker.buildings) if simulator else (None, None)
            folder.write("road.json", map_json(*road))
            for name, path in frame_files(job.scenario).items():
                folder.write(name, path.read_bytes())
            self._copy_sumo_files()
        for name, texts in self._pending.items():
            folder.append(name, "".join(texts))
            texts.clear()
        info = (
            self._info
            | self._so_far()
            | {"periods": self.tally.totals.periods if self.tally else 0, "rows": dict(self._rows)}
        )
        folder.commit(info)
        self._info = info

    def _copy_sumo_files(self) -> None:
        """SUMO's configuration and log go away when the traffic closes."""
        for path in self.tally.simulator.traffic.sumo_files if self.tally else ():
            self._folder.write(f"sumo/{path.name}", path.read_bytes())

    def _so_far(self, finished: bool = False) -> dict[str, Any]:
        if not self.tally:
            return {}
        simulator = self.tally.simulator
        return {
            "stations_m": simulator.scene_maker.stations.serving_m.tolist(),
            "planners": sorted(self.tally.planners),
            "notes": simulator.notes,
            "warnings": self.tally.warnings(finished),
            "timings_s": {"total": round(time.perf_counter() - self._started_at, 3), **simulator.timings.totals_s()},
        }


@contextmanager
def open_run(
    path: Path, job: Job, command: str, with_report: bool, gui: bool = False
) -> Iterator[tuple[Simulator, RunWriter]]:
    """Start a job in a claimed folder. However it stops, the folder keeps its finished periods and says why."""
    require_station(job.name, job.scenario)
    writer = RunWriter(path, job, command, with_report)
    with ExitStack() as stack:
        try:
            simulator = Simulator(job, stack.enter_context(open_traffic(job.scenario, gui)))
            writer.tally = Tally(simulator)
            yield simulator, writer
            writer.finish("complete" if simulator.is_complete else "interrupted")
        except BaseException as error:
            # If writing the final status also fails, report the original error instead.
            with suppress(OSError):
                if isinstance(error, KeyboardInterrupt | GeneratorExit):
                    writer.finish("interrupted")
                else:
                    writer.finish("failed", describe(error), bad_input=isinstance(error, InputError))
            raise
