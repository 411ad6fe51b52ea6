"""Carries out a calibration, and writes its folder."""

from pathlib import Path
from typing import Any

import numpy as np

from cosim.processes.parallel import Progress, no_progress
from cosim.results import provenance
from cosim.results.folder_writer import Folder
from cosim.scenario.frames import kept_name
from cosim.simulation.measured import Campaign, matched_campaign, read_tables
from cosim.studies.calibrate import tables
from cosim.studies.calibrate.load import MANIFEST
from cosim.studies.calibrate.question import Question, empty_traffic
from cosim.studies.calibrate.tables import Trial
from cosim.traffic.maps.polygons import find_buildings
from cosim.traffic.measurements.matching import match, places_on_map
from cosim.traffic.measurements.reading import read_measurements
from scheduler.radio.measured.points import Points, Predicted, expected, predict
from scheduler.radio.paths import Surroundings

_STEPS = 3
# A test gets a warning if more than this share of its rows are also among those that were learned from.
_MOST_SHARED = 0.5


def calibrate_into(
    path: Path, question: Question, command: str, with_report: bool, progress: Progress = no_progress
) -> None:
    """Fit the radio, judge it on points that it has not seen, and write the tables.

    Parameters
    ----------
    path : Path
        A folder that the caller has claimed. An earlier result in it stays until all has been worked out.
    question : Question
    command : str
        The command that started it, for the manifest.
    with_report : bool
        Whether a report will follow.
    progress : Progress
    """
    job = question.job
    inputs = [*provenance.input_files(job.scenario), *question.test_files, *job.code.sources, *job.files]
    folder = Folder(path, MANIFEST, tables.FILES, inputs, with_report)

    progress(0, _STEPS, "Reading")
    sites, files = read_tables(job.scenario)
    _, crs = job.scenario.measured_sites
    test_files = read_measurements(question.test_files, crs)
    traffic = empty_traffic(job.scenario, sites, files)
    buildings, building_notes = find_buildings(job.scenario, traffic)
    campaign = matched_campaign(job, traffic, Surroundings(buildings=buildings), sites, files, also_near=test_files)
    tests = [match(file, places_on_map(file, traffic), campaign.channel.stations, sites) for file in test_files]

    progress(1, _STEPS, "Fitting")
    trials = [_on_squares(campaign)]
    if tests:
        trials.insert(0, _on_test(campaign, Points.join([test.points for test in tests])))
    shown = trials[0]

    progress(2, _STEPS, "Writing")
    texts = {
        "errors.csv": tables.errors_text(trials),
        "predictions.csv": tables.predictions_text(shown, test_files or files, tests or campaign.files),
        "points.csv": tables.points_text(shown),
        "stations.csv": tables.stations_text(campaign),
    }
    test_notes = [note for test in tests for note in test.notes]
    test_hashes = {kept_name(file): provenance.file_hash(file) for file in question.test_files}
    info: dict[str, Any] = {
        "status": "running",
        "command": command,
        "sites": sites.path.name,
        "path_loss": job.scenario.radio.v2i.path_loss,
        "shown": shown.held_out,
        "origin_lonlat": traffic.frame.to_lonlat(0, 0) if traffic.frame else None,
        "carriers": _carriers(campaign),
        "notes": [*campaign.notes(), *test_notes, *campaign.site_notes, *building_notes],
        "warnings": _test_warnings(campaign.points, shown.points) if tests else [],
        "versions": provenance.versions(),
        "inputs_sha256": provenance.job_hashes(job) | test_hashes,
    }
    folder.begin(info)
    folder.finish(info | {"status": "complete"}, texts)


def _on_test(campaign: Campaign, points: Points) -> Trial:
    plain = expected(campaign.channel)
    return Trial("test", points, predict(plain, points), predict(plain.corrected(campaign.corrections), points))


def _on_squares(campaign: Campaign) -> Trial:
    points = campaign.points
    is_predicted = ~np.isnan(campaign.held_out.rsrp_dbm)
    plain = Predicted(rsrp_dbm=np.full(len(is_predicted), np.nan), sinr_db=np.full(len(is_predicted), np.nan))
    found = predict(expected(campaign.channel), points.take(is_predicted))
    plain.rsrp_dbm[is_predicted] = found.rsrp_dbm
    plain.sinr_db[is_predicted] = found.sinr_db
    return Trial("squares", points, plain, campaign.held_out)


def _carriers(campaign: Campaign) -> list[dict[str, float]]:
    """What was fitted for each carrier."""
    corrections = campaign.corrections
    of_point_ghz = campaign.channel.stations.carrier_ghz[campaign.points.station]
    return [
        {
            "carrier_ghz": carrier_ghz,
            "rows": int(np.count_nonzero(of_point_ghz == carrier_ghz)),
            "signal_offset_db": round(float(corrections.offsets_db[carrier]), 2),
            "interference_offset_db": round(float(corrections.interference_offsets_db[carrier]), 2),
        }
        for carrier, carrier_ghz in enumerate(corrections.carriers_ghz.tolist())
    ]


def _test_warnings(learned: Points, tested: Points) -> list[str]:
    """A test on the very rows that were learned from says nothing of other drives."""

    def fingerprints(points: Points) -> Any:
        return points.xy_m[:, 0] + 1j * (points.xy_m[:, 1] + np.pi * points.rsrp_dbm)

    shared = np.isin(fingerprints(tested), fingerprints(learned)).mean()
    if shared <= _MOST_SHARED:
        return []
    return [f"{shared:.0%} of the test's rows are also among the measurements, which makes its error too low."]
