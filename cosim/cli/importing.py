"""The command `import`: from its options to a request, and what it prints."""

import math
from pathlib import Path
from types import SimpleNamespace

import pandas as pd

from cosim.cli.terminal import paragraph, progress_bar, say, table, warn
from cosim.errors import InputError
from cosim.importing.execute import import_into
from cosim.importing.request import DEFAULT_LINE_EVERY_S, DEFAULT_SEED, Request, input_path
from cosim.results import folders


def import_map(given: SimpleNamespace) -> None:
    """Carry out the command, whose options are those of `options.IMPORT`."""
    request = Request(
        map=input_path(given.map),
        vehicles_per_hour=given.vehicles_per_hour,
        counts=None if given.counts is None else input_path(given.counts),
        lines=_lines(given.line or []),
        line_every_s=DEFAULT_LINE_EVERY_S if given.line_every_s is None else given.line_every_s,
        sites=None if given.sites is None else input_path(given.sites),
        sites_crs=given.sites_crs,
        driving_side=given.driving_side,
        seed=DEFAULT_SEED if given.seed is None else given.seed,
    )
    folder = given.out or folders.default_folder(request.map.name)
    try:
        with folders.claim(folder, given.overwrite), progress_bar(given.quiet) as progress:
            imported = import_into(folder, request, progress)
    finally:
        if given.out is None:
            folders.remove_if_empty(folder)

    if imported.counts is not None:
        _show_counts(imported.counts)
    for note in imported.notes:
        paragraph(note)
    warn(imported.warnings)
    say(f"Scenario: {imported.scenario}")
    say(imported.next_step())


def _lines(texts: list[str]) -> dict[str, Path]:
    lines = {}
    for text in texts:
        name, equals, file = text.partition("=")
        name = name.strip()
        if not equals or not file:
            raise InputError(f"--line {text}: write NAME=FILE, as in --line shuttle=route.geojson")
        if name in lines:
            raise InputError(f"--line {name} is given twice. Give each line its own name, such as {name}_back.")
        lines[name] = input_path(file)
    return lines


def _show_counts(fit: pd.DataFrame) -> None:
    rows = [
        [
            count["id"],
            "both" if math.isnan(count["direction_deg"]) else f"{count['direction_deg']:.0f}",
            f"{count['count_veh_per_h']:.0f}",
            f"{count['model_veh_per_h']:.0f}",
            f"{count['geh']:.1f}",
        ]
        for count in fit.to_dict("records")
    ]
    table(["count", "direction, deg", "counted, veh/h", "SUMO, veh/h", "GEH"], rows)
    say("")
