"""The first lines of a sweep's page: at each point, how many trips fail, or else who delivers most."""

from collections import defaultdict
from typing import Any

from cosim.results.columns import Row
from cosim.results.kinds import kind_of
from cosim.results.metrics import METRICS, is_missing
from cosim.studies.sweeps.findings import GridPoint, is_judged_by_trips

# By each share of trips: what it counts, and how one and several of them fail. A transfer may go down or up.
_FAILURES = {
    "satisfied_pct": ("trip", "fails", "fail"),
    "completed_pct": ("transfer", "is late or unfinished", "are late or unfinished"),
}


def sentences(point: GridPoint, info: dict[str, Any]) -> list[str]:
    """The answer at one point of the sweep with the manifest `info`."""
    if not point.means:
        return ["No run has finished."]
    if not is_judged_by_trips(point.means):
        return _who_delivers_most(point.means, info)
    means_by_start = {f"In the class {name}, ": own.means for name, own in point.classes.items()} or {"": point.means}
    said = []
    for start, means in means_by_start.items():
        for share in _FAILURES:
            if failures := _failures(means, share):
                said.append(f"{start}{failures}.")
    return said or ["No trip could be judged. A longer duration_s helps."]


def _failures(means: list[Row], share: str) -> str:
    """Such as "3 of 403 trips fail under a and b; 67 of 403 under c". Empty if no scheduler has this share."""
    rows = sorted((row for row in means if not is_missing(row[share])), key=lambda row: -row[share])
    if not rows:
        return ""
    names_by_amount = defaultdict(list)
    for row in rows:
        names_by_amount[_amount(row, share)].append(row["scheduler"])

    noun, singular, plural = _FAILURES[share]
    nouns = noun if rows[0][f"{share}_judged"] == 1 else f"{noun}s"
    verb = singular if rows[0][f"{share}_failed"] == 1 else plural
    (first_amount, first_names), *others = names_by_amount.items()
    clauses = [f"{first_amount} {nouns} {verb} under {_listed(first_names)}"]
    clauses += [f"{amount} under {_listed(names)}" for amount, names in others]
    return "; ".join(clauses)


def _amount(row: Row, share: str) -> str:
    judged = row[f"{share}_judged"]
    if is_missing(judged):  # An old folder has no counts.
        return f"{100 - row[share]:.1f}% of"
    return f"{row[f'{share}_failed']:,.0f} of {judged:,.0f}"


def _who_delivers_most(means: list[Row], info: dict[str, Any]) -> list[str]:
    """Planners are not compared with the others, and one that knows the true tracks is only a ceiling."""
    rivals = [row for row in means if row["realized_mbps"] > 0 and not kind_of(info, row["scheduler"])["true_scene"]]
    fixed = [row for row in rivals if row["scheduler"] not in info["planners"]]
    planners = [row for row in rivals if row["scheduler"] in info["planners"]]
    if fixed and planners:
        return [f"With fixed shares, {_leader(fixed)}.", f"Of the planners, {_leader(planners)}."]
    if rivals:
        return [f"{_leader(rivals)}."]
    return ["No scheduler that could run in practice delivered anything."]


def _leader(rows: list[Row]) -> str:
    show = METRICS["realized_mbps"].show
    best = max(rows, key=lambda row: row["realized_mbps"])
    total = show(best["realized_mbps"])
    names = [row["scheduler"] for row in rows if show(row["realized_mbps"]) == total]
    verb = "delivers" if len(names) == 1 else "deliver"
    most = " most:" if len(names) < len(rows) else ""
    words = f"{_listed(names)} {verb}{most} {total} Mbit/s"
    if not is_missing(best["gain_pct"]) and round(best["gain_pct"], 1):
        words += f", {abs(best['gain_pct']):.1f}% {'more' if best['gain_pct'] > 0 else 'less'} than equal shares"
    return words


def _listed(names: list[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last
