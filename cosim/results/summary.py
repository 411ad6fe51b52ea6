"""A run's summary and its trips, added up period by period from rows of its tables."""

from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np

from cosim.results import trips
from cosim.results.columns import BITS, GAPS, Columns, Row
from cosim.results.vehicle_sums import VehicleSums
from cosim.scenario.schema import DemandSection
from cosim.traffic.periods.tracking import index_in
from scheduler.arrays import Floats
from scheduler.radio.stations import OUTSIDE

EDGE_PERCENTILE = 5
"""The cell edge is this percentile of the rates, as is usual in 3GPP's studies."""
_SUMMED_BITS = (*BITS, "noncoop_predicted_bits", *GAPS)
_SUMMED_OVER_MEMBERS = ("members", "ended_early", "speed_mps", "error_m")


class Totals:
    """The sums from which a run's summary and its trips are worked out.

    The rows that *count* are those of members, and with demand on the whole road also all the others.

    Parameters
    ----------
    schedulers
        Their labels, in the order of the summary's rows.
    period_s
        The length of a period, in s.
    n_stations
        The number of stations that serve.
    demand
        What each vehicle wants.
    reactive
        The label under which the scheduler `reactive` runs, if it does.
    """

    def __init__(
        self,
        schedulers: Sequence[str],
        period_s: float,
        n_stations: int,
        demand: DemandSection,
        reactive: str | None = None,
    ) -> None:
        self._schedulers = list(schedulers)
        self._period_s = period_s
        self._n_stations = n_stations
        self._demand = demand
        self._reactive = reactive
        self.periods = 0
        """How many have been added."""
        self._vehicle_periods = 0
        """Of all equipped vehicles in the traffic, members or not."""
        self._sums: dict[str, Any] = {name: np.zeros(len(schedulers), np.int64) for name in _SUMMED_BITS}
        self._sums |= {name: np.zeros(len(schedulers)) for name in _SUMMED_OVER_MEMBERS}
        self._period_bits = [array("q") for _ in schedulers]
        """For each scheduler, the realized bits of every row that counts."""
        self._vehicles = VehicleSums(len(schedulers), period_s, demand)

    def add(self, number: int, time_s: float, periods: Columns, vehicles: Columns, on_road: Sequence[str]) -> None:
        """Add one period.

        Parameters
        ----------
        number, time_s
            The period's number from 0, and the traffic time of its snapshot.
        periods, vehicles
            Its rows of `periods.csv` and `vehicles.csv`.
        on_road
            The ids of all equipped vehicles in the traffic at the snapshot.
        """
        self.periods = number + 1
        self._vehicle_periods += len(on_road)
        self._add_cells(periods)
        scheduler = index_in(vehicles["scheduler"], self._schedulers)
        counts = (vehicles["station"] != OUTSIDE) | self._demand.counts_outside
        self._vehicles.add(number, time_s, on_road, vehicles, scheduler=scheduler, counts=counts)
        for index, period_bits in enumerate(self._period_bits):
            bits = vehicles["realized_bits"][counts & (scheduler == index)]
            period_bits.frombytes(bits.astype(np.int64).tobytes())

    def _add_cells(self, periods: Columns) -> None:
        is_cell = periods["station"] != OUTSIDE
        members = np.where(is_cell, periods["vehicles"], 0)
        ended_early = np.where(is_cell, periods["ended_early"], 0)
        added = {name: periods[name] for name in _SUMMED_BITS}
        added["members"] = members
        added["ended_early"] = ended_early
        added["speed_mps"] = periods["mean_speed_mps"] * members
        added["error_m"] = periods["prediction_error_m"] * (members - ended_early)
        scheduler = index_in(periods["scheduler"], self._schedulers)
        for name, values in added.items():
            np.add.at(self._sums[name], scheduler, np.nan_to_num(values).astype(self._sums[name].dtype))

    @property
    def _run_s(self) -> float:
        return self.periods * self._period_s

    def trips(self) -> list[Row]:
        """The rows of `trips.csv`: each scheduler's judged trips, in the order of their vehicles' ids."""
        rows = []
        for scheduler, label in enumerate(self._schedulers):
            columns = self._judged_trips(scheduler)
            for index in np.argsort(columns["vehicle"]):
                row = {name: column.item(index) for name, column in columns.items()}
                rows.append({"scheduler": label} | row)
        return rows

    def trip_edge_mbps(self, scheduler: int) -> float | None:
        """The 5th percentile of the judged trips' mean rates, in Mbit/s, for the scheduler with this index.

        With `demand.area = "road"` a trip's time outside the cells counts, which the summary's vehicle edge leaves
        out under endless demand. None if no trip is judged.
        """
        judged = self._judged_trips(scheduler)
        if not len(judged["vehicle"]):
            return None
        rates_mbps = judged["realized_bits"] / judged["duration_s"] / 1e6
        return significant(np.percentile(rates_mbps, EDGE_PERCENTILE))

    def trip_warnings(self) -> list[str]:
        """What a reader must know before trusting the shares of trips. With endless demand there are no such shares."""
        if self._demand.is_endless:
            return []
        counts = [len(self._judged_trips(scheduler)["vehicle"]) for scheduler in range(len(self._schedulers))]
        download_s = self._vehicles.trip_columns(int(np.argmin(counts)))["download_s"]
        left_out = trips.left_out_warnings(self._vehicles.spans(), self._run_s, self._demand, download_s)
        return trips.too_few_warnings(min(counts)) + left_out

    def _judged_demand(self, scheduler: int) -> DemandSection:
        download_s = self._vehicles.trip_columns(scheduler)["download_s"]
        return trips.judged_part(self._vehicles.spans(), self._run_s, self._demand, download_s)

    def _judged_trips(self, scheduler: int) -> Columns:
        columns = self._vehicles.trip_columns(scheduler)
        demand = self._judged_demand(scheduler)
        is_judged = trips.judged(self._vehicles.spans(), self._run_s, demand, columns["download_s"])
        return {name: column[is_judged] for name, column in columns.items()}

    def rows(self) -> list[Row]:
        """The rows of `summary.csv`. A ratio to zero is None."""
        rows = []
        for scheduler, label in enumerate(self._schedulers):
            sums = {name: values[scheduler].item() for name, values in self._sums.items()}
            row: Row = {"scheduler": label}
            row |= self._rate_columns(sums)
            row |= self._traffic_columns(sums)
            row |= self._fairness_columns(scheduler)
            row |= self._link_columns(scheduler)
            row |= self._stream_columns(scheduler)
            row |= self._trip_columns(scheduler)
            rows.append(row)
        return rows

    def _rate_columns(self, sums: dict[str, Any]) -> Row:
        predicted_bits = sums["predicted_bits"]
        realized_bits = sums["realized_bits"]
        reactive_bits = 0
        if self._reactive is not None:
            reactive_bits = self._sums["realized_bits"][self._schedulers.index(self._reactive)].item()
        return {
            "predicted_bits": predicted_bits,
            "realized_bits": realized_bits,
            "predicted_mbps": _ratio(predicted_bits, self._run_s * 1e6),
            "realized_mbps": _ratio(realized_bits, self._run_s * 1e6),
            "predicted_gain_pct": _gain_pct(predicted_bits, over=sums["noncoop_predicted_bits"]),
            "gain_pct": _gain_pct(realized_bits, over=sums["noncoop_bits"]),
            "gain_over_reactive_pct": _gain_pct(realized_bits, over=reactive_bits),
            "realized_over_predicted": _ratio(realized_bits, predicted_bits),
            **{name: sums[name] for name in GAPS},
        }

    def _traffic_columns(self, sums: dict[str, Any]) -> Row:
        members = sums["members"]
        return {
            "mean_vehicles": _ratio(members, self.periods * self._n_stations),
            "mean_speed_mps": _ratio(sums["speed_mps"], members),
            "ended_early_pct": _percent(sums["ended_early"], of=members),
            "prediction_error_m": _ratio(sums["error_m"], members - sums["ended_early"]),
            "covered_pct": _percent(members, of=self._vehicle_periods),
        }

    def _fairness_columns(self, scheduler: int) -> Row:
        sums = self._vehicles.sums(scheduler)
        has_rows = sums["rows"] > 0
        sums = sums[has_rows]
        mean_bits = sums["counted_bits"] / sums["rows"]
        is_whole_stay = self._vehicles.is_whole_stay()[has_rows]
        return {
            "edge_mbps": self._edge_mbps(np.array(self._period_bits[scheduler])),
            "vehicle_edge_mbps": self._edge_mbps(mean_bits[is_whole_stay]),
            "jain_index": _ratio(mean_bits.sum() ** 2, len(mean_bits) * (mean_bits**2).sum()),
            "worse_off_pct": _percent(sums["worse_off"].sum(), of=sums["rows"].sum()),
        }

    def _edge_mbps(self, period_bits: Floats) -> float | None:
        if not len(period_bits):
            return None
        return _ratio(np.percentile(period_bits, EDGE_PERCENTILE), self._period_s * 1e6)

    def _link_columns(self, scheduler: int) -> Row:
        sums = self._vehicles.sums(scheduler)
        realized_bits = sums["realized_bits"].sum()
        relayed_bits = min(sums["forwarded_bits"].sum(), realized_bits)  # The two are rounded apart.
        return {
            "relayed_pct": _percent(relayed_bits, of=realized_bits),
            "handovers_per_min": _ratio(sums["handovers"].sum(), sums["active_s"].sum() / 60),
        }

    def _stream_columns(self, scheduler: int) -> Row:
        sums = self._vehicles.sums(scheduler)
        sums = sums[sums["rows"] > 0]
        playing_s = sums["active_s"].sum()
        columns = {
            "stall_pct": _percent(sums["stall_s"].sum(), of=playing_s),
            "predicted_stall_pct": _percent(sums["predicted_stall_s"].sum(), of=playing_s),
            "reached_pct": _percent(sums["reached"].sum(), of=sums["active_rows"].sum()),
        }
        return columns if self._demand.rate_mbps else dict.fromkeys(columns)

    def _trip_columns(self, scheduler: int) -> Row:
        demand = self._judged_demand(scheduler)
        spans = self._vehicles.spans()
        judged = self._judged_trips(scheduler)
        n_trips = len(judged["vehicle"])
        row: Row = dict.fromkeys(("satisfied_pct", "completed_pct", "download_s", "warm_up_s"))
        row["trips"] = n_trips
        row["trips_left_out"] = len(spans.start_s) - n_trips
        if demand.rate_mbps:
            is_satisfied = trips.satisfied(judged["stall_s"], judged["duration_s"])
            row["satisfied_pct"] = _percent(is_satisfied.sum(), of=n_trips)
        if demand.download_mb:
            finished_s = judged["download_s"][~np.isnan(judged["download_s"])]
            row["completed_pct"] = _percent(trips.in_time(finished_s, demand).sum(), of=n_trips)
            row["download_s"] = significant(np.median(finished_s)) if len(finished_s) else None
        if self._demand.download_mb:
            row["warm_up_s"] = significant(trips.warm_up_s(spans, self._run_s, self._demand))
        return row


def _ratio(top: float, bottom: float) -> float | None:
    return significant(top / bottom) if bottom else None


def _percent(part: float, of: float) -> float | None:
    return _ratio(100 * part, of)


def _gain_pct(bits: int, over: int) -> float | None:
    return _percent(bits - over, of=over)


def significant(value: float) -> float:
    """The value to ten significant digits, as the tables store it. Adding 0.0 turns -0.0 into 0.0."""
    return float(f"{value:.10g}") + 0.0
