"""What workers do for `place`: each seed's one pass of traffic, and a full run of one layout."""

import hashlib
import tempfile
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cosim.errors import InputError
from cosim.processes.parallel import Progress
from cosim.results.summary import EDGE_PERCENTILE, MOST_STALLED, significant
from cosim.results.writer import map_json
from cosim.scenario.job import Job
from cosim.scenario.schema import Scenario
from cosim.simulation.channels import radio_of
from cosim.simulation.simulator import clock_of
from cosim.studies.place import candidates
from cosim.studies.place.estimate import Survey
from cosim.studies.place.survey import signals, visits_of
from cosim.studies.sweeps.grid import GridRun
from cosim.studies.sweeps.passes import Orders, PassRun, Record, checked_worker
from cosim.traffic.geo import Projection
from cosim.traffic.maps.polygons import find_buildings
from cosim.traffic.maps.sites import Sites
from cosim.traffic.periods.period import Period
from cosim.traffic.periods.recording import Recording, record
from cosim.traffic.source import Traffic
from cosim.traffic.sources import open_traffic, period_stream
from scheduler.needs import needs_of

_MOST_RECORDED_BYTES = 4 << 30
# Failures are counted in squares of this size.
_SQUARE_M = 100.0


class Surveyed(NamedTuple):
    survey: Survey
    frame: Projection | None
    road_json: str
    notes: list[str]
    traffic_sha256: str


class Shared(NamedTuple):
    """A recording with its files, so that it can go to a worker on any machine."""

    recording: Recording
    periods: bytes
    net: bytes | None


def _checked_sites(sites: Sites | None, traffic: Traffic, scenario: Scenario) -> None:
    """Where the lanes are known, wrong sites are refused before SUMO takes a step."""
    if sites and traffic.road_m:
        candidates.in_reach(sites, traffic, np.zeros((0, 2)), scenario.cell.radius_m)


def survey_traffic(run: GridRun, orders: Orders, sites: Sites | None, kept: int, progress: Progress) -> Surveyed:
    with checked_worker([run], orders) as unpacked, open_traffic(scenario := run.scenario) as traffic:
        job, cell, digest = Job(run.name, scenario, unpacked.code), scenario.cell, hashlib.sha256()
        _checked_sites(sites, traffic, scenario)
        buildings, _ = find_buildings(scenario, traffic)

        def periods() -> Iterator[Period]:
            for clock, period in period_stream(scenario, traffic, [clock_of(job, traffic)], np.inf):
                progress(period.number, clock.n_periods, "Periods")
                digest.update(period.on_road_m.tobytes())
                yield period

        (visits, places_m, moves_m), notes = visits_of(job, periods()), list[str]()
        if sites:
            sites_m, notes = candidates.in_reach(sites, traffic, places_m, cell.radius_m)
        else:
            sites_m = candidates.beside_the_roads(places_m, moves_m, traffic, buildings)
        sites_m = np.concatenate([np.reshape(traffic.stations_m[:kept], (-1, 2)), sites_m])
        sites_m = sites_m[np.sort(np.unique(sites_m, axis=0, return_index=True)[1])]
        others = signals(job, np.reshape(cell.interferers_m or (), (-1, 2)), visits.spots_m, buildings).sum(axis=0)
        signal = (signals(job, sites_m, visits.spots_m, buildings) / (1 + others)).astype(np.float32)
        band = replace(radio_of(job).v2i, path_loss="rma_los")  # Only its rates are used, and no user's code.
        survey = Survey(visits, sites_m, signal, band, cell.radius_m, cell.shared_band, scenario.demand)
        return Surveyed(survey, traffic.frame, map_json(traffic, buildings), notes, digest.hexdigest())


def share_traffic(run: GridRun, orders: Orders, sites: Sites | None, progress: Progress) -> Shared:
    with checked_worker([run], orders) as unpacked, open_traffic(scenario := run.scenario) as traffic:
        _checked_sites(sites, traffic, scenario)
        clock = clock_of(Job(run.name, scenario, unpacked.code), traffic)
        recording = record(
            Path(tempfile.mkdtemp(), "periods"), traffic, period_stream(scenario, traffic, [clock], np.inf)
        )
        if recording.path.stat().st_size > _MOST_RECORDED_BYTES:
            raise InputError(f"{run.name}: its traffic takes over 4 GB, which is the limit. Lower duration_s.")
        # The built-in highway's network goes away with its SUMO.
        net = traffic.net_file.read_bytes() if traffic.net_file and scenario.traffic.kind == "highway" else None
        return Shared(recording, zlib.compress(recording.path.read_bytes(), 1), net)


def run_layout(run: GridRun, orders: Orders, shared: Shared, progress: Progress) -> Record:
    """A sweep's record of the run, and what `place` needs besides."""
    scenario, folder, seen, relays = run.scenario, Path(tempfile.mkdtemp()), [], False
    traffic = replace(shared.recording.traffic, stations_m=scenario.cell.stations_m or ())
    (folder / "periods").write_bytes(zlib.decompress(shared.periods))
    if shared.net:
        traffic.net_file = folder / "net.xml"
        traffic.net_file.write_bytes(shared.net)
    with checked_worker([run], orders) as unpacked:
        one = PassRun(Job(run.name, scenario, unpacked.code), traffic, keep=False)
        for _, period in replace(shared.recording, path=folder / "periods"):
            rows = one.tally.add(one.simulator.step(period))
            seen.append(
                pd.DataFrame({name: rows["vehicles.csv"][name] for name in ("vehicle", "x_m", "y_m", "stall_s")})
            )
            relays = relays or bool(np.any(rows["periods.csv"]["pairs"]))
            progress(one.simulator.periods, one.simulator.expected_periods, "Periods")
        found = one.record(shared.recording.reached_s, unpacked.used())
    if not isinstance(found, dict):
        return found
    if not (trips := one.tally.totals.trips()):
        raise InputError(f"{run.name}: no trip lies within the run of seed {scenario.seed}. Raise duration_s.")
    edge_mbps = found["summary"][0]["vehicle_edge_mbps"]
    if scenario.demand.is_endless:  # The summary's edge then leaves out the time outside the cells.
        mbps = [trip["realized_bits"] / trip["duration_s"] / 1e6 for trip in trips]
        edge_mbps = significant(np.percentile(mbps, EDGE_PERCENTILE))
    carries = relays and needs_of(unpacked.code.get("scheduler", scenario.schedulers[0]).target).whole_network
    failures = _failures(scenario, pd.DataFrame(trips), pd.concat(seen))
    return found | {"vehicle_edge_mbps": edge_mbps, "carries": carries, "failures": failures}


def _failures(scenario: Scenario, trips: pd.DataFrame, seen: pd.DataFrame) -> list[list[Any]]:
    """Rows of x, y and a count: where unsatisfied trips stalled, and where those with late downloads started."""
    demand = scenario.demand
    stalled = trips["vehicle"][trips["stall_s"] > MOST_STALLED * trips["duration_s"]]
    late = trips["vehicle"][~(trips["download_s"] <= (demand.deadline_s or np.inf)) & bool(demand.download_mb)]
    is_stall = seen["vehicle"].isin(stalled) & (seen["stall_s"] > 0)
    failed = seen[is_stall | (seen["vehicle"].isin(late) & ~seen["vehicle"].duplicated())]
    squares = failed.groupby([failed["x_m"] // _SQUARE_M, failed["y_m"] // _SQUARE_M])
    places = squares.agg({"x_m": "mean", "y_m": "mean", "vehicle": "nunique"}).sort_values(
        "vehicle", ascending=False, kind="stable"
    )
    return [[round(x_m, 1), round(y_m, 1), count] for x_m, y_m, count in places.itertuples(index=False)]
