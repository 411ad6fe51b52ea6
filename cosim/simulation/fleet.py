"""Who has a radio, and who is willing to relay. Each vehicle draws once, so raising a share only adds vehicles."""

from collections.abc import Sequence

import numpy as np

from cosim.scenario.schema import Scenario
from cosim.traffic.periods.period import CellPeriod
from scheduler import keyed
from scheduler.arrays import Flags


def is_equipped(ids: Sequence[str], scenario: Scenario) -> Flags:
    return _draw(ids, scenario.fleet.equipped_share, scenario.seed, "equipped")


def is_willing(ids: Sequence[str], scenario: Scenario) -> Flags:
    return _draw(ids, scenario.fleet.relay_share, scenario.seed, "willing")


def split(cell: CellPeriod, scenario: Scenario) -> tuple[CellPeriod, CellPeriod | None]:
    """The vehicles in a cell as its members, and those with no radio if there are any."""
    equipped = is_equipped(cell.ids, scenario)
    return (cell, None) if equipped.all() else (cell.take(equipped), cell.take(~equipped))


def _draw(ids: Sequence[str], share: float, seed: int, purpose: str) -> Flags:
    if share == 1:
        return np.ones(len(ids), dtype=bool)
    return keyed.uniforms(keyed.keys(ids, seed, purpose), 1)[:, 0] < share
