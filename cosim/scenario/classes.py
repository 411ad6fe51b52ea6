"""A scenario's classes of demand: what each wants, and which vehicles are in it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Any

import numpy as np

from cosim.scenario.schema import OTHER, DemandSection, Scenario, Wants
from scheduler import keyed
from scheduler.arrays import Flags, Indices
from scheduler.demand import Demand


@dataclass(frozen=True)
class Classes:
    """All classes of a scenario, numbered in the order of its file. The last is `other`, which `[demand]` describes.

    A scenario that names no class has only `other`.
    """

    section: DemandSection
    is_uplink: bool

    @classmethod
    def of(cls, scenario: Scenario) -> "Classes":
        """The classes of a scenario."""
        return cls(scenario.demand, is_uplink=scenario.radio.direction == "up")

    @classmethod
    def stored(cls, scenario: Mapping[str, Any]) -> "Classes":
        """The classes of a scenario that was read from a folder, such as `Run.scenario`."""
        return cls(DemandSection.model_validate(scenario["demand"]), is_uplink=scenario["radio"]["direction"] == "up")

    @property
    def names(self) -> tuple[str, ...]:
        """[class]"""
        return (*self.section.classes, OTHER)

    @cached_property
    def wants(self) -> tuple[Wants, ...]:
        """[class]: what each of its vehicles wants."""
        stated = (*self.section.classes.values(), self.section)
        if not self.is_uplink:
            return stated
        # Live data starts with nothing waiting, which is a buffer that starts full.
        return tuple(own.model_copy(update={"initial_s": own.max_buffer_s}) for own in stated)

    @property
    def by_name(self) -> dict[str, Wants]:
        """What the vehicles of each class want."""
        return dict(zip(self.names, self.wants, strict=True))

    @property
    def counts_outside(self) -> Flags:
        """[class]: whether its vehicles count in the results while they are in no cell."""
        return np.array([self.section.area == "road" and wants.has_target for wants in self.wants])

    def about(self, name: str, sentences: str) -> str:
        """A message that says which class it is about, unless there is only one."""
        return f"In the class {name!r}: {sentences}" if self.section.classes else sentences

    def demand(self) -> Demand:
        """The demand of one vehicle of each class."""
        wants = self.wants
        return Demand.of(
            len(wants),
            rate_bps=[own.rate_mbps * 1e6 for own in wants],
            initial_s=[own.initial_s if own.rate_mbps else 0.0 for own in wants],
            max_buffer_s=[own.max_buffer_s for own in wants],
            download_size_bits=[own.download_mb * 8e6 for own in wants],
            download_within_s=[own.deadline_s or np.inf for own in wants],
            is_endless=[own.is_endless for own in wants],
            priority=[own.priority for own in wants],
        )

    def pick(self, ids: Sequence[str], types: Sequence[str], seed: int) -> Indices:
        """The number of each vehicle's class [vehicle], which is the first that fits its id, its type or its draw.

        A vehicle draws one number from 0 to 1, and the classes that have a share divide that range among them. So
        no vehicle fits two of those.
        """
        named = list(self.section.classes.values())
        draws = keyed.uniforms(keyed.keys(ids, seed, "class"), 1)[:, 0]
        fits = np.ones((len(named) + 1, len(ids)), dtype=bool)
        shares_so_far = 0.0
        for number, own in enumerate(named):
            if own.share is not None:
                shares_so_far += own.share
                fits[number] = draws < shares_so_far  # Those with lower draws are taken by earlier classes.
            elif own.types:
                fits[number] = [name in own.types for name in types]
            else:
                fits[number] = [any(_matches(name, pattern) for pattern in own.ids or ()) for name in ids]
        return np.asarray(fits.argmax(axis=0))


def key_of(name: str) -> str:
    """The dotted key of the table that describes the class of this name."""
    return "demand" if name == OTHER else f"demand.classes.{name}"


def _matches(vehicle: str, pattern: str) -> bool:
    """Only `*` and `?` are special. Brackets are not, since ids such as `node[3]` have them."""
    return fnmatchcase(vehicle, pattern.replace("[", "[[]"))
