"""What each scheduler of a run or a study is. Users choose the labels, so no result may go by those."""

from collections.abc import Iterable, Mapping
from typing import Any, TypedDict

from cosim.plugins.code import Code
from scheduler.needs import needs_of
from scheduler.registry import BUILT_IN


class Kind(TypedDict):
    """One entry of a manifest's `scheduler_kinds`."""

    built_in: str | None
    """Its name among the built-in schedulers, or None for a user's own."""
    true_scene: bool
    """Whether it is given the true tracks and channel. It is then a ceiling, and no competitor."""


def scheduler_kinds(code: Code, labels: Iterable[str]) -> dict[str, Kind]:
    """A manifest's `scheduler_kinds`: what each of these labels stands for."""
    kinds = {}
    for label in labels:
        target = code.get("scheduler", label).target
        names = (name for name, built_in in BUILT_IN.items() if built_in is target)
        kinds[label] = Kind(built_in=next(names, None), true_scene=needs_of(target).true_scene)
    return kinds


def kind_of(info: Mapping[str, Any], label: str) -> Kind:
    """What a label stands for in the folder whose manifest is `info`. One that it does not list is a user's own."""
    kind: Kind = info.get("scheduler_kinds", {}).get(label, Kind(built_in=None, true_scene=False))
    return kind


def reactive_label(labels: Iterable[str], kinds: Mapping[str, Kind], params: Mapping[str, Any]) -> str | None:
    """The scheduler that `gain_over_reactive_pct` refers to, or None if `reactive` is not in the run.

    Of several, it is the first that has no `params` of its own, or else the first.
    """
    found = [label for label in labels if label in kinds and kinds[label]["built_in"] == "reactive"]
    untuned = [label for label in found if not params.get(label)]
    return next(iter(untuned or found), None)
