"""Which schedulers did best in a run, for the first lines of its page.

Schedulers fall into two classes, which are not compared: those whose shares are fixed for a period, and planners.
Streams and downloads are judged by their trips alone, since their rates include bits that nobody used.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from cosim.results.columns import Row
from cosim.results.kinds import kind_of
from cosim.results.metrics import METRICS, is_missing

BY_RATES = ("realized_mbps", "edge_mbps", "vehicle_edge_mbps")
"""The metrics that judge endless demand, in the order in which the page names them. In each, more is better."""
BY_TRIPS = ("satisfied_pct", "completed_pct")
"""Those that judge streams and downloads."""


class Best(NamedTuple):
    """The scheduler that leads by one metric, or all that are shown with the same value."""

    metric: str
    rows: list[Row]
    """The leaders' rows of the summary."""
    rivals: int
    """How many schedulers were compared, the leaders included."""


class LeftOut(NamedTuple):
    """A scheduler that the page does not show."""

    row: Row
    better_in: list[str]
    """The metrics in which it beats all those of its class that are shown."""


def leaders_by_class(rows: list[Row], info: dict[str, Any], metrics: Sequence[str]) -> list[list[Best]]:
    """The leaders among the schedulers with fixed shares, and those among the planners.

    `rows` are rows of the summary, and `info` is the run's manifest.
    """
    contenders = _contenders(rows, info)
    fixed = [row for row in contenders if row["scheduler"] not in info["planners"]]
    planners = [row for row in contenders if row["scheduler"] in info["planners"]]
    return [_leaders(fixed, metrics), _leaders(planners, metrics)]


def left_out(all_rows: list[Row], shown_rows: list[Row], info: dict[str, Any], metrics: Sequence[str]) -> list[LeftOut]:
    """Each scheduler that is not shown. If none of its own class is, it is compared with the other class."""
    shown_names = {row["scheduler"] for row in shown_rows}
    fixed_leaders, planning_leaders = leaders_by_class(shown_rows, info, metrics)
    found = []
    for row in all_rows:
        if row["scheduler"] in shown_names:
            continue
        if row["scheduler"] in info["planners"]:
            leaders = planning_leaders or fixed_leaders
        else:
            leaders = fixed_leaders or planning_leaders
        found.append(LeftOut(row=row, better_in=[best.metric for best in leaders if _is_visibly_ahead(row, best)]))
    return found


def _contenders(rows: list[Row], info: dict[str, Any]) -> list[Row]:
    """A scheduler that knows the true tracks is only a ceiling, and one that delivered nothing cannot lead."""
    return [row for row in rows if row["realized_bits"] and not kind_of(info, row["scheduler"])["true_scene"]]


def _leaders(rows: list[Row], metrics: Sequence[str]) -> list[Best]:
    found = []
    for metric in metrics:
        rivals = [row for row in rows if not is_missing(row[metric])]
        if rivals:
            show = METRICS[metric].show
            best_as_shown = show(max(row[metric] for row in rivals))
            leading = [row for row in rivals if show(row[metric]) == best_as_shown]
            found.append(Best(metric=metric, rows=leading, rivals=len(rivals)))
    return found


def _is_visibly_ahead(row: Row, best: Best) -> bool:
    show = METRICS[best.metric].show
    value = row[best.metric]
    best_value = best.rows[0][best.metric]
    return bool(value > best_value) and show(value) != show(best_value)
