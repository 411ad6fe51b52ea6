"""How a sweep's points are laid out in figures: what goes along x, and which points share a figure."""

from collections import defaultdict
from typing import Any, NamedTuple

from cosim.report.words import axis_label, setting, value_labels
from cosim.studies.sweeps.findings import GridPoint

_DENSITY = "traffic.density_veh_per_km"


class Along(NamedTuple):
    key: str
    """Of the sweep's tables."""
    column: str
    """In a figure's data: the same, or the one scenario key in which the sweep's scenarios differ."""
    places: dict[Any, Any]
    """For each value of `key`, a number or else a label."""

    @property
    def label(self) -> str:
        return axis_label(self.column)

    @property
    def is_numeric(self) -> bool:
        return len(self.places) > 1 and not any(isinstance(place, str) for place in self.places.values())

    def ordered(self, points: list[GridPoint]) -> list[GridPoint]:
        return sorted(points, key=lambda point: self.places[point.values[self.key]]) if self.is_numeric else points


class Layout:
    def __init__(self, points: list[GridPoint], scenarios_differ_in: dict[str, dict[str, Any]]) -> None:
        self._labels = {key: value_labels(key, (point.values[key] for point in points)) for key in points[0].values}
        choices = [_along(key, labels, scenarios_differ_in) for key, labels in self._labels.items()]
        self.along = max(
            choices, key=lambda one: (len(one.places) > 1, one.column == _DENSITY, one.is_numeric, len(one.places))
        )
        self.groups: dict[str, list[GridPoint]] = defaultdict(list)
        """By title."""
        for point in points:
            self.groups[self.title(point, but=self.along.key)].append(point)

    def title(self, point: GridPoint, but: str = "") -> str:
        """What sets a point apart from the others."""
        varied = {key: labels for key, labels in self._labels.items() if len(labels) > 1 and key != but}
        return "; ".join(setting(key, labels[point.values[key]]) for key, labels in varied.items())


def _along(key: str, labels: dict[Any, str], scenarios_differ_in: dict[str, dict[str, Any]]) -> Along:
    column, numbers = key, {value: value for value in labels}
    if key == "scenario" and len(scenarios_differ_in) == 1:
        ((column, numbers),) = scenarios_differ_in.items()
    are_numbers = all(type(number) in (int, float) for number in numbers.values())
    if are_numbers and len(set(numbers.values())) == len(labels) > 1:
        return Along(key, column, numbers)
    return Along(key, key, labels)
