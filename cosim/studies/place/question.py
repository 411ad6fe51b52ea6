"""What is asked, checked before any traffic is simulated."""

import numbers
from pathlib import Path
from typing import NamedTuple

from cosim.errors import InputError
from cosim.scenario.job import Job
from cosim.scenario.schema import MAX_SEED, MAX_STATIONS, Scenario
from cosim.traffic.maps.sites import Sites, read_sites
from scheduler.arrays import Floats


class Question(NamedTuple):
    """A valid question for `place`."""

    job: Job
    target_pct: float
    """The share of trips to serve."""
    stations: int | None
    """How many to place, with any that are kept. None for as few as will do."""
    sites: Sites | None
    """The user's candidates. None for sites beside the roads."""
    kept: int
    """How many of the scenario's own stations stay."""

    @property
    def checked_on(self) -> Scenario:
        """The scenario of the full runs. The search sees the seed before."""
        scenario = self.job.scenario
        return scenario.model_copy(update={"seed": (scenario.seed + 1) % (MAX_SEED + 1)})

    def with_stations(self, scheduler: str, stations_m: Floats) -> Scenario:
        """The scenario of one full run: of this scheduler alone, with these stations [station, xy]."""
        scenario = self.checked_on
        places = {
            "stations_m": tuple(map(tuple, stations_m.tolist())),
            "stations_lonlat": None,
            # Left unset, a lone station would get six neighbours that no larger layout has.
            "interferers_m": scenario.cell.interferers_m or (),
        }
        cell = scenario.cell.model_copy(update=places)
        params = {name: own for name, own in scenario.params.items() if name == scheduler}
        return scenario.model_copy(update={"cell": cell, "schedulers": (scheduler,), "params": params})


def ask(job: Job, target_pct: float, stations: int | None, candidates: Path | None, keep_stations: bool) -> Question:
    """Check the arguments of `cosim.place`, and read the user's sites.

    Raises
    ------
    InputError
        If the question has no answer, or the sites cannot be read.
    """
    cell = job.scenario.cell
    kept = 0
    if keep_stations and job.has_own_stations:
        kept = len(cell.stations_m or cell.stations_lonlat or ())
    if not isinstance(target_pct, numbers.Real) or not 0 < target_pct <= 100:
        raise InputError(f"--target is a share of the trips in per cent, above 0 and up to 100, not {target_pct!r}.")
    if stations is not None:
        _check_count(stations, kept)
    if problem := _why_unfit(job.scenario, stations):
        raise InputError(f"{job.name}: {problem}")
    if keep_stations and not kept:
        fix = "Give them with --station X,Y, or leave that option out."
        raise InputError(f"{job.name}: --keep-stations needs a scenario that has stations. {fix}")
    return Question(
        job=job,
        target_pct=float(target_pct),
        stations=None if stations is None else int(stations),
        sites=read_sites(candidates.expanduser().absolute()) if candidates else None,
        kept=kept,
    )


def _check_count(stations: int, kept: int) -> None:
    least = max(kept, 1)
    if not (isinstance(stations, numbers.Integral) and least <= stations <= MAX_STATIONS):
        fix = " It counts the stations that are kept too." if kept else ""
        raise InputError(f"--stations must be a whole number from {least} to {MAX_STATIONS}, not {stations!r}.{fix}")


def _why_unfit(scenario: Scenario, stations: int | None) -> str | None:
    """Why no stations can be placed for this scenario, or None if they can."""
    if scenario.demand.is_endless and stations is None:
        return (
            "no demand is set, so any number of stations would do. Set demand.rate_mbps or demand.download_mb, or ask "
            "for the best N sites with --stations N."
        )
    if scenario.demand.area == "cells":
        return 'with demand.area = "cells", fewer stations mean less demand. Set demand.area = "road".'
    if scenario.traffic.kind in ("attach", "drops"):
        kind = scenario.traffic.kind
        return f'stations are placed along SUMO\'s own traffic or a trace, and this traffic is "{kind}".'
    if scenario.controller:
        return (
            "all layouts share their traffic, so no controller can steer it. Record a run with SUMO's --fcd-output, "
            "and give that trace."
        )
    return None
