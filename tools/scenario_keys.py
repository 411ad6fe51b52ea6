"""`make docs`: rewrites the reference of scenario keys from the schema."""

import json
from collections.abc import Iterator
from pathlib import Path

from pydantic.fields import FieldInfo

from cosim.scenario import schema
from cosim.scenario.layers import preset_settings
from scheduler.radio.bands import PRESETS

PAGE = Path(__file__).parents[1] / "docs" / "scenario-keys.md"
SECTIONS = {
    "Top level": schema.Scenario,
    **{f'`[traffic]` with `kind = "{kind}"`': model for kind, model in schema.TRAFFIC_KINDS.items()},
    "`[cell]`": schema.Cell,
    "`[radio]`": schema.RadioSection,
    "`[radio.v2i]`": schema.V2ILink,
    "`[radio.v2v]`": schema.V2VLink,
    "`[buildings]`": schema.BuildingsSection,
    "`[gps]`": schema.Gps,
    "`[fleet]`": schema.Fleet,
    "`[demand]`": schema.Demand,
}
_LIMITS = {"ge": "from", "gt": "above", "le": "up to", "lt": "below"}


def _default(model: type[schema.Section], name: str, field: FieldInfo) -> str:
    table = {schema.Cell: ("cell",), schema.V2ILink: ("radio", "v2i"), schema.V2VLink: ("radio", "v2v")}.get(model)
    if table and name in preset_settings(None)[table]:
        values = {preset: preset_settings(preset)[table][name] for preset in PRESETS}
        if len(set(values.values())) > 1:
            return ", ".join(
                f"`{json.dumps(value)}` ({preset})" for preset, value in values.items() if value is not None
            )
        return f"`{json.dumps(values.popitem()[1])}`"
    return (
        "required" if field.is_required() else "" if field.default in (None, {}) else f"`{json.dumps(field.default)}`"
    )


def _allowed(field: FieldInfo) -> str:
    words = []
    for rule in field.metadata:
        if isinstance(rule, schema.OneOf | schema.Names):
            words.append(", ".join(f"`{choice}`" for choice in rule.choices))
        words += [f"{word} {getattr(rule, key):,.12g}" for key, word in _LIMITS.items() if hasattr(rule, key)]
    return " ".join(words)


def _lines() -> Iterator[str]:
    yield "# Scenario keys\n"
    yield "Generated from `cosim/scenario/schema.py` by `make docs`."
    yield "[Scenarios](scenarios.md) explains how files combine."
    for title, model in SECTIONS.items():
        yield f"\n## {title}\n\n{model.__doc__}\n\n| key | default | allowed | meaning |\n| --- | --- | --- | --- |"
        if model is schema.Scenario:
            yield "| `extends` |  |  | A bundled name or a path. This file's keys win. |"
        for name, field in model.model_fields.items():
            if field.description:
                yield f"| `{name}` | {_default(model, name, field)} | {_allowed(field)} | {field.description} |"


def page() -> str:
    return "\n".join(_lines()) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
