"""What is asked, checked before any traffic is simulated."""

import numbers
from pathlib import Path
from typing import NamedTuple

from cosim.errors import InputError
from cosim.scenario.job import Job
from cosim.scenario.schema import MAX_SEED, MAX_STATIONS, Scenario
from cosim.traffic.maps.sites import Sites, read_sites


class Question(NamedTuple):
    job: Job
    target_pct: float
    stations: int | None
    """How many to place, with any that are kept. None for as few as will do."""
    sites: Sites | None
    kept: int
    """How many of the scenario's own stations stay."""

    @property
    def checked_on(self) -> Scenario:
        """The scenario of the full runs. The search sees the seed before."""
        return self.job.scenario.model_copy(update={"seed": (self.job.scenario.seed + 1) % (MAX_SEED + 1)})


def ask(job: Job, target_pct: float, stations: int | None, candidates: Path | None, keep_stations: bool) -> Question:
    scenario = job.scenario
    kept = len(scenario.cell.stations_m or scenario.cell.stations_lonlat or ()) * keep_stations
    if not isinstance(target_pct, numbers.Real) or not 0 < target_pct <= 100:
        raise InputError(f"--target is a share of the trips in per cent, above 0 and up to 100, not {target_pct!r}.")
    if stations is not None and not (
        isinstance(stations, numbers.Integral) and max(kept, 1) <= stations <= MAX_STATIONS
    ):
        fix = " It counts the stations that are kept too." if kept else ""
        raise InputError(
            f"--stations must be a whole number from {max(kept, 1)} to {MAX_STATIONS}, not {stations!r}.{fix}"
        )
    refusals = {
        "no demand is set, so any number of stations would do. Set demand.rate_mbps or demand.download_mb, or ask for "
        "the best N sites with --stations N.": scenario.demand.is_endless and stations is None,
        'with demand.area = "cells", fewer stations mean less demand. Set demand.area = "road".': (
            scenario.demand.area == "cells"
        ),
        f'stations are placed along SUMO\'s own traffic or a trace, and this traffic is "{scenario.traffic.kind}".': (
            scenario.traffic.kind in ("attach", "drops")
        ),
        "all layouts share their traffic, so no controller can steer it. Record a run with SUMO's --fcd-output, and "
        "give that trace.": bool(scenario.controller),
        "--keep-stations needs a scenario that has stations.": keep_stations and not kept,
    }
    for problem in (problem for problem, applies in refusals.items() if applies):
        raise InputError(f"{job.name}: {problem}")
    sites = read_sites(candidates.expanduser().absolute()) if candidates else None
    return Question(job, float(target_pct), stations and int(stations), sites, kept)
