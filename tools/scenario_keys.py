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
    **{f"`[traffic]`, kind `{kind}`": model for kind, model in schema.TRAFFIC_KINDS.items()},
    "`[cell]`": schema.Cell,
    "`[radio]`": schema.RadioSection,
    "`[radio.v2i]`": schema.V2ILink,
    "`[radio.v2v]`": schema.V2VLink,
    "`[buildings]`": schema.BuildingsSection,
    "`[gps]`": schema.Gps,
    "`[fleet]`": schema.Fleet,
    "`[demand]`": schema.DemandSection,
}
_WITH_PRESET_DEFAULTS = {
    schema.Cell: ("cell",),
    schema.RadioSection: ("radio",),
    schema.V2ILink: ("radio", "v2i"),
    schema.V2VLink: ("radio", "v2v"),
}
_LIMITS = {"ge": "from", "gt": "above", "le": "to", "lt": "below"}


def _default(model: type[schema.Section], name: str, field: FieldInfo) -> str:
    table = _WITH_PRESET_DEFAULTS.get(model)
    if table and any(preset_settings(preset)[table].get(name) is not None for preset in PRESETS):
        return ""
    return " (required)" if field.is_required() else "" if field.default in (None, {}) else f" = {_code(field.default)}"


def _code(value: object) -> str:
    return f"`{json.dumps(value)}`"


def _allowed(field: FieldInfo) -> str:
    words = []
    for rule in field.metadata:
        if isinstance(rule, schema.OneOf | schema.Names):
            words.append(", ".join(f"`{choice}`" for choice in rule.choices))
        words += [f"{word} {getattr(rule, key):,.12g}" for key, word in _LIMITS.items() if hasattr(rule, key)]
    text = " ".join(words)
    return f" ({text.removeprefix('from ') if ' to ' in text else text})" if text else ""


def _lines() -> Iterator[str]:
    yield "# Scenario keys\n"
    yield "Generated from `cosim/scenario/schema.py` by `make docs`. Each key has its default and what is allowed."
    yield "`python -m cosim check` prints the defaults that come from the radio's preset."
    described = set()
    for title, model in SECTIONS.items():
        fields = {name: field for name, field in model.model_fields.items() if field.description}
        again = [name for name, field in fields.items() if (name, field.description, _allowed(field)) in described]
        described |= {(name, field.description, _allowed(field)) for name, field in fields.items()}
        also = f" As above: {', '.join(f'`{name}`' for name in again)}." if again else ""
        yield f"\n## {title}\n"
        if model is schema.Scenario:
            yield "- `extends`: A bundled name or a path. This file's keys win."
        else:
            yield f"{model.__doc__}{also}\n"
        for name, field in fields.items():
            if name not in again:
                yield f"- `{name}`{_default(model, name, field)}{_allowed(field)}: {field.description}"


def page() -> str:
    return "\n".join(_lines()) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
