"""A run's summary, its figures by class and its trips, added up period by period from rows of its tables."""

from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np

from cosim.results import trips, verdicts
from cosim.results.columns import BITS, GAPS, Columns, Row
from cosim.results.vehicle_sums import VehicleSums
from cosim.scenario.classes import Classes
from cosim.traffic.periods.tracking import index_in
from scheduler.arrays import Flags, Floats
from scheduler.radio.stations import OUTSIDE

EDGE_PERCENTILE = 5
"""The cell edge is this percentile of the rates, as is usual in 3GPP's studies."""
_SUMMED_BITS = (*BITS, "noncoop_predicted_bits", *GAPS)
_SUMMED_OVER_MEMBERS = ("members", "ended_early", "speed_mps", "error_m")


class Totals:
    """The sums from which a run's summary and its trips are worked out.

    The rows that *count* are those of members, and with demand on the whole road also those of all other vehicles
    that have a stream or a download.

    Parameters
    ----------
    schedulers
        Their labels, in the order of the summary's rows.
    period_s
        The length of a period, in s.
    n_stations
        The number of stations that serve.
    classes
        What each class of vehicles wants.
    reactive
        The label under which the scheduler `reactive` runs, if it does.
    """

    def __init__(
        self,
        schedulers: Sequence[str],
        period_s: float,
        n_stations: int,
        classes: Classes,
        reactive: str | None = None,
    ) -> None:
        self._schedulers = list(schedulers)
        self._period_s = period_s
        self._n_stations = n_stations
        self._classes = classes
        self._has_stream = np.array([wants.rate_mbps > 0 for wants in classes.wants])
        """[class]"""
        self._wants_data = np.array([wants.has_target or wants.is_endless for wants in classes.wants])
        """[class]"""
        self._reactive = reactive
        self.periods = 0
        """How many have been added."""
        self._vehicle_periods = 0
        """Of all equipped vehicles in the traffic, members or not."""
        self._sums: dict[str, Any] = {name: np.zeros(len(schedulers), np.int64) for name in _SUMMED_BITS}
        self._sums |= {name: np.zeros(len(schedulers)) for name in _SUMMED_OVER_MEMBERS}
        self._period_bits = [array("q") for _ in schedulers]
        """For each scheduler, the realized bits of every row that counts, but for vehicles that want nothing."""
        self._vehicles = VehicleSums(len(schedulers), period_s, classes)

    def add(self, number: int, time_s: float, periods: Columns, vehicles: Columns, on_road: Columns) -> None:
        """Add one period.

        Parameters
        ----------
        number, time_s
            The period's number from 0, and the traffic time of its snapshot.
        periods, vehicles
            Its rows of `periods.csv` and `vehicles.csv`.
        on_road
            The columns `vehicle` and `class`, for all equipped vehicles in the traffic at the snapshot.
        """
        self.periods = number + 1
        self._vehicle_periods += len(on_road["vehicle"])
        self._add_cells(periods)
        scheduler = index_in(vehicles["scheduler"], self._schedulers)
        class_of = index_in(vehicles["class"], self._classes.names)
        counts = (vehicles["station"] != OUTSIDE) | self._classes.counts_outside[class_of]
        self._vehicles.add(number, time_s, on_road, vehicles, scheduler=scheduler, counts=counts)
        for index, period_bits in enumerate(self._period_bits):
            bits = vehicles["realized_bits"][counts & self._wants_data[class_of] & (scheduler == index)]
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
                for name in ("satisfied", "completed"):
                    row[name] = None if np.isnan(row[name]) else int(row[name])
                rows.append({"scheduler": label} | row)
        return rows

    def trip_edge_mbps(self, scheduler: int) -> float | None:
        """The 5th percentile of the judged trips' mean rates, in Mbit/s, for the scheduler with this index.

        With `demand.area = "road"` a trip's time outside the cells counts, which the summary's vehicle edge leaves
        out under endless demand. Vehicles that want nothing are left out. None if that leaves no trip.
        """
        judged = self._judged_trips(scheduler)
        wants_data = self._wants_data[index_in(judged["class"], self._classes.names)]
        if not wants_data.any():
            return None
        rates_mbps = judged["realized_bits"][wants_data] / judged["duration_s"][wants_data] / 1e6
        return significant(np.percentile(rates_mbps, EDGE_PERCENTILE))

    def trip_warnings(self) -> list[str]:
        """What a reader must know before trusting the shares of trips. Only streams and downloads have such shares."""
        judged = [self._judged_trips(scheduler) for scheduler in range(len(self._schedulers))]
        warnings = []
        for number in self._classes_in_use():
            if self._classes.wants[number].has_target:
                warnings += self._class_warnings(number, judged)
        return warnings

    def _class_warnings(self, number: int, judged: list[Columns]) -> list[str]:
        """Those of one class, from the scheduler that has the fewest of its trips among the `judged` [scheduler]."""
        name = self._classes.names[number]
        own = self._vehicles.class_of_trips() == number
        counts = [int(np.sum(columns["class"] == name)) for columns in judged]
        download_s = self._vehicles.trip_columns(int(np.argmin(counts)))["download_s"][own]
        found = trips.too_few_warnings(min(counts))
        found += trips.left_out_warnings(self._vehicles.spans().take(own), self._run_s, self._classes, name, download_s)
        return [self._classes.about(name, warning) for warning in found]

    def _classes_in_use(self) -> list[int]:
        """The numbers of the classes that have vehicles, or of all if the run has seen no vehicle."""
        return np.unique(self._vehicles.class_of()).tolist() or list(range(len(self._classes.names)))

    def _judged_trips(self, scheduler: int) -> Columns:
        vehicles = self._vehicles
        every_trip = vehicles.trip_columns(scheduler)
        return verdicts.judged_trips(
            every_trip, vehicles.spans(), vehicles.class_of_trips(), self._run_s, self._classes
        )

    def rows(self) -> list[Row]:
        """The rows of `summary.csv`. A ratio to zero is None."""
        everyone = np.ones(len(self._vehicles.class_of()), dtype=bool)
        n_trips = len(self._vehicles.class_of_trips())
        rows = []
        for scheduler, label in enumerate(self._schedulers):
            sums = {name: values[scheduler].item() for name, values in self._sums.items()}
            row: Row = {"scheduler": label}
            row |= self._rate_columns(sums)
            row |= self._traffic_columns(sums)
            row |= self._fairness_columns(scheduler)
            row |= self._link_columns(scheduler)
            row |= self._stream_columns(scheduler, among=everyone)
            row |= _trip_columns(self._judged_trips(scheduler), n_trips)
            row["warm_up_s"] = self._warm_up_s()
            rows.append(row)
        return rows

    def class_rows(self) -> list[Row]:
        """The rows of `classes.csv`: one for each scheduler and class, even if the class has no vehicle."""
        class_of = self._vehicles.class_of()
        n_trips = np.bincount(self._vehicles.class_of_trips(), minlength=len(self._classes.names)).tolist()
        rows = []
        for scheduler, label in enumerate(self._schedulers):
            judged = self._judged_trips(scheduler)
            for number, name in enumerate(self._classes.names):
                is_own = class_of == number
                sums = self._vehicles.sums(scheduler)[is_own]
                own_trips = {key: column[judged["class"] == name] for key, column in judged.items()}
                row: Row = {"scheduler": label, "class": name, "vehicles": len(sums)}
                row |= _trip_columns(own_trips, n_trips[number])
                row["stall_pct"] = self._stream_columns(scheduler, among=is_own)["stall_pct"]
                row["realized_mbps"] = _ratio(sums["realized_bits"].sum(), self._run_s * 1e6)
                row["vehicle_mbps"] = _ratio(sums["counted_bits"].sum(), sums["active_s"].sum() * 1e6)
                row["vehicle_edge_mbps"] = self._vehicle_edge_mbps(scheduler, among=is_own)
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
        """A vehicle that wants nothing is not treated unfairly by getting nothing, so it is left out."""
        wants_data = self._wants_data[self._vehicles.class_of()]
        sums = self._vehicles.sums(scheduler)
        sums = sums[wants_data & (sums["rows"] > 0)]
        mean_bits = sums["counted_bits"] / sums["rows"]
        return {
            "edge_mbps": self._edge_mbps(np.array(self._period_bits[scheduler])),
            "vehicle_edge_mbps": self._vehicle_edge_mbps(scheduler, among=wants_data),
            "jain_index": _ratio(mean_bits.sum() ** 2, len(mean_bits) * (mean_bits**2).sum()),
            "worse_off_pct": _percent(sums["worse_off"].sum(), of=sums["rows"].sum()),
        }

    def _vehicle_edge_mbps(self, scheduler: int, among: Flags) -> float | None:
        sums = self._vehicles.sums(scheduler)
        sums = sums[among & (sums["rows"] > 0) & self._vehicles.is_whole_stay()]
        return self._edge_mbps(sums["counted_bits"] / sums["rows"])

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

    def _stream_columns(self, scheduler: int, among: Flags) -> Row:
        """Over those of the vehicles `among` [vehicle] that have a stream."""
        sums = self._vehicles.sums(scheduler)
        sums = sums[among & self._has_stream[self._vehicles.class_of()] & (sums["rows"] > 0)]
        playing_s = sums["active_s"].sum()
        return {
            "stall_pct": _percent(sums["stall_s"].sum(), of=playing_s),
            "predicted_stall_pct": _percent(sums["predicted_stall_s"].sum(), of=playing_s),
            "reached_pct": _percent(sums["reached"].sum(), of=sums["active_rows"].sum()),
        }

    def _warm_up_s(self) -> float | None:
        """The longest warm-up of any class that downloads."""
        spans = self._vehicles.spans()
        warm_ups_s = []
        for number in self._classes_in_use():
            wants = self._classes.wants[number]
            if wants.download_mb:
                own_spans = spans.take(self._vehicles.class_of_trips() == number)
                warm_ups_s.append(significant(trips.warm_up_s(own_spans, self._run_s, wants)))
        return max(warm_ups_s, default=None)


def _trip_columns(judged: Columns, n_trips: int) -> Row:
    """The figures of these judged trips, which are some of `n_trips` in all."""
    counts = verdicts.counts(judged)
    download_s = judged["download_s"][~np.isnan(judged["completed"])]
    finished_s = download_s[~np.isnan(download_s)]
    return {
        **counts,
        "trips_left_out": n_trips - counts["trips"],
        "satisfied_pct": _percent(counts["satisfied_trips"], of=counts["stream_trips"]),
        "completed_pct": _percent(counts["completed_trips"], of=counts["download_trips"]),
        "download_s": significant(np.median(finished_s)) if len(finished_s) else None,
    }


def _ratio(top: float, bottom: float) -> float | None:
    return significant(top / bottom) if bottom else None


def _percent(part: float, of: float) -> float | None:
    return _ratio(100 * part, of)


def _gain_pct(bits: int, over: int) -> float | None:
    return _percent(bits - over, of=over)


def significant(value: float) -> float:
    """The value to ten significant digits, as the tables store it. Adding 0.0 turns -0.0 into 0.0."""
    return float(f"{value:.10g}") + 0.0
