"""Trajectories given as a DataFrame. They are saved as CSV and read like any trace, so a run can be repeated."""

import sys
import tempfile
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from cosim.scenario.schema import Scenario, Trace
from cosim.spreadsheets import escape

_FOLDER_PREFIX = "cosim-dataframe-"


def is_frame(value: object) -> bool:
    """Whether it is a DataFrame. This does not load pandas, which is slow."""
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


def as_files(
    sources: Iterable[Any], overrides: Mapping[str, Any], cleanup: ExitStack, stem: str = "trace"
) -> tuple[list[Any], dict[str, Any]]:
    """The same scenarios and overrides, with a temporary file in place of each DataFrame, named for `stem`."""
    saved: list[Path] = []

    def replaced(value: Any, is_file: bool) -> Any:
        if isinstance(value, Mapping) and "file" in value:
            return {**value, "file": replaced(value["file"], is_file)}
        if not (is_file and is_frame(value)):
            return value
        folder = cleanup.enter_context(tempfile.TemporaryDirectory(prefix=_FOLDER_PREFIX))
        path = Path(folder, f"{stem}-{len(saved) + 1}.csv" if saved else f"{stem}.csv")
        _save(value, path)
        saved.append(path)
        return path

    sources = [replaced(source, is_file=True) for source in sources]
    return sources, {key: replaced(value, key in ("traffic", "traffic.file")) for key, value in overrides.items()}


def _save(frame: Any, path: Path) -> None:
    """A named index becomes a column, durations become seconds, and text stays text in a spreadsheet."""
    only_in_index = {name for name in frame.index.names if name} - set(frame.columns)
    frame = frame.reset_index(drop=not only_in_index)
    for place, kind in enumerate(frame.dtypes):
        if kind.kind == "m":
            frame.isetitem(place, frame.iloc[:, place].dt.total_seconds())
        elif kind.kind == "O":
            frame.isetitem(
                place, frame.iloc[:, place].map(lambda text: escape(text) if isinstance(text, str) else text)
            )
    frame.to_csv(path, index=False, header=[escape(str(name)) for name in frame.columns], lineterminator="\n")


def kept_name(path: object) -> str:
    """What a folder of results calls this file: its bare name if it holds a DataFrame, and else the path itself."""
    file = Path(str(path))
    return file.name if file.parent.name.startswith(_FOLDER_PREFIX) else str(path)


def frame_files(scenario: Scenario) -> dict[str, Path]:
    """The DataFrame's file, if the scenario has one, by the name that a folder of results gives it."""
    file = scenario.traffic.file if isinstance(scenario.traffic, Trace) else ""
    return {kept_name(file): Path(file)} if kept_name(file) != file else {}
