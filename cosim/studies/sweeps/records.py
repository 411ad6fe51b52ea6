"""One run in a worker, and the record of it that goes back to the study."""

import tempfile
import zlib
from pathlib import Path
from typing import Any

from cosim.errors import InputError
from cosim.plugins.packing import GENERATOR
from cosim.processes.parallel import Failure
from cosim.results.tally import Tally
from cosim.results.writer import RunWriter
from cosim.scenario.job import Job
from cosim.simulation.simulator import Simulator
from cosim.studies.sweeps.recordings import FAST_COMPRESSION
from cosim.studies.sweeps.store import KEPT, Record
from cosim.studies.sweeps.workers import Orders
from cosim.traffic.periods.period import Period
from cosim.traffic.source import Traffic

RecordOrFailure = Record | Failure

_SAME_DRAWS = (
    "Your code draws from a global random generator, which every run starts from the same state. For draws that "
    "differ from seed to seed, use numpy.random.default_rng(problem.seed)."
)


class RecordedRun:
    """One of a pass's runs. If it is to be kept, it writes a run folder among the worker's temporary files."""

    def __init__(self, job: Job, traffic: Traffic, orders: Orders) -> None:
        self.simulator = Simulator(job, traffic)
        self._tally = Tally(self.simulator)
        self._observer = orders.observer() if orders.observer else None
        self._writer: RunWriter | None = None
        if orders.keep_runs:
            assert not self._observer, "a run is either kept or observed"
            self._folder = Path(tempfile.mkdtemp())
            self._writer = RunWriter(self._folder, job, command="", with_report=False)
            self._writer.tally = self._tally

    def step(self, period: Period) -> None:
        """Schedule and count one period."""
        result = self.simulator.step(period)
        if self._writer:
            self._writer.add(result)
            return
        tables = self._tally.add(result)
        if self._observer:
            self._observer.add(tables)

    def record(self, reached_s: float, used: dict[str, str]) -> RecordOrFailure:
        """The record of the run, once its traffic has ended.

        Parameters
        ----------
        reached_s : float
            How far the traffic was read.
        used : dict
            The digest of each file and random generator that the user's code has drawn on.
        """
        try:
            self.simulator.check_end(reached_s)
            findings = self._observer.findings(self._tally) if self._observer else {}
        except InputError as error:
            return Failure.of(error)
        notes = self._tally.notes()
        if any(name.startswith(GENERATOR) for name in used):
            notes.append(_SAME_DRAWS)
        return {
            "summary": self._tally.totals.rows(),
            "classes": self._tally.totals.class_rows(),
            "traffic_sha256": self._tally.traffic_digest.hexdigest(),
            "notes": notes,
            "warnings": self._tally.warnings(),
            "planners": sorted(self._tally.planners),
            "used_sha256": used,
            "timings": self.simulator.timings.rows(),
            "kept": self._kept_files(),
            **findings,
        }

    def _kept_files(self) -> dict[str, Any]:
        """The files of the run's folder, compressed, by their names."""
        if not self._writer:
            return {}
        self._writer.finish("complete")
        written = [name for name in KEPT if (self._folder / name).exists()]
        return {name: zlib.compress((self._folder / name).read_bytes(), FAST_COMPRESSION) for name in written}
