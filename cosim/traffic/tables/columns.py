"""Which column holds what: roles, and the names and units by which their columns are known."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

UNKNOWN_UNIT = "?"
"""The unit of a column whose name ends in brackets that hold no known unit."""


@dataclass(frozen=True)
class Role:
    """Something that a column may hold, such as a speed. Names and spellings are written as `plain` gives them."""

    names: str
    """The usual names without a unit, set apart by spaces, the likeliest first."""
    holds: Literal["numbers", "text", "times"] = "numbers"
    """Times are numbers or stamps. A clock's date may stand apart from it, in the role called "date"."""
    need: Literal["required", "optional", "extra"] = "optional"
    """An extra column is a mere hint: a field that is no number is then NaN, and no error."""
    units: Mapping[str, str] = field(default_factory=dict)
    """For each unit, its spellings at the end of a name, set apart by spaces."""
    implied_units: Mapping[str, str] = field(default_factory=dict)
    """The unit that a name implies, as "lon" does degrees."""
    may_share: bool = False
    """Whether an extra role may have a column that a required or optional one has too."""
    if_missing: str = ""
    """A sentence for the message, if a required column is missing."""


class Column(NamedTuple):
    """The column that has a role."""

    place: int
    """From 0."""
    name: str
    unit: str | None = None
    """What the name says: one of the role's units, UNKNOWN_UNIT, or None if it says nothing."""


@dataclass(frozen=True)
class TableSpec:
    """What a kind of table holds, and what the user has said about one such table."""

    roles: Mapping[str, Role]
    """By name. At least one must be a required role of numbers."""
    least_numbers: int = 2
    """How many numbers a whole row has at least. That tells rows from a title."""
    chosen: Mapping[str, str | int] = field(default_factory=dict)
    """The user's columns for some roles: a name, a number from 1, or "" for none."""
    decimal: str | None = None
    """The decimal mark. By default it is judged from the numbers."""
    time_format: str | None = None
    """How stamps are written, for `strptime`. By default the usual forms are recognized."""
    section: str | None = None
    """The scenario's table that has the keys `ROLE_column`, `decimal` and `time_format`, if there is one. Messages
    then name those keys."""
    last_resort: str = ""
    """A sentence for messages, on what to do if the table cannot be mended."""

    @property
    def required(self) -> list[str]:
        """The names of the required roles."""
        return [name for name, role in self.roles.items() if role.need == "required"]

    @property
    def main_numbers(self) -> str:
        """The first required role of numbers. A row in which that is empty may be no row of data."""
        return next(name for name in self.required if self.roles[name].holds == "numbers")

    def is_read_as_text(self, role: str) -> bool:
        """Whether a role's fields must be kept as they are written. A stamp such as 091500 must keep its zero."""
        holds = self.roles[role].holds
        return holds == "text" or (holds == "times" and self.time_format is not None)

    def with_last_resort(self, message: str) -> str:
        """The message, followed by the last resort if there is one."""
        return f"{message} Or: {self.last_resort}" if self.last_resort else message


class _Reading(NamedTuple):
    """One way to read a column's name."""

    stem: str
    unit: str | None


def plain(name: str) -> str:
    """A column's name in lower case, with only its letters and digits."""
    return re.sub(r"[\W_]", "", name.casefold())


def find_columns(header: Sequence[str], spec: TableSpec) -> dict[str, Column]:
    """Find the columns that can be recognized. The user's choices come first.

    Parameters
    ----------
    header
        The columns' names, as they are written.
    spec

    Returns
    -------
    dict
        The columns by their roles' names. A role that has no column is left out.
    """
    columns = {}
    for name, role in spec.roles.items():
        if column := _find_column(header, role, spec.chosen.get(name)):
            columns[name] = column
    taken = {column.place for name, column in columns.items() if spec.roles[name].need != "extra"}
    return {
        name: column
        for name, column in columns.items()
        if spec.roles[name].need != "extra" or spec.roles[name].may_share or column.place not in taken
    }


def _find_column(header: Sequence[str], role: Role, chosen: str | int | None) -> Column | None:
    """The chosen column, or else the one with the likeliest name. Of equals, the first."""
    usual_names = role.names.split()
    ranked = []
    for place, name in enumerate(header):
        if chosen is not None and not _is_chosen(place, name, chosen):
            continue
        readings = list(_readings(name, role))
        known = [reading for reading in readings if reading.stem in usual_names]
        if known:
            ranked.append((usual_names.index(known[0].stem), place, known[0]))
        elif chosen is not None:
            ranked.append((0, place, readings[0]))
    if not ranked:
        return None
    _, place, reading = min(ranked)
    unit = reading.unit
    if unit in (None, UNKNOWN_UNIT):
        unit = role.implied_units.get(reading.stem, unit)
    return Column(place, header[place], unit)


def _is_chosen(place: int, name: str, chosen: str | int) -> bool:
    return chosen == place + 1 or (name != "" and name.casefold() == str(chosen).strip().casefold())


def _readings(name: str, role: Role) -> Iterator[_Reading]:
    """The ways to read a column's name as a stem and a unit, the likeliest first."""
    whole = plain(name)
    for unit, spellings in role.units.items():
        for spelling in spellings.split():
            for ending in (spelling, f"in{spelling}"):
                if whole.endswith(ending) and (len(ending) > 1 or _has_last_letter_set_off(name)):
                    yield _Reading(whole.removesuffix(ending), unit)
    yield _Reading(whole, None)
    if before_brackets := re.fullmatch(r"(.+?)\s*[\[(].*[\])]", name):
        yield _Reading(plain(before_brackets[1]), UNKNOWN_UNIT)


def _has_last_letter_set_off(name: str) -> bool:
    """A unit of one letter is set off by punctuation or is a capital: "times" is not "time" in s."""
    return re.search(r"(?:[\W_][a-z]|[A-Z])\W*$", name) is not None
