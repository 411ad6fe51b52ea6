"""Whether each class of demand got what it needs under each scheduler, and where not.

A run's page and the terminal's last lines both say this. verdict_words.py has their sentences.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cosim.report import trouble
from cosim.report.trouble import Place
from cosim.results.kinds import kind_of
from cosim.results.load import Run
from cosim.results.trips import ENOUGH_PCT, satisfied
from cosim.scenario.classes import Classes
from cosim.scenario.schema import Wants

_WORTH_WATCHING = ("lookahead", "streaming", "planned", "msrs")


class Verdict(NamedTuple):
    """How the trips of one class with a stream or a download went under one scheduler."""

    scheduler: str
    class_name: str
    wants: Wants
    n_judged: int
    failed: pd.DataFrame
    """Rows of `trips.csv`, the worst first. If no trip is judged, the stays in which a stream stalled too long."""
    stall_pct: float
    """Of all the time for which the class's streams played. NaN if it has none."""
    losses: pd.DataFrame
    """Where those of `failed` lost time, as trouble.py gives it."""
    places: list[Place]
    """The worst first."""

    @property
    def n_failed(self) -> int:
        """How many of the judged trips failed."""
        return len(self.failed) if self.n_judged else 0

    @property
    def is_enough(self) -> bool:
        """Whether the class gets what it needs. False if no trip is judged."""
        n_succeeded = self.n_judged - self.n_failed
        return self.n_judged > 0 and 100 * n_succeeded >= ENOUGH_PCT * self.n_judged


def verdicts_of(run: Run) -> dict[str, list[Verdict]]:
    """By scheduler, a verdict for each class that has vehicles and a target, the highest priority first.

    It is empty if there is no such class.
    """
    wants_of = Classes.stored(run.scenario).by_name
    present = set(run.vehicles["class"].unique())
    names = [name for name, wants in wants_of.items() if wants.has_target and name in present]
    if not names:
        return {}
    names.sort(key=lambda name: -wants_of[name].priority)
    extent_m = float(np.ptp(run.vehicles[["x_m", "y_m"]].to_numpy(dtype=float), axis=0).max())
    radius_m = trouble.radius_for(extent_m)
    rows = run.vehicles.fillna({"active_s": run.scenario["period_s"]}).groupby(["scheduler", "class"])
    verdicts: dict[str, list[Verdict]] = {}
    for scheduler in run.summary["scheduler"]:
        verdicts[scheduler] = []
        for name in names:
            own_rows = rows.get_group((scheduler, name)) if (scheduler, name) in rows.indices else run.vehicles[:0]
            verdicts[scheduler].append(_verdict(run, scheduler, name, wants_of[name], own_rows, radius_m))
    return verdicts


def _verdict(run: Run, scheduler: str, name: str, wants: Wants, rows: pd.DataFrame, radius_m: float) -> Verdict:
    """`rows` are those of `vehicles.csv` for this scheduler and class."""
    judged = run.trips[(run.trips["scheduler"] == scheduler) & (run.trips["class"] == name)]
    trips = judged if len(judged) else stays(rows)
    stalled = trips[trips["satisfied"] == 0]
    undelivered = trips[trips["completed"] == 0]
    losses = trouble.stalls(rows[rows["vehicle"].isin(stalled["vehicle"])])
    if len(undelivered):
        shortfalls = trouble.shortfalls(rows, undelivered, wants)
        losses = pd.concat([losses, shortfalls]) if len(losses) else shortfalls
    playing = rows.dropna(subset="stall_s")
    playing_s = playing["active_s"].sum()
    return Verdict(
        scheduler=scheduler,
        class_name=name,
        wants=wants,
        n_judged=len(judged),
        failed=_worst_first(trips.loc[stalled.index.union(undelivered.index)], rows, wants),
        stall_pct=100 * playing["stall_s"].sum() / playing_s if playing_s else np.nan,
        losses=losses,
        places=trouble.worst_places(losses, radius_m),
    )


def stays(rows: pd.DataFrame) -> pd.DataFrame:
    """Each vehicle's rows of `vehicles.csv` added up, to stand in for `trips.csv`. No download is judged."""
    by_vehicle = rows.groupby(["scheduler", "class", "vehicle"])
    summed = by_vehicle[["active_s", "realized_bits", "stall_s", "download_s"]].sum(min_count=1)
    summed = summed.rename(columns={"active_s": "duration_s"}).assign(start_s=by_vehicle["time_s"].min())
    summed = summed[summed["duration_s"] > 0].reset_index()
    stall_s = summed["stall_s"].to_numpy(dtype=float)
    is_satisfied = satisfied(stall_s, summed["duration_s"].to_numpy(dtype=float))
    return summed.assign(satisfied=np.where(np.isnan(stall_s), np.nan, is_satisfied), completed=np.nan)


def _worst_first(failed: pd.DataFrame, rows: pd.DataFrame, wants: Wants) -> pd.DataFrame:
    """The failed trips with `stall_pct` and `arrived_mb`, in order of the share that they miss of what they want.

    Downloads that are only late miss nothing, and go by their time.
    """
    arrived_mb = arrived_bits(rows, wants).groupby(rows["vehicle"]).max() / 8e6
    failed = failed.assign(
        stall_pct=100 * failed["stall_s"] / failed["duration_s"],
        arrived_mb=failed["vehicle"].map(arrived_mb).astype(float),
    )
    missed_pct = failed["stall_pct"].where(failed["satisfied"] == 0, 0)
    if wants.download_mb:
        lacking_pct = 100 * (1 - failed["arrived_mb"].fillna(0) / wants.download_mb)
        missed_pct += lacking_pct.where((failed["completed"] == 0) & failed["download_s"].isna(), 0)
    return failed.assign(missed_pct=missed_pct).sort_values(["missed_pct", "download_s"], ascending=False)


def arrived_bits(rows: pd.DataFrame, wants: Wants) -> "pd.Series[float]":
    """How much of its download each vehicle has by the end of each of its rows, which are in order and of one class.

    An old folder does not store this. There it is NaN beside a stream, which takes an unknown part of the bits.
    """
    stored_bits = rows["downloaded_bits"].astype(float)
    if wants.rate_mbps or not wants.download_mb:
        return stored_bits
    received_bits = rows.groupby("vehicle")["realized_bits"].cumsum()
    return stored_bits.fillna(received_bits.clip(upper=8e6 * wants.download_mb))


def best_scheduler(verdicts: dict[str, list[Verdict]], info: dict[str, Any]) -> str:
    """The scheduler of which the answer speaks. One that knows the true tracks is chosen only if all do.

    It is the one that gives the classes what they need, by their priority, and then the one that fails the fewest
    trips. Of equals, it is the one that is the most worth watching.
    """

    def badness(scheduler: str) -> tuple[Any, ...]:
        own = verdicts[scheduler]
        return (
            kind_of(info, scheduler)["true_scene"],
            [not verdict.is_enough for verdict in own],
            [verdict.n_failed / verdict.n_judged if verdict.n_judged else 1 for verdict in own],
            [np.nan_to_num(verdict.stall_pct) for verdict in own],
        )

    return min(worth_watching(list(verdicts), info), key=badness)


def worth_watching(schedulers: list[str], info: dict[str, Any]) -> list[str]:
    """The schedulers, those first whose relaying shows the most. The others follow from the last to the first."""

    def rank(scheduler: str) -> int:
        built_in = kind_of(info, scheduler)["built_in"]
        return _WORTH_WATCHING.index(built_in) if built_in in _WORTH_WATCHING else len(_WORTH_WATCHING)

    last_first = schedulers[::-1]
    return sorted(last_first, key=rank)
