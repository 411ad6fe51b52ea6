"""A job's radio, with any path losses of the user's own."""

from dataclasses import dataclass
from typing import Any

from cosim.scenario.job import Job
from cosim.scenario.user_code import Plugin
from scheduler import Radio
from scheduler.arrays import Floats
from scheduler.radio.own_loss import LossError


@dataclass(frozen=True, eq=False)
class _UsersLoss:
    name: str
    plugin: Plugin

    def __call__(self, from_m: Floats, to_m: Floats) -> Any:
        with self.plugin.running(f"the path loss {self.name!r} failed", LossError):
            return self.plugin.target(from_m, to_m)


def radio_of(job: Job) -> Radio:
    radio, own = job.scenario.radio, job.code.plugins
    names = {"v2i_loss": radio.v2i.path_loss, "v2v_loss": radio.v2v.path_loss}
    return radio.build(
        **{role: _UsersLoss(name, own[role, name]) for role, name in names.items() if (role, name) in own}
    )
