"""What is asked, checked before any traffic is simulated."""

import numbers
from pathlib import Path
from typing import NamedTuple

from cosim.errors import InputError
from cosim.scenario.job import Job
from cosim.scenario.schema import MAX_SEED, MAX_STATIONS, Scenario
from cosim.traffic.sites.reading import SiteTable, read_sites


class Question(NamedTuple):
    """A valid question for `place`."""

    job: Job
    target_pct: float
    """The share of trips to serve."""
    stations: int | None
    """How many sites to choose, with any that are kept. None for as few as will do."""
    candidates: SiteTable | None
    """The user's table. None for sites beside the roads."""
    keeps_stations: bool
    """Whether the scenario's own stations stay."""

    @property
    def checked_on(self) -> Scenario:
        """The scenario of the full runs. The search sees the traffic of the seed before."""
        scenario = self.job.scenario
        return scenario.model_copy(update={"seed": (scenario.seed + 1) % (MAX_SEED + 1)})


def ask(job: Job, target_pct: float, stations: int | None, candidates: Path | None, keep_stations: bool) -> Question:
    """Check the arguments of `cosim.place`, and read the user's sites.

    Raises
    ------
    InputError
        If the question has no answer, or the sites cannot be read.
    """
    if not isinstance(target_pct, numbers.Real) or not 0 < target_pct <= 100:
        raise InputError(f"--target is a share of the trips in per cent, above 0 and up to 100, not {target_pct!r}.")
    check_count(stations, kept=0)
    if problem := _why_unfit(job.scenario, stations):
        raise InputError(f"{job.name}: {problem}")
    if keep_stations and not job.has_own_stations:
        fix = "Give them with --sites or --station, or leave that option out."
        raise InputError(f"{job.name}: --keep-stations needs a scenario that has stations. {fix}")
    return Question(
        job=job,
        target_pct=float(target_pct),
        stations=None if stations is None else int(stations),
        candidates=read_sites(candidates.expanduser().absolute(), job.scenario.cell.sites_crs) if candidates else None,
        keeps_stations=keep_stations,
    )


def check_count(stations: int | None, kept: int) -> None:
    """Refuse a number of stations that no layout can have, if so many sites are kept."""
    least = max(kept, 1)
    if stations is not None and not (isinstance(stations, numbers.Integral) and least <= stations <= MAX_STATIONS):
        fix = f" It counts the sites that are kept too, of which there are {kept}." if kept else ""
        raise InputError(f"--stations must be a whole number from {least} to {MAX_STATIONS}, not {stations!r}.{fix}")


def _why_unfit(scenario: Scenario, stations: int | None) -> str | None:
    """Why no stations can be placed for this scenario, or None if they can."""
    if not scenario.demand.any_has_target and stations is None:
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
