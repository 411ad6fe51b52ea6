"""One run, into one folder, which is written as the run goes."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from cosim.errors import InputError, describe
from cosim.processes.signals import uninterrupted
from cosim.results import columns, provenance, rows
from cosim.results.folder_writer import Folder
from cosim.results.kinds import scheduler_kinds
from cosim.results.map_file import MAP_FILE, MapTotals
from cosim.results.road_file import map_json
from cosim.results.summary import Totals
from cosim.results.tally import Tally
from cosim.scenario.classes import Classes
from cosim.scenario.frames import frame_files
from cosim.scenario.job import Job
from cosim.scenario.resolve import to_toml
from cosim.simulation.credit import PeriodResult
from cosim.simulation.simulator import Simulator
from cosim.traffic.maps.globe import Globe, globe_of
from cosim.traffic.sources import open_traffic, sumo_file_names
from cosim.traffic.survey import require_station

RUN_FILES = (
    *columns.PERIOD_TABLES,
    "summary.csv",
    "classes.csv",
    "trips.csv",
    "stations.csv",
    "scenario.toml",
    "road.json",
)


class RunWriter:
    """Writes a run's folder. It is begun when a cell first has a member, so that bad input costs no earlier result.

    Parameters
    ----------
    path
        A folder that the caller has claimed.
    job
        The run.
    command
        The command that started it, for `run.json`.
    with_report
        Whether a report will follow, whose files must then not be in the way either.
    """

    def __init__(self, path: Path, job: Job, command: str, with_report: bool) -> None:
        sumo_files = [f"sumo/{name}" for name in sumo_file_names(job.scenario)]
        files = [*RUN_FILES, *frame_files(job.scenario), *sumo_files]
        self._folder = Folder(path, "run.json", files, _inputs_to_protect(path, job), with_report)
        self._job = job
        self._started_at = time.perf_counter()
        self._unwritten: dict[str, list[str]] = {name: [] for name in columns.PERIOD_TABLES}
        """By table: the texts that are yet to be appended."""
        self._row_counts = dict.fromkeys(columns.PERIOD_TABLES, 0)
        self._info: dict[str, Any] = {
            "status": "running",
            "error": None,
            "periods": 0,
            "rows": dict(self._row_counts),
            "scenario": job.name,
            "command": command,
            "stations_m": [],
            "on_globe": False,
            "planners": [],
            "scheduler_kinds": scheduler_kinds(job.code, job.scenario.schedulers),
            "notes": [],
            "warnings": [],
            "versions": provenance.versions(),
            "inputs_sha256": {},
            "timings_s": {"schedulers": {}},
        }
        """`run.json`, as it was last written."""
        self.tally: Tally | None = None
        """Set as soon as the traffic has loaded."""

    @cached_property
    def _globe(self) -> Globe | None:
        return globe_of(self.tally.simulator.traffic) if self.tally else None

    @cached_property
    def _map(self) -> MapTotals | None:
        if not (self.tally and self._globe):
            return None
        return MapTotals(self.tally.simulator.traffic, self._globe, self.tally.simulator.vehicle_classes)

    def _header(self, names: tuple[str, ...]) -> tuple[str, ...]:
        return columns.header(names, on_globe=self._globe is not None)

    def _station_rows(self) -> list[columns.Row]:
        return rows.station_rows(self.tally.simulator.scene_maker.stations, self._globe) if self.tally else []

    def add(self, result: PeriodResult) -> None:
        """Append one period, which counts as finished once `run.json` says so."""
        assert self.tally
        with uninterrupted():
            tables = self.tally.add(result)
            tables["tracks.csv"] = rows.track_rows(result, self.tally.simulator.vehicle_classes)
            tables["pairs.csv"] = rows.pair_rows(result)
            tables["shares.csv"] = rows.share_rows(result)
            for name, table in tables.items():
                names = self._header(columns.PERIOD_TABLES[name])
                self._unwritten[name].append(columns.lines(names, rows.with_lonlat(table, self._globe)))
                self._row_counts[name] += len(table["station"])
            if self._map:
                self._map.add(result)
            if self._folder.has_begun or result.is_member.any():
                self._flush()

    def finish(self, status: str, error: str | None = None, bad_input: bool = False) -> None:
        """Write the summary, the classes, the trips, the map and the final `run.json`.

        Parameters
        ----------
        status
            "complete", "interrupted" or "failed".
        error
            Why it failed.
        bad_input
            Whether the input was at fault. A folder that has not been begun then stays as it is, and so does any
            that holds an earlier result.
        """
        with uninterrupted():
            if not self._folder.has_begun:
                if bad_input or not self._folder.is_unused:
                    return
                self._flush()
            tables = self._final_tables()
            with suppress(OSError):
                self._copy_sumo_files()
            info = self._info | self._info_so_far(finished=status == "complete")
            if self.tally:
                info["notes"] = self.tally.notes()  # They need the summary, which is too slow to work out each period.
            self._folder.finish(info | {"status": status, "error": error}, tables)

    def _final_tables(self) -> dict[str, str]:
        scenario = self._job.scenario
        if self.tally:
            totals = self.tally.totals
        else:
            totals = Totals(scenario.schedulers, period_s=scenario.period_s, n_stations=0, classes=Classes.of(scenario))
        # If the disk filled up in mid-period, the totals are a period ahead of the folder.
        if totals.periods != self._info["periods"]:
            return {}
        tables = {
            "trips.csv": columns.table(columns.TRIPS, totals.trips()),
            "classes.csv": columns.table(columns.CLASSES, totals.class_rows()),
            "summary.csv": columns.table(columns.SUMMARY, totals.rows()),
        }
        if self._map:
            tables[MAP_FILE] = self._map.text(self._station_rows())
        return tables

    def _flush(self) -> None:
        if not self._folder.has_begun:
            self._begin()
        for name, texts in self._unwritten.items():
            self._folder.append(name, "".join(texts))
            texts.clear()
        info = self._info | self._info_so_far()
        info["periods"] = self.tally.totals.periods if self.tally else 0
        info["rows"] = dict(self._row_counts)
        self._folder.commit(info)
        self._info = info

    def _begin(self) -> None:
        """Replace any earlier result with the files that do not change during the run."""
        scenario = self._job.scenario
        self._info["inputs_sha256"] = provenance.job_hashes(self._job)
        self._info |= self._info_so_far()
        if self._globe:
            self._folder.files.add(MAP_FILE)
        self._folder.begin(self._info)
        for name, names in columns.PERIOD_TABLES.items():
            self._unwritten[name].insert(0, columns.table(self._header(names), []))
        self._folder.write("stations.csv", columns.table(self._header(columns.STATIONS), self._station_rows()))
        self._folder.write("scenario.toml", to_toml(scenario))
        self._folder.write("road.json", self._road_json())
        for name, path in frame_files(scenario).items():
            self._folder.write(name, path.read_bytes())
        self._copy_sumo_files()

    def _road_json(self) -> str:
        if not self.tally:
            return map_json(traffic=None, surroundings=None)
        maker = self.tally.simulator.scene_maker
        measured_m = maker.campaign.points.xy_m if maker.campaign else None
        return map_json(self.tally.simulator.traffic, maker.channel.surroundings, measured_m)

    def _copy_sumo_files(self) -> None:
        """SUMO's configuration and log go away when the traffic closes."""
        if self.tally:
            for path in self.tally.simulator.traffic.sumo_files:
                self._folder.write(f"sumo/{path.name}", path.read_bytes())

    def _info_so_far(self, finished: bool = False) -> dict[str, Any]:
        """The keys of `run.json` that need the loaded traffic."""
        if not self.tally:
            return {}
        simulator = self.tally.simulator
        total_s = round(time.perf_counter() - self._started_at, 3)
        return {
            "stations_m": simulator.scene_maker.stations.serving_m.tolist(),
            "on_globe": self._globe is not None,
            "planners": sorted(self.tally.planners),
            "notes": simulator.notes,
            "warnings": self.tally.warnings(finished),
            "timings_s": {"total": total_s, **simulator.timings.totals_s()},
        }


def _inputs_to_protect(folder: Path, job: Job) -> list[Path]:
    """The job's input files, which its results must not replace."""
    inputs = [*provenance.input_files(job.scenario), *job.code.sources, *job.files]
    if not (folder / "run.json").exists():
        return inputs
    # A run's own scenario.toml is only replaced by one that says the same.
    own_scenario = (folder / "scenario.toml").resolve()
    return [file for file in inputs if file.resolve() != own_scenario]


@contextmanager
def open_run(
    path: Path, job: Job, command: str, with_report: bool, gui: bool = False
) -> Iterator[tuple[Simulator, RunWriter]]:
    """Start a job in a claimed folder. However it stops, the folder keeps its finished periods and says why.

    The arguments are those of `RunWriter`, and `gui` shows the traffic in SUMO's window. The caller steps the
    simulator, and adds each period's result to the writer.
    """
    require_station(job.name, job.scenario)
    writer = RunWriter(path, job, command, with_report)
    with ExitStack() as stack:
        try:
            traffic = stack.enter_context(open_traffic(job.scenario, gui))
            simulator = Simulator(job, traffic)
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
