"""The rules for trips: which ones a run can judge, when one is satisfied, and how many a share needs.

Runs and placements both take these rules from here. docs/demand.md gives them in words.
"""

from typing import NamedTuple

import numpy as np

from cosim.scenario.classes import Classes, key_of
from cosim.scenario.schema import Wants
from scheduler.arrays import Flags, Floats

MOST_STALLED = 0.01
"""A trip is satisfied if it stalls for at most this fraction of its time."""
ENOUGH_PCT = 95
"""A demand is carried if at least this share of its trips succeed."""
FEWEST_TRIPS = 100
"""With this many independent trips, a true share of 90% comes out as 95% or more in about one run of twenty."""
_MOST_COVERED = 0.5
"""A trip that outlasts the run is judged only if its first buffer covers at most this fraction of what was seen."""
_ROUNDING_S = 1e-6


class Spans(NamedTuple):
    """When trips took place. All are [trip], and none depends on the scheduler."""

    start_s: Floats
    """Since the run's first snapshot."""
    duration_s: Floats
    """Within the run."""
    at_start: Flags
    """Whether the trip was under way in the run's first period."""
    at_end: Flags
    """Whether it was under way in the last."""

    def take(self, rows: Flags) -> "Spans":
        """Some of the trips."""
        return Spans._make(column[rows] for column in self)


def judged(spans: Spans, run_s: float, demand: Wants, download_s: Floats | None = None) -> Flags:
    """Which trips the run can judge.

    Parameters
    ----------
    spans
        All the trips of one class that the run saw.
    run_s
        The run's length, in s.
    demand
        What each vehicle of that class wants.
    download_s
        [trip]: how long each download took, in s, or NaN if it did not finish. By default none finished.

    Returns
    -------
    [trip]: true for the trips that count in the run's shares.
    """
    is_judged = spans.duration_s > 0
    if demand.download_mb:
        is_judged &= _download_is_judged(spans, run_s, demand, download_s)
    if demand.rate_mbps or not demand.download_mb:
        # A trip that the run cuts at one end may be any small part of the real one.
        is_judged &= spans.at_start == spans.at_end
    if demand.rate_mbps:
        is_judged &= ~_is_covered(spans, demand)
    return is_judged


def judged_part(spans: Spans, run_s: float, demand: Wants, download_s: Floats) -> Wants:
    """The demand by which a run judges its trips. The arguments are those of `judged`.

    That is all of it, unless no trip can be judged on both a stream and a download, and some can on one of them.
    """
    if not (demand.rate_mbps and demand.download_mb):
        return demand
    stream = demand.model_copy(update={"download_mb": 0.0})
    download = demand.model_copy(update={"rate_mbps": 0.0})
    for part in (demand, stream, download):
        if judged(spans, run_s, part, download_s).any():
            return part
    return demand


def _is_covered(spans: Spans, demand: Wants) -> Flags:
    """[trip]: whether its first buffer covers so much of it that the run cannot tell if the stream is carried."""
    cannot_fail = satisfied(stall_s=spans.duration_s - demand.initial_s, duration_s=spans.duration_s)
    is_mostly_covered = demand.initial_s > _MOST_COVERED * spans.duration_s
    return cannot_fail | (is_mostly_covered & spans.at_end)


def warm_up_s(spans: Spans, run_s: float, demand: Wants) -> float:
    """For how long after the run's start new downloads are not judged, in s.

    All vehicles of the first snapshot begin a whole download at once, which never happens in flowing traffic. That
    burst also delays those who come soon after. The warm-up lasts until half of the first downloads are due, by their
    deadline or their trip's end. It is zero if no vehicle enters, since the burst is then all that there is to study.
    """
    if not demand.download_mb or spans.at_start.all() or not spans.at_start.any():
        return 0.0
    trip_s = np.where(spans.at_end, np.inf, spans.duration_s)
    due_s = np.minimum(trip_s[spans.at_start], _deadline_s(demand))
    return min(float(np.median(due_s)), run_s)


def _download_is_judged(spans: Spans, run_s: float, demand: Wants, download_s: Floats | None) -> Flags:
    """[trip]: whether the download began after the warm-up, and was due within the run.

    One that is due later is left out even if it has finished. To count only the quick ones would raise the share.
    """
    is_due = ~spans.at_end | (spans.start_s + _deadline_s(demand) <= run_s + _ROUNDING_S)
    if not spans.at_start.all():
        is_after_warm_up = spans.start_s >= warm_up_s(spans, run_s, demand) - _ROUNDING_S
        return is_due & is_after_warm_up & ~spans.at_start
    # No vehicle enters. Those that stay throughout need not be due if all of them have finished.
    all_finished = download_s is not None and bool(in_time(download_s[spans.at_end], demand).all())
    return spans.at_end & (is_due | all_finished)


def _deadline_s(demand: Wants) -> float:
    return demand.deadline_s or np.inf


def satisfied(stall_s: Floats, duration_s: Floats) -> Flags:
    """[trip]: whether its stream stalled for at most `MOST_STALLED` of its time. False where `stall_s` is NaN."""
    return stall_s <= MOST_STALLED * duration_s


def in_time(download_s: Floats, demand: Wants) -> Flags:
    """[trip]: whether its download finished by the deadline. `download_s` is NaN for one that never finished."""
    return download_s <= _deadline_s(demand)


def too_few_warnings(n_trips: int) -> list[str]:
    """A warning if a share of this many judged trips cannot tell 95% from 90%, and otherwise none."""
    if n_trips >= FEWEST_TRIPS:
        return []
    if not n_trips:
        return ["No trip can be judged in this run, so the shares of trips are left empty. Raise duration_s."]
    count = "1 trip is" if n_trips == 1 else f"{n_trips} trips are"
    return [f"Only {count} judged. It takes about {FEWEST_TRIPS} to tell 95% from 90%. Raise duration_s."]


def left_out_warnings(spans: Spans, run_s: float, classes: Classes, name: str, download_s: Floats) -> list[str]:
    """Why the run is too short for a class's trips, where that decides what its shares mean.

    `name` is one of the `classes`. The other arguments are those of `judged`.
    """
    demand = classes.by_name[name]
    table = key_of(name)
    first_buffer_key = f"{table}.max_buffer_s" if classes.is_uplink else f"{table}.initial_s"
    part = judged_part(spans, run_s, demand, download_s)
    is_judged = judged(spans, run_s, part, download_s)
    warnings = []
    n_judged = np.count_nonzero(is_judged)
    if demand.rate_mbps:
        n_covered = np.count_nonzero((spans.at_start == spans.at_end) & _is_covered(spans, demand))
        if n_covered > n_judged or (n_covered and not part.rate_mbps):
            warnings.append(
                f"The first buffer of {demand.initial_s:g} s covers most or all of {n_covered} of the trips, so they "
                f"are left out. Lower {first_buffer_key}, or raise duration_s."
            )
        n_partial = np.count_nonzero(is_judged & spans.at_start & spans.at_end)
        if part.rate_mbps and n_partial > n_judged / 2 and not spans.at_start.all():
            warnings.append(
                "Most of the judged trips are longer than the run. They are judged on this part alone, from a fresh "
                "buffer, so whole trips may do worse. Make duration_s about twice as long as a trip."
            )
    if demand.download_mb and not (part.download_mb and n_judged):
        warm_up = f"start in the warm-up of {warm_up_s(spans, run_s, demand):.0f} s, or "
        warnings.append(
            f"Downloads are left out if they {'' if spans.at_start.all() else warm_up}are due after the run's end. "
            f"A download is due at {table}.deadline_s, or at the end of its trip."
        )
    return warnings
