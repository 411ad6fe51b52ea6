"""What a scheduler that adjusts can measure of the true channel: reports, which may be late and wrong."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from cosim.scenario.schema import Scenario
from cosim.traffic.periods.period import Period
from scheduler import keyed
from scheduler.arrays import Floats
from scheduler.radio.reports import ReportErrors
from scheduler.radio.scene import Scene


class Reports:
    """The channel reports of one period. They are the same for every scheduler.

    Parameters
    ----------
    scenario : Scenario
    period : Period
        With all of the scene's vehicles, also those that have no radio.
    truth : Scene
        The true tracks, on the drawn channel. Crediting stays on that.
    """

    def __init__(self, scenario: Scenario, period: Period, truth: Scene) -> None:
        self.truth = truth
        self._scenario = scenario
        self._period = period

    def scene_at(self, after_s: float) -> Scene:
        """The scene, of one instant, that the reports describe this many seconds after the snapshot."""
        delay_s = self._scenario.radio.report_delay_s
        if not delay_s:
            return replace(self.truth, times_s=np.array([after_s]))
        then_m = self._places_m(after_s - delay_s)[:, None]

        def standing(times_s: Floats) -> Floats:
            return then_m.repeat(len(times_s), axis=1)

        # Who has left is known at once.
        return replace(self.truth, times_s=np.zeros(1), motion=standing, ends_s=self.truth.ends_s - after_s)

    def errors_at(self, after_s: float) -> ReportErrors | None:
        """Their errors at that time, or None if they are exact."""
        sigma_db = self._scenario.radio.report_error_db
        if not sigma_db:
            return None
        moment = np.uint64(keyed.key(round(self._period.time_s + after_s, 6)))
        stations = self.truth.stations
        station_keys = keyed.scrambled(stations.site_key + stations.rank.astype(np.uint64))
        return ReportErrors(sigma_db, keyed.scrambled(self._vehicle_keys + moment), station_keys)

    @cached_property
    def _vehicle_keys(self) -> keyed.Keys:
        return keyed.keys(self._period.ids, self._scenario.seed, "report")

    def _places_m(self, after_s: float) -> Floats:
        """[vehicle, xy]. Before the snapshot, tracks are taken as straight, and a newcomer as standing."""
        if after_s >= 0:
            return self.truth.motion(np.array([after_s]))[:, 0]
        delay_s = self._scenario.radio.report_delay_s
        snapshot_m = self._period.past[0.0].position_m
        back_m = np.nan_to_num(self._period.past[delay_s].position_m - snapshot_m)
        return snapshot_m + back_m * (-after_s / delay_s)
