"""Writes a placement's folder: its runs, its tables, and a scenario for each scheduler's answer."""

import itertools
import re
from pathlib import Path
from typing import Any

import numpy as np

from cosim.results import columns, provenance
from cosim.results.ownership import Folder
from cosim.scenario.frames import frame_files, kept_name
from cosim.scenario.resolve import to_toml
from cosim.scenario.schema import Scenario
from cosim.studies.place.load import DEGREES, TABLES
from cosim.studies.place.question import Question
from cosim.studies.place.search import Trial, answer_of
from cosim.studies.place.workers import Surveyed
from cosim.studies.sweeps import store
from cosim.studies.sweeps.writer import Options
from scheduler.arrays import Floats


def with_stations(scenario: Scenario, scheduler: str, stations_m: Floats) -> Scenario:
    places = {
        "stations_m": tuple(map(tuple, stations_m.tolist())),
        "stations_lonlat": None,
        # Left unset, a lone station would get six neighbours that no larger layout has.
        "interferers_m": scenario.cell.interferers_m or (),
    }
    cell = scenario.cell.model_copy(update=places)
    params = {name: own for name, own in scenario.params.items() if name == scheduler}
    return scenario.model_copy(update={"cell": cell, "schedulers": (scheduler,), "params": params})


class PlaceWriter:
    """Earlier results stay as they are until the first full run has finished."""

    def __init__(self, folder: Path, question: Question, command: str, options: Options) -> None:
        job, scenario = question.job, question.job.scenario
        self._question, self._files = question, dict[str, str]()
        self.input_hashes = {str(path): provenance.file_hash(path) for path in provenance.input_files(scenario)}
        inputs = [*map(Path, self.input_hashes), *job.code.sources, *job.files, *(question.sites or ())[:1]]
        files = [*TABLES, "road.json", *frame_files(scenario)]
        self.folder = Folder(folder, "place.json", files, inputs, options.with_report)
        earlier = () if options.overwrite else self.folder.ledger.listed
        self._kept = {name for name in earlier if name.startswith("runs/")}
        self.trials: dict[str, list[Trial]] = {name: [] for name in scenario.schedulers}
        self.surveyed: Surveyed | None = None
        self.info: dict[str, Any] = {
            "status": "running",
            "error": None,
            "reused": 0,
            "command": command,
            "scenario": job.name,
            "schedulers": list(scenario.schedulers),
            "target_pct": question.target_pct,
            "stations": question.stations,
            "kept": question.kept,
            "demand": scenario.demand.model_dump(),
            "radius_m": scenario.cell.radius_m,
            "seeds": {"search": scenario.seed, "runs": question.checked_on.seed},
            "answers": {},
            "notes": [],
            "warnings": [],
            "versions": provenance.versions(),
            "inputs_sha256": {kept_name(path): digest for path, digest in self.input_hashes.items()},
        }

    def add(self, scheduler: str, key: str, trial: Trial, is_new: bool) -> None:
        assert self.surveyed
        folder = self.folder
        if not folder.has_begun:
            folder.begin(self.info, self._kept)
            folder.write("road.json", self.surveyed.road_json)
            for name, path in frame_files(self._question.job.scenario).items():
                folder.write(name, path.read_bytes())
        self._choose_file(scheduler)
        folder.files.add(store.record_file(key))
        folder.commit(self.info)
        if is_new:
            store.save_run(folder, key, trial.record)
        self.trials[scheduler].append(trial)
        # In an order that does not depend on which run finished first.
        self.trials[scheduler].sort(key=lambda one: (one.stations, one.demerit, one.layout))
        for name, text in self._texts().items():
            folder.write(name, text)
        folder.commit(self.info)

    def _choose_file(self, scheduler: str) -> None:
        """Find a name for the scheduler's answer. A scenario that the user has edited stays as it is."""
        stem = re.sub(r"^\W|[^\w.-]", "_", scheduler[:80])
        taken = {file.casefold() for name, file in self._files.items() if name != scheduler}
        for number in itertools.count(1):
            file = f"{stem}.toml" if number == 1 else f"{stem}-{number}.toml"
            if file.casefold() not in taken and self.folder.ledger.may_replace(file):
                break
        self._files[scheduler] = file
        self.folder.files.add(file)

    def conclude(self, status: str, error: str | None = None) -> None:
        self.info |= {"status": status, "error": error or None}
        self.folder.finish(self.info, self._texts())

    def _texts(self) -> dict[str, str]:
        """It also brings `info` up to date."""
        assert self.surveyed
        target_pct, frame, sites_m = self._question.target_pct, self.surveyed.frame, self.surveyed.survey.sites_m
        rows, texts, notes, warnings = {name: list[Any]() for name in TABLES}, {}, [], []

        def place(x_m: float, y_m: float) -> tuple[float, ...]:
            return x_m, y_m, *(np.round(frame.to_lonlat(x_m, y_m), 8).tolist() if frame else ())

        for name, trials in (item for item in self.trials.items() if item[1]):
            for before, one in zip([None, *trials], trials, strict=False):
                (row,), count = one.record["summary"], len(one.layout)
                shares = row["satisfied_pct"], row["completed_pct"]
                rows["layouts.csv"].append(
                    (name, count, *shares, one.record["vehicle_edge_mbps"], one.meets(target_pct))
                )
                if not before or len(before.layout) < count:
                    rows["stations.csv"] += [
                        (name, count, *place(*at_m)) for at_m in sites_m[list(one.layout)].tolist()
                    ]
            best = answer_of(trials, target_pct)
            rows["failures.csv"] += [(name, count, *place(x_m, y_m)) for x_m, y_m, count in best.record["failures"]]
            texts[self._files[name]] = to_toml(self._answer(name, sites_m[list(best.layout)]))
            self.info["answers"][name] = {"stations": len(best.layout), "file": self._files[name]}
            notes += self._seed_notes(best) + best.record["notes"]
            warnings += [f"With the stations for {name}: {text}" for text in best.record["warnings"]]
        self.info |= {"notes": list(dict.fromkeys([*notes, *self.surveyed.notes])), "warnings": warnings}
        self.info["candidates"] = len(sites_m) - self._question.kept
        for file, names in TABLES.items():
            names = (*names, *DEGREES) if frame and "x_m" in names else names
            texts[file] = columns.table(names, (dict(zip(names, row, strict=True)) for row in rows[file]))
        self.info["in_degrees"] = frame is not None
        return texts

    def _seed_notes(self, trial: Trial) -> list[str]:
        assert self.surveyed
        search, runs = self.info["seeds"].values()
        if trial.record["traffic_sha256"] != self.surveyed.traffic_sha256:
            return [f"The sites were chosen on seed {search}. Every figure is from a full run on seed {runs}."]
        return [
            "This traffic has no other seed, so the sites were chosen and judged on the same vehicles. On other days "
            "they may do worse."
        ]

    def _answer(self, scheduler: str, stations_m: Floats) -> Scenario:
        """A trace in degrees takes its stations in degrees, and its interferers in metres from the first of them."""
        assert self.surveyed
        scenario = with_stations(self._question.checked_on, scheduler, stations_m)
        if frame := self.surveyed.frame:
            others_m = scenario.cell.interferers_m
            places = {
                "stations_m": None,
                "stations_lonlat": tuple(tuple(np.round(frame.to_lonlat(*at_m), 8).tolist()) for at_m in stations_m),
                "interferers_m": others_m and tuple(map(tuple, (others_m - stations_m[0]).tolist())),
            }
            scenario = scenario.model_copy(update={"cell": scenario.cell.model_copy(update=places)})
        return scenario
