"""Validation errors, put in words that name the key and the fix."""

import difflib
import reprlib
from collections.abc import Mapping
from typing import Any

from cosim.errors import suggest
from cosim.scenario.layers import Key
from cosim.scenario.schema import (
    MAX_CLASSES,
    MAX_MEASUREMENT_FILES,
    MAX_STATIONS,
    TRAFFIC_KINDS,
    BuildingsSection,
    Cell,
    DemandClass,
    DemandSection,
    Fleet,
    Gps,
    RadioSection,
    Scenario,
    Section,
    UplinkSection,
    V2ILink,
    V2VLink,
)

# A key in another table is suggested only if it is spelt this much alike, on difflib's scale from 0 to 1.
_ALIKE = 0.8
_TABLES: dict[Key, type[Section]] = {
    (): Scenario,
    ("cell",): Cell,
    ("radio",): RadioSection,
    ("radio", "uplink"): UplinkSection,
    ("radio", "v2i"): V2ILink,
    ("radio", "v2v"): V2VLink,
    ("buildings",): BuildingsSection,
    ("gps",): Gps,
    ("fleet",): Fleet,
    ("demand",): DemandSection,
}


def explain(error: Mapping[str, Any], kind: str) -> tuple[Key, str]:
    """The key at fault and a message, for one of pydantic's errors."""
    key = tuple(part for part in error["loc"] if isinstance(part, str))
    if key[:1] == ("traffic",):
        key = key[:1] + key[2:]  # Pydantic puts the kind in between.
    if len(key) > 2 and key[1].endswith("_column"):
        return key[:2], f"traffic.{key[1]} must be a column's name, or its number from 1."
    if "vehicle_blockage" in key[:-1]:
        return key[:-1], 'radio.v2v.vehicle_blockage must be true, false or "chance".'
    name = ".".join(key)
    if error["type"] == "extra_forbidden":
        return key, f"unknown key {name}. {_nearest_key(key, kind)}"
    if name.startswith(("cell.stations", "cell.interferers")) and "than" not in error["type"]:
        return key, f"{name} must be a list of 1 to {MAX_STATIONS} points, such as [[0, -27]]."
    if name == "radio.v2i.measurements":
        return key, f'{name} must be a list of up to {MAX_MEASUREMENT_FILES:,} files, such as ["drives.csv"].'
    if key[:2] == ("demand", "classes") and (problem := _class_problem(key, error["type"])):
        return key, problem
    if error["type"] == "missing":
        return key, f'{name} is missing. Traffic of kind "{kind}" needs it.'
    if error["type"] in ("model_type", "dict_type", "model_attributes_type"):
        return key, f"{name} must be a table: write [{name}] and its keys below."
    if error["type"] in ("tuple_type", "too_short"):
        return key, f'{name} must be a list of one or more names, such as ["noncoop", "msrs"].'
    problem = error["msg"].removeprefix("Value error, ").replace("Input should", "should")
    if not problem.endswith((".", "?")):
        problem += "."
    return key, f"{name} = {reprlib.repr(error['input'])} {problem}"


def _class_problem(key: Key, error_type: str) -> str | None:
    """A message for the faults that only `demand.classes` can have."""
    name = ".".join(key)
    if len(key) == 2 and error_type == "too_long":
        return f"a scenario may have at most {MAX_CLASSES} classes of demand. Merge some of them."
    if len(key) <= 3:
        return f"{name} is no class. Write each class as a table with a name, such as [demand.classes.shuttle]."
    if key[-1] in ("types", "ids"):
        example = '["bus", "3"]' if key[-1] == "types" else '["bus_*", "17"]'
        return f"{name} must be a list of one or more texts in quotes, such as {example}."
    return None


def _nearest_key(key: Key, kind: str) -> str:
    """A hint for an unknown key: one that is spelt alike, in the same table or else in another."""
    above = key[:-1]
    word = key[-1]
    kinds_with_it = [other for other, model in TRAFFIC_KINDS.items() if word in model.model_fields]
    if above == ("traffic",) and kinds_with_it:
        return f'It belongs to traffic.kind = "{kinds_with_it[0]}", and this traffic is "{kind}".'

    if above[:2] == ("demand", "classes"):
        if word == "area":
            return "All classes have the same area. Set demand.area."
        return suggest(word, DemandClass.model_fields, "".join(f"{part}." for part in above))
    if above == ("demand",) and word in DemandClass.model_fields:
        return "It belongs in a class, such as [demand.classes.shuttle]."

    tables = {**_TABLES, ("traffic",): TRAFFIC_KINDS[kind]}
    here = list(tables[above].model_fields)
    if not above:
        here.append("extends")
    table_of = {name: table for table, model in tables.items() for name in model.model_fields}
    if word in table_of or not difflib.get_close_matches(word, here):
        spelt_alike = difflib.get_close_matches(word, table_of, cutoff=_ALIKE)
        starting_alike = [name for name in table_of if name.startswith(word)]
        if spelt_alike or starting_alike:
            name = [*spelt_alike, *starting_alike][0]
            place = "" if table_of[name] else ", at the top of the file"
            return f"Did you mean {'.'.join((*table_of[name], name))}{place}?"
    return suggest(word, here, "".join(f"{part}." for part in above))
