"""A run's summary, added up period by period."""

from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from cosim.results.columns import BITS, GAPS, Row


class _Totals:
    def __init__(self) -> None:
        self.sums: defaultdict[str, Any] = defaultdict(int)
        self.member_bits = array("q")
        self.vehicle_bits: defaultdict[str, int] = defaultdict(int)


class Summary:
    def __init__(self, schedulers: Iterable[str], period_s: float) -> None:
        self._period_s = period_s
        self._totals = {name: _Totals() for name in schedulers}
        self._first = next(iter(self._totals))
        self._visits: Counter[str] = Counter()

    def add(self, row: Mapping[str, Any], ids: Sequence[str], realized: list[int], noncoop: list[int]) -> None:
        """Count one row of `periods.csv`, with its members' bits."""
        totals = self._totals[row["scheduler"]]
        sums = totals.sums
        for column in (*BITS, *GAPS, "vehicles", "ended_early"):
            sums[column] += row[column]
        sums["cells"] += 1
        sums["periods"] += row["station"] == 0
        if row["vehicles"]:
            sums["speed_mps"] += row["mean_speed_mps"] * row["vehicles"]
        if lasting := row["vehicles"] - row["ended_early"]:
            sums["error_m"] += row["prediction_error_m"] * lasting
        sums["worse_off"] += sum(map(int.__lt__, realized, noncoop))
        totals.member_bits.extend(realized)
        for name, bits in zip(ids, realized, strict=True):
            totals.vehicle_bits[name] += bits
        if row["scheduler"] == self._first:
            self._visits.update(ids)

    def rows(self) -> list[Row]:
        """The rows of `summary.csv`. A ratio to zero is None."""
        return [self._row(name, totals) for name, totals in self._totals.items()]

    def _row(self, name: str, totals: _Totals) -> Row:
        sums = totals.sums
        predicted, realized, noncoop = (sums[column] for column in BITS)
        megaseconds = sums["periods"] * self._period_s * 1e6
        means = np.array([bits / self._visits[vehicle] for vehicle, bits in totals.vehicle_bits.items()])
        edge_bits = np.percentile(totals.member_bits, 5) if totals.member_bits else 0
        return {
            "scheduler": name,
            "predicted_bits": predicted,
            "realized_bits": realized,
            "predicted_mbps": _ratio(predicted, megaseconds),
            "realized_mbps": _ratio(realized, megaseconds),
            "predicted_gain_pct": _ratio(100 * (predicted - noncoop), noncoop),
            "gain_pct": _ratio(100 * (realized - noncoop), noncoop),
            "realized_over_predicted": _ratio(realized, predicted),
            "edge_mbps": _ratio(edge_bits, self._period_s * 1e6 if totals.member_bits else 0),
            "jain_index": _ratio(means.sum() ** 2, len(means) * (means**2).sum()),
            "worse_off_pct": _ratio(100 * sums["worse_off"], sums["vehicles"]),
            "mean_vehicles": _ratio(sums["vehicles"], sums["cells"]),
            "mean_speed_mps": _ratio(sums["speed_mps"], sums["vehicles"]),
            "ended_early_pct": _ratio(100 * sums["ended_early"], sums["vehicles"]),
            **{column: sums[column] for column in GAPS},
            "prediction_error_m": _ratio(sums["error_m"], sums["vehicles"] - sums["ended_early"]),
        }


def _ratio(top: Any, bottom: Any) -> float | None:
    return significant(top / bottom) if bottom else None


def significant(value: float) -> float:
    return float(f"{value:.10g}") + 0.0
