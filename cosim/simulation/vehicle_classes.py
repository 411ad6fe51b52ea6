"""The class of demand of each vehicle that a run has seen."""

from collections.abc import Sequence

import numpy as np

from cosim.scenario.classes import Classes, key_of
from cosim.scenario.schema import DemandClass, Scenario
from cosim.traffic.periods.period import Period
from scheduler.arrays import Flags, Indices
from scheduler.demand import Demand

# A warning lists so many of the traffic's types, or of its ids.
_SHOWN_TYPES = 10
_SHOWN_IDS = 3


class VehicleClasses:
    """A vehicle gets its class at the first snapshot that shows it, and keeps it even if its type changes later.

    Attributes
    ----------
    classes : Classes
    area : str
        The scenario's `demand.area`.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.classes = Classes.of(scenario)
        self.area = scenario.demand.area
        self._named = scenario.demand.classes
        self._seed = scenario.seed
        self._demand = self.classes.demand()
        self._number_of: dict[str, int] = {}
        self._types: set[str] = set()

    def see(self, period: Period) -> None:
        """Give a class to each of the period's vehicles that has none yet."""
        if not self._named:
            return
        new_ids = [name for name in period.on_road if name not in self._number_of]
        types = [period.types.get(name, "") for name in new_ids]
        numbers = self.classes.pick(new_ids, types, self._seed)
        self._number_of.update(zip(new_ids, numbers.tolist(), strict=True))
        self._types.update(types)

    def numbers(self, ids: Sequence[str]) -> Indices:
        """[vehicle]: the number of the class of each of these vehicles, which have all been seen."""
        if not self._named:
            return np.zeros(len(ids), dtype=np.intp)
        return np.array([self._number_of[name] for name in ids], dtype=np.intp)

    def names(self, ids: Sequence[str]) -> np.ndarray:
        """[vehicle]: the name of each one's class."""
        return np.array(self.classes.names, dtype=object)[self.numbers(ids)]

    def counts_outside(self, ids: Sequence[str]) -> Flags:
        """[vehicle]: whether it counts in the results while it is in no cell."""
        return self.classes.counts_outside[self.numbers(ids)]

    def build(self, ids: Sequence[str]) -> Demand:
        """The demand of each of these vehicles."""
        return self._demand.take(self.numbers(ids))

    def warnings(self) -> list[str]:
        """At a run's end: the classes that have picked nobody, and the types that no vehicle had."""
        used = set(self._number_of.values())
        found = []
        for number, (name, own) in enumerate(self._named.items()):
            unknown_types = [wanted for wanted in own.types or () if wanted not in self._types]
            if unknown_types:
                listed = " or ".join(map(repr, unknown_types))
                result = "" if number in used else ", so the class is empty"
                problem = f"No vehicle has the type {listed}, which {key_of(name)}.types names{result}."
                found.append(f"{problem} {self._known_types()}")
            elif number not in used and own.share != 0:
                found.append(f"No vehicle is in the class {name!r}. {self._why_empty(own)}")
        return found

    def _known_types(self) -> str:
        types = sorted(self._types - {""})
        if not types:
            return "This traffic states no types, so pick the class by ids or by share."
        more = ", and more" if len(types) > _SHOWN_TYPES else ""
        return f"The types in this run are {', '.join(map(repr, types[:_SHOWN_TYPES]))}{more}."

    def _why_empty(self, own: DemandClass) -> str:
        if own.share:
            return "Raise its share or duration_s, or put it before the classes that take its vehicles."
        if own.types:
            return "Earlier classes take all vehicles of its types, since the first class that fits wins."
        examples = ", ".join(map(repr, list(self._number_of)[:_SHOWN_IDS]))
        return f"Its ids fit no vehicle that an earlier class has left. Some ids in this run are {examples}."
