"""Writes a placement's folder: its runs, its tables, and a scenario for each scheduler's answer."""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from cosim.processes.signals import uninterrupted
from cosim.results import columns, geojson, provenance
from cosim.results.columns import Row
from cosim.results.folder_writer import Folder
from cosim.results.kinds import scheduler_kinds
from cosim.results.spectrum import spectrum_notes
from cosim.results.trips import too_few_warnings
from cosim.scenario.classes import Classes
from cosim.scenario.frames import frame_files, kept_name
from cosim.scenario.resolve import to_toml
from cosim.studies.place.commands import own_code
from cosim.studies.place.load import FILES, header
from cosim.studies.place.measures import judged_classes, score, served_pct
from cosim.studies.place.question import Question
from cosim.studies.place.scenarios import ready_to_run, table_text, with_layout, with_scheduler
from cosim.studies.place.search import Trial, answer_of
from cosim.studies.place.words import cause_of_nothing
from cosim.studies.place.workers import Surveyed
from cosim.studies.sweeps import store
from cosim.studies.sweeps.grid import GridRun
from cosim.studies.sweeps.options import Options

_MAP_FILE = "stations.geojson"
_TABLE_ENDING = ".sites.csv"
_LONGEST_STEM = 80
_SAME_TRAFFIC = (
    "This traffic has no other seed, so the sites were chosen and judged on the same vehicles. On other days they may "
    "do worse."
)


class PlaceWriter:
    """Keeps a placement's folder up to date. Earlier results stay as they are until the first full run has finished.

    Attributes
    ----------
    info : dict
        What `place.json` says.
    trials : dict
        Each scheduler's full runs so far, by rising size, and within a size the best first.
    surveyed : Surveyed or None
        The caller's to set, before it adds a run.
    input_hashes : dict
        The digest of each of the scenario's input files, by its path.
    """

    def __init__(self, folder: Path, question: Question, command: str, options: Options) -> None:
        job = question.job
        self._question = question
        self._answer_files: dict[str, str] = {}
        self.input_hashes = {str(path): provenance.file_hash(path) for path in provenance.input_files(job.scenario)}
        inputs = [*map(Path, self.input_hashes), *job.code.sources, *job.files]
        if question.candidates:
            inputs.append(question.candidates.path)
        files = [*FILES, "road.json", *frame_files(job.scenario)]
        self.folder = Folder(folder, "place.json", files, inputs, options.with_report)
        self._earlier_runs = set() if options.overwrite else store.run_files(self.folder)
        self.trials: dict[str, list[Trial]] = {name: [] for name in job.scenario.schedulers}
        self.surveyed: Surveyed | None = None
        self.info = _first_info(question, command, self.input_hashes)

    def add(self, run: GridRun, trial: Trial, is_new: bool) -> None:
        """Take in a full run, and bring all files up to date. Its record is stored, if it `is_new`."""
        (scheduler,) = run.scenario.schedulers
        with uninterrupted():
            self._begin()
            self._choose_files(scheduler)
            self.folder.files.add(store.record_file(run.key))
            self.folder.commit(self.info)
            if is_new:
                store.save_run(self.folder, run.key, trial.record)
            else:
                self.info["reused"] += 1
            self.trials[scheduler].append(trial)
            # In an order that does not depend on which run finished first.
            self.trials[scheduler].sort(key=lambda one: (one.stations, one.demerit, one.layout))
            for name, text in self._texts().items():
                self.folder.write(name, text)
            self.info |= self._findings()
            self.folder.commit(self.info)

    def conclude(self, status: str, error: str | None = None) -> None:
        """Write the final status. The tables stay those of the last run that was added whole."""
        self.info |= {"status": status, "error": error or None}
        self.folder.finish(self.info, {})

    @property
    def _survey(self) -> Surveyed:
        assert self.surveyed
        return self.surveyed

    def _begin(self) -> None:
        if self.folder.has_begun:
            return
        offer = self._survey.offer
        self.info["kept"] = offer.kept
        self.info["candidates"] = len(offer.sites_m) - offer.kept
        self.info["has_sectors"] = len(self._survey.survey.signals.site) > len(offer.sites_m)
        self.info["judged_classes"] = list(self._survey.survey.judged_classes)
        self.info["in_degrees"] = self._survey.globe is not None
        if self._survey.globe:
            self.folder.files.add(_MAP_FILE)
        self.folder.begin(self.info, keep=self._earlier_runs | self._tables_of_edited_scenarios())
        self.folder.write("road.json", self._survey.road_json)
        for name, path in frame_files(self._question.job.scenario).items():
            self.folder.write(name, path.read_bytes())

    def _tables_of_edited_scenarios(self) -> set[str]:
        """A scenario that the user has edited still needs the table of sites that was written with it."""
        ledger = self.folder.ledger
        tables = [name for name in ledger.listed if name.endswith(_TABLE_ENDING)]
        return {name for name in tables if not ledger.may_replace(name.removesuffix(_TABLE_ENDING) + ".toml")}

    def _choose_files(self, scheduler: str) -> None:
        """Find a name for the scheduler's answer. One that the user has edited stays as it is, with its table."""
        stem = re.sub(r"^\W|[^\w.-]", "_", scheduler[:_LONGEST_STEM])
        taken = {file.casefold() for name, file in self._answer_files.items() if name != scheduler}
        for number in itertools.count(1):
            file = f"{stem}.toml" if number == 1 else f"{stem}-{number}.toml"
            files = [file, _table_beside(file)] if self._survey.offer.needs_table else [file]
            if file.casefold() not in taken and all(map(self.folder.ledger.may_replace, files)):
                break
        self._answer_files[scheduler] = file
        self.folder.files.update(files)

    def _answers(self) -> dict[str, Trial]:
        return {name: answer_of(trials, self._question.target_pct) for name, trials in self.trials.items() if trials}

    def _texts(self) -> dict[str, str]:
        """The tables, and each answer's files, by their names."""
        rows = {
            "layouts.csv": self._layout_rows(),
            "classes.csv": self._class_rows(),
            "stations.csv": self._station_rows(),
            "failures.csv": self._failure_rows(),
        }
        texts = {file: columns.table(header(file, self.info["in_degrees"]), rows[file]) for file in FILES}
        if self._survey.globe:
            texts[_MAP_FILE] = self._map_text(rows["stations.csv"])
        frame = self._survey.frame
        for name, best in self._answers().items():
            file = self._answer_files[name]
            built = with_layout(with_scheduler(self._question.checked_on, name), self._survey.offer, best.layout)
            if built.table:
                texts[_table_beside(file)] = table_text(built.table, frame)
            texts[file] = to_toml(ready_to_run(built, frame, _table_beside(file), self._survey.table_origin_m))
        return texts

    def _map_text(self, station_rows: list[Row]) -> str:
        """The stations of each scheduler's answer, for a GIS."""
        size_of = {name: best.stations for name, best in self._answers().items()}
        names = header("stations.csv", in_degrees=True)
        chosen = [row for row in station_rows if row["stations"] == size_of[row["scheduler"]]]
        points = [geojson.point({name: row[name] for name in names}) for row in chosen]
        return geojson.collection(points, self._survey.credits)

    def _numbered_trials(self) -> Iterator[tuple[Row, Trial]]:
        """Each full run, after the columns that tell it from the others."""
        for name, trials in self.trials.items():
            for number, trial in enumerate(trials, start=1):
                yield {"scheduler": name, "stations": trial.stations, "layout": number}, trial

    def _layout_rows(self) -> list[Row]:
        target_pct = self._question.target_pct
        numbered = self._numbered_trials()
        return [trial.figures | keys | {"meets_target": trial.meets(target_pct)} for keys, trial in numbered]

    def _class_rows(self) -> list[Row]:
        return [row | keys for keys, trial in self._numbered_trials() for row in trial.record["classes"]]

    def _station_rows(self) -> list[Row]:
        rows = []
        for name, trials in self.trials.items():
            for count, of_one_size in itertools.groupby(trials, key=lambda trial: trial.stations):
                best = next(of_one_size)
                for station in best.record["stations"]:
                    rows.append({"scheduler": name, "stations": count, **self._about_station(station)})
        return rows

    def _about_station(self, station: Row) -> Row:
        offer = self._survey.offer
        place_m = (station["x_m"], station["y_m"])
        row = station | self._place(*place_m) | {"kept": offer.is_kept(place_m)}
        # A run numbers plain points afresh, and the user knows a candidate by its row in their own table.
        if self._question.candidates and not offer.needs_table:
            row["id"] = offer.id_at(place_m)
        return row

    def _failure_rows(self) -> list[Row]:
        return [
            {"scheduler": name, "class": class_name, "trips": count, **self._place(x_m, y_m)}
            for name, best in self._answers().items()
            for class_name, x_m, y_m, count in best.record["failures"]
        ]

    def _place(self, x_m: float, y_m: float) -> Row:
        place = {"x_m": x_m, "y_m": y_m}
        if self._survey.globe:
            place["lon"], place["lat"] = self._survey.globe.to_lonlat(np.array([[x_m, y_m]]))[0].tolist()
        return place

    def _findings(self) -> dict[str, Any]:
        """The part of `place.json` that follows from the runs."""
        answers = self._answers()
        notes = []
        for best in answers.values():
            notes += [self._seed_note(best), *best.record["notes"]]
        notes += spectrum_notes([best.figures for best in answers.values()], self._question.job.scenario.radio)
        return {
            "answers": {name: self._about(name, best) for name, best in answers.items()},
            "notes": list(dict.fromkeys([*notes, *self._survey.notes])),
            "warnings": _warnings(answers),
        }

    def _about(self, scheduler: str, best: Trial) -> dict[str, Any]:
        job = self._question.job
        about = {"stations": best.stations, "file": self._answer_files[scheduler], **own_code(job, scheduler)}
        if not score(best.figures):
            covered_pct = max(trial.figures["covered_pct"] for trial in self.trials[scheduler])
            about["cause"] = cause_of_nothing(job.scenario, covered_pct)
        return about

    def _seed_note(self, trial: Trial) -> str:
        if trial.record["traffic_sha256"] == self._survey.traffic_sha256:
            return _SAME_TRAFFIC
        search, runs = self.info["seeds"].values()
        return f"The sites were chosen on seed {search}. Every figure is from a full run on seed {runs}."


def _first_info(question: Question, command: str, input_hashes: dict[str, str]) -> dict[str, Any]:
    scenario = question.job.scenario
    radius_m = scenario.cell.radius_m
    return {
        "status": "running",
        "error": None,
        "reused": 0,
        "command": command,
        "scenario": question.job.name,
        "schedulers": list(scenario.schedulers),
        "scheduler_kinds": scheduler_kinds(question.job.code, scenario.schedulers),
        "target_pct": question.target_pct,
        "stations": question.stations,
        "demand": scenario.demand.model_dump(),
        "judged_classes": judged_classes(Classes.of(scenario)),
        "direction": scenario.radio.direction,
        "radius_m": radius_m if math.isfinite(radius_m) else None,
        "seeds": {"search": scenario.seed, "runs": question.checked_on.seed},
        "answers": {},
        "notes": [],
        "warnings": [],
        "versions": provenance.versions(),
        "inputs_sha256": {kept_name(path): digest for path, digest in input_hashes.items()},
    }


def _warnings(answers: dict[str, Trial]) -> list[str]:
    """The warnings of the answers' runs. One that holds for all of them is given once, with no scheduler's name."""
    schedulers_by_warning = defaultdict[str, list[str]](list)
    for name, best in answers.items():
        warnings = list(best.record["warnings"])
        if served_pct(best.figures) is None:  # Under endless demand a run does not warn of few trips.
            warnings += too_few_warnings(best.figures["trips"])
        for warning in dict.fromkeys(warnings):
            schedulers_by_warning[warning].append(name)
    return [
        warning if len(names) == len(answers) else f"With the stations for {' and for '.join(names)}: {warning}"
        for warning, names in schedulers_by_warning.items()
    ]


def _table_beside(scenario_file: str) -> str:
    return scenario_file.removesuffix(".toml") + _TABLE_ENDING
