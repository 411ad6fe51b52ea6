"""All that is added up over a run's periods, whether or not the run writes a folder."""

import hashlib

from cosim.results import rows
from cosim.results.columns import Columns
from cosim.results.kinds import reactive_label, scheduler_kinds
from cosim.results.spectrum import spectrum_notes
from cosim.results.summary import Totals
from cosim.simulation.credit import PeriodResult
from cosim.simulation.simulator import Simulator


class Tally:
    """The totals of the run that this simulator makes, and what else is said of it at its end."""

    def __init__(self, simulator: Simulator) -> None:
        scenario = simulator.job.scenario
        kinds = scheduler_kinds(simulator.job.code, scenario.schedulers)
        self.simulator = simulator
        self.totals = Totals(
            scenario.schedulers,
            period_s=scenario.period_s,
            n_stations=simulator.scene_maker.stations.n_serving,
            classes=simulator.vehicle_classes.classes,
            reactive=reactive_label(scenario.schedulers, kinds, scenario.params),
        )
        self.planners: set[str] = set()
        """The schedulers that have chosen when to send."""
        self.traffic_digest = hashlib.sha256()
        """Tells whether two seeds had the same traffic."""
        self._measured_share = None
        if simulator.scene_maker.campaign:
            from cosim.simulation.measured_share import MeasuredShare  # Loads SciPy.

            self._measured_share = MeasuredShare(simulator.scene_maker.campaign)

    def add(self, result: PeriodResult) -> dict[str, Columns]:
        """Add one period, and return the rows that were counted, by the name of their table."""
        period = result.period
        classes = self.simulator.vehicle_classes
        periods = rows.period_rows(result, classes)
        vehicles = rows.vehicle_rows(result, classes)
        on_road = {"vehicle": period.on_road, "class": classes.names(period.on_road)}
        self.totals.add(period.number, period.time_s, periods, vehicles, on_road)
        self.planners.update(label for label, credit in result.credits.items() if credit.shares)
        self.traffic_digest.update(period.on_road_m.tobytes())
        if self._measured_share:
            self._measured_share.add(result)
        return {"periods.csv": periods, "vehicles.csv": vehicles}

    def notes(self) -> list[str]:
        """What the run says of its model and its inputs, and of the spectrum that its schedulers have used."""
        stations = self.simulator.scene_maker.stations
        station_blocks = stations.blocks[: stations.n_serving].tolist()
        radio = self.simulator.job.scenario.radio
        measured = self._measured_share.notes() if self._measured_share else []
        return self.simulator.notes + measured + spectrum_notes(self.totals.rows(), radio, station_blocks)

    def warnings(self, finished: bool = True) -> list[str]:
        """The run's warnings so far. Some can be given only when it has `finished`."""
        found = self.simulator.warnings.messages(finished)
        if finished:
            found += self.totals.trip_warnings()
        return found
