"""A run's summary and its trips, added up period by period from rows of its tables."""

from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np

from cosim.results.columns import BITS, GAPS, Columns, Row
from cosim.scenario.schema import DemandSection
from cosim.traffic.periods.tracking import index_in
from scheduler.arrays import Flags, Floats
from scheduler.radio.scene import OUTSIDE

EDGE_PERCENTILE = 5
MOST_STALLED = 0.01
"""A trip is satisfied if it stalls for at most this fraction of its time."""
_SUMMED = (*BITS, "noncoop_predicted_bits", *GAPS)
_OVER_CELLS = ("members", "ended_early", "speed_mps", "error_m")
_SECONDS = ("stall_s", "predicted_stall_s", "download_s")
_OVER_VEHICLES = (
    *_SECONDS,
    "rows",
    "counted_bits",
    "realized_bits",
    "active_s",
    "streams",
    "reached",
    "worse_off",
    "done",
)
# A vehicle's first and last period in the traffic, the same for its rows that count, and the times of the two firsts.
_STAY = np.dtype(
    [(name, float) for name in ("first", "last", "first_row", "last_row", "first_s", "first_row_s", "snapshots")]
)


class Totals:
    """The rows that *count* are those of members, and with demand on the whole road also all the others."""

    def __init__(self, schedulers: Sequence[str], period_s: float, n_stations: int, demand: DemandSection) -> None:
        self._schedulers, self._period_s, self._n_stations, self._demand = schedulers, period_s, n_stations, demand
        self.periods = self._on_road = 0
        self._sums = {
            name: np.zeros(len(schedulers), np.int64 if name in _SUMMED else float) for name in (*_SUMMED, *_OVER_CELLS)
        }
        self._period_bits = [array("q") for _ in schedulers]
        self._index: dict[str, int] = {}
        self._stays = np.zeros(0, _STAY)
        self._vehicles = np.zeros((0, len(schedulers)), [(name, float) for name in _OVER_VEHICLES])

    def add(self, number: int, time_s: float, periods: Columns, vehicles: Columns, on_road: Sequence[str]) -> None:
        """One period's rows of `periods.csv` and `vehicles.csv`, and all equipped vehicles in the traffic."""
        self.periods, self._on_road = number + 1, self._on_road + len(on_road)
        whose, in_cell = index_in(periods["scheduler"], self._schedulers), periods["station"] != OUTSIDE
        members, ended_early = periods["vehicles"] * in_cell, periods["ended_early"] * in_cell
        speed_mps, error_m = (
            periods["mean_speed_mps"] * members,
            periods["prediction_error_m"] * (members - ended_early),
        )
        over_cells = dict(zip(_OVER_CELLS, (members, ended_early, speed_mps, error_m), strict=True))
        for name, values in ({name: periods[name] for name in _SUMMED} | over_cells).items():
            np.add.at(self._sums[name], whose, np.nan_to_num(values).astype(self._sums[name].dtype))

        present = np.array([self._index.setdefault(name, len(self._index)) for name in on_road], dtype=np.intp)
        if (more := len(self._index) - len(self._stays)) > 0:
            self._stays = np.append(self._stays, np.zeros(more + len(self._stays), _STAY))
            self._vehicles = np.append(
                self._vehicles,
                np.zeros((more + len(self._vehicles), len(self._schedulers)), self._vehicles.dtype),
                axis=0,
            )
        whose, who = (
            index_in(vehicles["scheduler"], self._schedulers),
            np.array([self._index[name] for name in vehicles["vehicle"]], dtype=np.intp),
        )
        counts, bits = (vehicles["station"] != OUTSIDE) | self._demand.counts_outside, vehicles["realized_bits"]
        stays, counted = self._stays, who[counts]
        new, new_rows = present[stays["snapshots"][present] == 0], counted[self._vehicles["rows"][counted, 0] == 0]
        stays["first"][new], stays["first_s"][new], stays["last"][present] = number, time_s, number
        stays["first_row"][new_rows], stays["first_row_s"][new_rows], stays["last_row"][counted] = (
            number,
            time_s,
            number,
        )
        stays["snapshots"][present] += 1
        active_s = np.nan_to_num(vehicles["active_s"]) * counts
        sums = {"rows": counts, "counted_bits": bits * counts, "realized_bits": bits, "active_s": active_s}
        sums |= {name: np.nan_to_num(vehicles[name]) for name in _SECONDS} | {"done": vehicles["download_s"] >= 0}
        # A track that ends at the snapshot has no rate.
        sums |= {"streams": active_s > 0, "reached": (active_s > 0) & (bits >= self._demand.rate_mbps * 1e6 * active_s)}
        for name, values in (sums | {"worse_off": bits < vehicles["noncoop_bits"]}).items():
            self._vehicles[name][who, whose] += values
        for scheduler, own in enumerate(self._period_bits):
            own.frombytes(bits[counts & (whose == scheduler)].astype(np.int64).tobytes())

    def trips(self) -> list[Row]:
        """The rows of `trips.csv`."""
        names, found = np.array(list(self._index), dtype=object), list[Row]()
        for scheduler, name in enumerate(self._schedulers):
            counts, trips = self._trips(scheduler)
            for vehicle, *values in sorted(
                zip(names[counts], *(column.tolist() for column in trips.values()), strict=True)
            ):
                found.append({"scheduler": name, "vehicle": vehicle, **dict(zip(trips, values, strict=True))})
        return found

    def _trips(self, scheduler: int) -> tuple[Flags, Columns]:
        """Which vehicles' trips count, and their columns."""
        stays, own, on_road = (
            self._stays[: len(self._index)],
            self._vehicles[: len(self._index), scheduler],
            self._demand.area == "road",
        )
        duration_s = own["active_s"] + on_road * (stays["snapshots"] - own["rows"]) * self._period_s
        counts = trip_counts(stays["first"] == 0, stays["last"] == self.periods - 1) & (duration_s > 0)
        columns = {
            "start_s": stays["first_s" if on_road else "first_row_s"],
            "duration_s": duration_s.round(6),
            "realized_bits": own["realized_bits"].astype(np.int64),
            "stall_s": own["stall_s"].round(6) * (1 if self._demand.rate_mbps else np.nan),
            "download_s": np.where(own["done"], own["download_s"], np.nan),
        }
        return counts, {name: column[counts] for name, column in columns.items()}

    def rows(self) -> list[Row]:
        """The rows of `summary.csv`. A ratio to zero is None."""
        return [self._row(scheduler) for scheduler in range(len(self._schedulers))]

    def _row(self, scheduler: int) -> Row:
        sums = {name: values[scheduler].item() for name, values in self._sums.items()}
        predicted, realized, noncoop = (sums[column] for column in BITS)
        reactive = dict(zip(self._schedulers, self._sums["realized_bits"].tolist(), strict=True)).get("reactive", 0)
        megaseconds, members = self.periods * self._period_s * 1e6, sums["members"]
        own, (_, trips) = self._vehicles[:, scheduler], self._trips(scheduler)
        own, stays = own[own["rows"] > 0], self._stays[own["rows"] > 0]
        means, is_whole = (
            own["counted_bits"] / own["rows"],
            (stays["first_row"] > 0) & (stays["last_row"] < self.periods - 1),
        )
        streams = {
            "stall_pct": _ratio(100 * own["stall_s"].sum(), own["active_s"].sum()),
            "predicted_stall_pct": _ratio(100 * own["predicted_stall_s"].sum(), own["active_s"].sum()),
            "satisfied_pct": _ratio(
                100 * np.sum(trips["stall_s"] <= MOST_STALLED * trips["duration_s"]), len(trips["stall_s"])
            ),
            "reached_pct": _ratio(100 * own["reached"].sum(), own["streams"].sum()),
        }
        finished_s = trips["download_s"][trips["download_s"] >= 0]
        in_time = np.sum(finished_s <= (self._demand.deadline_s or np.inf))
        return {
            "scheduler": self._schedulers[scheduler],
            "predicted_bits": predicted,
            "realized_bits": realized,
            "predicted_mbps": _ratio(predicted, megaseconds),
            "realized_mbps": _ratio(realized, megaseconds),
            "predicted_gain_pct": _ratio(
                100 * (predicted - sums["noncoop_predicted_bits"]), sums["noncoop_predicted_bits"]
            ),
            "gain_pct": _ratio(100 * (realized - noncoop), noncoop),
            "gain_over_reactive_pct": _ratio(100 * (realized - reactive), reactive),
            "realized_over_predicted": _ratio(realized, predicted),
            "edge_mbps": self._edge_mbps(np.array(self._period_bits[scheduler])),
            "jain_index": _ratio(means.sum() ** 2, len(means) * (means**2).sum()),
            "worse_off_pct": _ratio(100 * own["worse_off"].sum(), own["rows"].sum()),
            "mean_vehicles": _ratio(members, self.periods * self._n_stations),
            "mean_speed_mps": _ratio(sums["speed_mps"], members),
            "ended_early_pct": _ratio(100 * sums["ended_early"], members),
            **{column: sums[column] for column in GAPS},
            "prediction_error_m": _ratio(sums["error_m"], members - sums["ended_early"]),
            "vehicle_edge_mbps": self._edge_mbps(means[is_whole]),
            **(streams if self._demand.rate_mbps else dict.fromkeys(streams)),
            "covered_pct": _ratio(100 * members, self._on_road),
            "trips": len(trips["start_s"]),
            "completed_pct": _ratio(100 * in_time, len(trips["start_s"])) if self._demand.download_mb else None,
            "download_s": significant(np.median(finished_s)) if len(finished_s) else None,
        }

    def _edge_mbps(self, bits: Floats) -> float | None:
        return _ratio(np.percentile(bits, EDGE_PERCENTILE), self._period_s * 1e6) if len(bits) else None


def trip_counts(at_start: Flags, at_end: Flags) -> Flags:
    """From whether each vehicle was there in the first period and in the last. A trip cut at one end says little."""
    return np.asarray(at_start == at_end)


def _ratio(top: Any, bottom: Any) -> float | None:
    return significant(top / bottom) if bottom else None


def significant(value: float) -> float:
    return float(f"{value:.10g}") + 0.0
