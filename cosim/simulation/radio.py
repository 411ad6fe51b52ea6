"""A job's radio, with any path losses of the user's own."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from cosim.plugins.code import Plugin
from cosim.scenario.job import Job
from cosim.scenario.schema import Scenario
from scheduler import Radio
from scheduler.arrays import Floats
from scheduler.radio.bands import PRESETS, Point
from scheduler.radio.own_loss import LossError


@dataclass(frozen=True, eq=False)
class _UsersLoss:
    name: str
    plugin: Plugin

    def __call__(self, from_m: Floats, to_m: Floats) -> Any:
        with self.plugin.running(f"the path loss {self.name!r} failed", LossError):
            return self.plugin.target(from_m, to_m)


def has_default_neighbours(scenario: Scenario) -> bool:
    """Without neighbours, every vehicle of a 3GPP cell would have the top rate, which no real network gives."""
    cell = scenario.cell
    is_lone = len(cell.stations_m or cell.stations_lonlat or ()) == 1
    return is_lone and cell.interferers_m is None and PRESETS[scenario.radio.preset].has_neighbours


def interferers_of(scenario: Scenario, stations_m: Sequence[Point]) -> tuple[Point, ...]:
    """The stations that only interfere: those that the scenario names, or six round a lone one, from due east."""
    if not has_default_neighbours(scenario):
        return scenario.cell.interferers_m or ()
    (x_m, y_m), apart_m = stations_m[0], 2 * scenario.cell.radius_m
    return tuple(
        (x_m + apart_m * math.cos(n * math.pi / 3), y_m + apart_m * math.sin(n * math.pi / 3)) for n in range(6)
    )


def radio_of(job: Job) -> Radio:
    radio, own = job.scenario.radio, job.code.plugins
    names = {"v2i_loss": radio.v2i.path_loss, "v2v_loss": radio.v2v.path_loss}
    return radio.build(
        **{role: _UsersLoss(name, own[role, name]) for role, name in names.items() if (role, name) in own}
    )
