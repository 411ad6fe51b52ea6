"""A run's summary, added up period by period from rows of the growing tables."""

import operator
from array import array
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cosim.results.columns import BITS, GAPS, Row

EDGE_PERCENTILE = 5
# A vehicle is satisfied if it stalls for at most this fraction of its time as a member.
_MOST_STALLED = 0.01


class _Totals:
    """One scheduler's."""

    def __init__(self) -> None:
        self.sums: defaultdict[str, Any] = defaultdict(int)
        self.member_bits = array("q")
        self.vehicle_bits: defaultdict[str, int] = defaultdict(int)
        self.stall_s: defaultdict[str, float] = defaultdict(float)
        self.active_s: defaultdict[str, float] = defaultdict(float)


class Summary:
    def __init__(self, schedulers: Sequence[str], period_s: float, demand_mbps: float) -> None:
        self._period_s, self._demand_mbps = period_s, demand_mbps
        self._totals = {name: _Totals() for name in schedulers}
        self._first_scheduler = schedulers[0]
        self._visits: Counter[str] = Counter()
        self._in_first_period: set[str] = set()
        self._in_latest_period: set[str] = set()

    def add(self, row: Mapping[Any, Any], members: Mapping[Any, list[Any]]) -> None:
        """Count one row of `periods.csv`, with the columns of its rows in `vehicles.csv`."""
        totals, ids, realized = self._totals[row["scheduler"]], members["vehicle"], members["realized_bits"]
        sums = totals.sums
        for column in (*BITS, *GAPS, "noncoop_predicted_bits", "vehicles", "ended_early"):
            sums[column] += row[column]
        sums["cells"] += 1
        sums["periods"] += row["station"] == 0
        sums["equipped"] += row["equipped_vehicles"] if row["station"] == 0 else 0
        if self._demand_mbps:
            self._add_streams(totals, members)
        if row["vehicles"]:
            sums["speed_mps"] += row["mean_speed_mps"] * row["vehicles"]
        if lasting := row["vehicles"] - row["ended_early"]:
            sums["error_m"] += row["prediction_error_m"] * lasting
        sums["worse_off"] += sum(map(operator.lt, realized, members["noncoop_bits"]))
        totals.member_bits.extend(realized)
        for name, bits in zip(ids, realized, strict=True):
            totals.vehicle_bits[name] += bits
        if row["scheduler"] == self._first_scheduler:
            self._visits.update(ids)
            self._in_first_period.update(ids if row["period"] == 0 else ())
            self._in_latest_period = set(ids) | (self._in_latest_period if row["station"] else set())

    def _add_streams(self, totals: _Totals, members: Mapping[Any, list[Any]]) -> None:
        totals.sums["predicted_stall_s"] += sum(members["predicted_stall_s"])
        for name, bits, active_s, stall_s in zip(
            *(members[key] for key in ("vehicle", "realized_bits", "active_s", "stall_s")), strict=True
        ):
            if active_s:  # A track that ends at the snapshot has no rate.
                totals.stall_s[name] += stall_s
                totals.active_s[name] += active_s
                totals.sums["streams"] += 1
                totals.sums["reached"] += bits >= self._demand_mbps * 1e6 * active_s

    def rows(self) -> list[Row]:
        """The rows of `summary.csv`. A ratio to zero is None."""
        return [self._row(name, totals) for name, totals in self._totals.items()]

    def _row(self, name: str, totals: _Totals) -> Row:
        sums = totals.sums
        predicted, realized, noncoop = (sums[column] for column in BITS)
        megaseconds = sums["periods"] * self._period_s * 1e6
        mean_bits = {vehicle: bits / self._visits[vehicle] for vehicle, bits in totals.vehicle_bits.items()}
        means = np.array(list(mean_bits.values()))
        whole_stays = mean_bits.keys() - self._in_first_period - self._in_latest_period
        active_s = sum(totals.active_s.values())
        satisfied = sum(
            totals.stall_s[vehicle] <= _MOST_STALLED * seconds for vehicle, seconds in totals.active_s.items()
        )
        return {
            "scheduler": name,
            "predicted_bits": predicted,
            "realized_bits": realized,
            "predicted_mbps": _ratio(predicted, megaseconds),
            "realized_mbps": _ratio(realized, megaseconds),
            "predicted_gain_pct": _ratio(
                100 * (predicted - sums["noncoop_predicted_bits"]), sums["noncoop_predicted_bits"]
            ),
            "gain_pct": _ratio(100 * (realized - noncoop), noncoop),
            "realized_over_predicted": _ratio(realized, predicted),
            "edge_mbps": self._edge_mbps(totals.member_bits),
            "jain_index": _ratio(means.sum() ** 2, len(means) * (means**2).sum()),
            "worse_off_pct": _ratio(100 * sums["worse_off"], sums["vehicles"]),
            "mean_vehicles": _ratio(sums["vehicles"], sums["cells"]),
            "mean_speed_mps": _ratio(sums["speed_mps"], sums["vehicles"]),
            "ended_early_pct": _ratio(100 * sums["ended_early"], sums["vehicles"]),
            **{column: sums[column] for column in GAPS},
            "prediction_error_m": _ratio(sums["error_m"], sums["vehicles"] - sums["ended_early"]),
            "vehicle_edge_mbps": self._edge_mbps([mean_bits[vehicle] for vehicle in whole_stays]),
            "stall_pct": _ratio(100 * sum(totals.stall_s.values()), active_s),
            "predicted_stall_pct": _ratio(100 * sums["predicted_stall_s"], active_s),
            "satisfied_pct": _ratio(100 * satisfied, len(totals.active_s)),
            "reached_pct": _ratio(100 * sums["reached"], sums["streams"]),
            "covered_pct": _ratio(100 * sums["vehicles"], sums["equipped"]),
        }

    def _edge_mbps(self, bits: Sequence[float]) -> float | None:
        return _ratio(np.percentile(bits, EDGE_PERCENTILE), self._period_s * 1e6) if len(bits) else None


def _ratio(top: Any, bottom: Any) -> float | None:
    return significant(top / bottom) if bottom else None


def significant(value: float) -> float:
    return float(f"{value:.10g}") + 0.0
