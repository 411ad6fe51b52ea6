"""How a sweep's points are laid out in figures: what goes along x, and which points share a figure."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

from cosim.report.words import axis_label, setting, value_labels
from cosim.results.figure_names import MOST_GROUPS
from cosim.studies.sweeps.findings import GridPoint

_DENSITY = "traffic.density_veh_per_km"


class Along(NamedTuple):
    """What goes along x."""

    key: str
    """Of the sweep's tables."""
    column: str
    """In a figure's data: the same, or the one scenario key in which the sweep's scenarios differ."""
    places: dict[Any, Any]
    """For each value of `key`, a number or else a label."""

    @property
    def label(self) -> str:
        """The axis's label, in words."""
        return axis_label(self.column)

    @property
    def is_numeric(self) -> bool:
        """Whether x is a scale of numbers, and not a row of labels."""
        return len(self.places) > 1 and not any(isinstance(place, str) for place in self.places.values())

    def place_of(self, point: GridPoint) -> Any:
        """The point's number or label."""
        return self.places[point.values[self.key]]


class Arrangement:
    """A sweep's points in groups. Those of a group differ only in what goes along x, and share their figures.

    Parameters
    ----------
    points : list of GridPoint
        All points of the sweep.
    scenarios_differ_in : dict
        From `sweep.json`: each key in which the sweep's scenarios differ, with its value in each of them.
    """

    def __init__(self, points: list[GridPoint], scenarios_differ_in: dict[str, dict[str, Any]]) -> None:
        self._labels = {key: value_labels(key, (point.values[key] for point in points)) for key in points[0].values}
        choices = [_along(key, labels, scenarios_differ_in) for key, labels in self._labels.items()]
        self.along = max(choices, key=_fitness_for_x)
        self.groups: dict[str, list[GridPoint]] = defaultdict(list)
        """By title."""
        for point in points:
            self.groups[self.title(point, but=self.along.key)].append(point)

    def title(self, point: GridPoint, but: str = "") -> str:
        """What sets a point apart from the others, in words. The key `but` is left out."""
        varied = {key: value for key, value in point.values.items() if len(self._labels[key]) > 1 and key != but}
        return "; ".join(setting(key, self._labels[key][value]) for key, value in varied.items())

    def drawn_groups(self) -> Iterator[tuple[int, str, list[GridPoint]]]:
        """For each group that gets figures: its number from 1, its title, and its points in order along x."""
        for number, title in enumerate(list(self.groups)[:MOST_GROUPS], 1):
            points = self.groups[title]
            if self.along.is_numeric:
                points = sorted(points, key=self.along.place_of)
            yield number, title, points


def numbered(name: str, number: int, among: int) -> str:
    """The name of a figure for one of `among` groups. That of the only group has no number."""
    return f"{name}{number}" if among > 1 else name


def with_class(title: str, class_name: str) -> str:
    """The title of a point or a group, for one of its classes of demand."""
    return f"{title}; Class: {class_name}" if title else f"Class: {class_name}"


def with_title(caption: str, title: str) -> str:
    """A caption, followed by the title of its group if that has one."""
    return f"{caption} {title}." if title else caption


def _fitness_for_x(along: Along) -> tuple[bool, bool, bool, int]:
    """The best key varies. Among those that do, it is the density, or else numeric, and then has the most values."""
    return len(along.places) > 1, along.column == _DENSITY, along.is_numeric, len(along.places)


def _along(key: str, labels: dict[Any, str], scenarios_differ_in: dict[str, dict[str, Any]]) -> Along:
    """One key as an x axis: numeric if each of its values stands for a different number."""
    column = key
    numbers = {value: value for value in labels}
    if key == "scenario" and len(scenarios_differ_in) == 1:
        column = next(iter(scenarios_differ_in))
        numbers = scenarios_differ_in[column]
    are_numbers = all(type(number) in (int, float) and math.isfinite(number) for number in numbers.values())
    if are_numbers and len(labels) > 1 and len(set(numbers.values())) == len(labels):
        return Along(key=key, column=column, places=numbers)
    return Along(key=key, column=key, places=labels)
