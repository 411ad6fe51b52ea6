"""Reading our own CSV files back. A spreadsheet may have sorted them, but any other change is refused."""

import io
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.errors import InputError
from cosim.results import columns
from cosim.spreadsheets import unescape

# Read this many at a time, so that the rows of periods which are not wanted need no memory.
_CHUNK_ROWS = 500_000
# The columns of the period tables that hold whole numbers.
_WHOLE = re.compile(r".*_bits|period|station|slots?|pairs|handovers|ended_early|(equipped_)?vehicles")


def damaged(path: object, problem: str) -> InputError:
    """The error for a stored file that is no longer as it was written."""
    return InputError(f"{path} has changed since cosim wrote it: {problem}. Restore it, or run again.")


@contextmanager
def reporting_damage(path: object) -> Iterator[None]:
    """Turn any failure to read or to use this stored file into an InputError that names it."""
    try:
        yield
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from error
    except (ValueError, LookupError, TypeError) as error:
        raise damaged(path, f"{type(error).__name__}: {str(error).strip()}") from error


def read_table(
    path: Path,
    names: Sequence[str],
    *,
    text: str | None = None,
    more_text: Collection[str] = (),
    lacks: Collection[str] = (),
    periods: int | None = None,
    may_be_torn: bool = False,
) -> pd.DataFrame:
    """Read one of our tables. Text comes back as it went in: `007`, `NA` and `=1` included.

    Parameters
    ----------
    path
        The file.
    names
        The columns to give, in this order.
    text
        If given, it stands in for the file's content.
    more_text
        The columns that hold text, besides `columns.TEXT`.
    lacks
        The tables and columns that the folder is too old to have. They are given empty.
    periods
        If given, only the rows of that many periods are kept.
    may_be_torn
        Whether the file may end in the middle of a row, which is then dropped.
    """
    if path.name in lacks:
        text = columns.table(names, [])
    text_names = [name for name in names if name in (*columns.TEXT, *more_text)]
    parts = []
    with reporting_damage(path):
        chunks = pd.read_csv(
            _source(path, text, may_be_torn),
            dtype=dict.fromkeys(text_names, str),
            keep_default_na=False,
            na_values=[""],
            encoding_errors="replace",
            chunksize=_CHUNK_ROWS,
            low_memory=False,
        )
        for chunk in chunks:
            _require_columns(path, chunk, names, lacks)
            part = chunk.dropna(how="all").reindex(columns=list(names))
            _require_numbers(path, part, text_names)
            if periods is not None:
                is_later = part["period"] >= periods
                part = part[~is_later]
            parts.append(part)
    frame: pd.DataFrame = pd.concat(parts, ignore_index=True)
    if path.name in columns.PERIOD_TABLES:
        _restore_whole_numbers(frame)
    for name in text_names:
        frame[name] = _unescaped(frame[name].astype(object).fillna("").astype(str))  # A lacking column is of floats.
    return frame


def _source(path: Path, text: str | None, may_be_torn: bool) -> Path | io.BytesIO:
    if text is not None:
        return io.BytesIO(text.encode(errors="replace"))
    if may_be_torn:
        content = path.read_bytes()
        return io.BytesIO(content[: content.rfind(b"\n") + 1])
    return path


def _require_columns(path: Path, frame: pd.DataFrame, names: Sequence[str], lacks: Collection[str]) -> None:
    """A folder that lacks a metric also lacks the ends of its interval."""
    lost = [name for name in names if name not in frame and re.sub("_(low|high)$", "", name) not in lacks]
    if lost:
        hint = ", or is saved with another separator than commas" if len(lost) > len(names) / 2 else ""
        raise damaged(path, f"it has no column {lost[0]}{hint}")


def _require_numbers(path: Path, frame: pd.DataFrame, text_names: list[str]) -> None:
    if frame.empty:
        return
    for name in frame.columns.difference(text_names):
        if not pd.api.types.is_numeric_dtype(frame[name]):
            raise damaged(path, f"its column {name} holds more than numbers")


def _restore_whole_numbers(frame: pd.DataFrame) -> None:
    """A blank row turns whole numbers into floats."""
    for name in frame.columns:
        if _WHOLE.fullmatch(name) and frame[name].dtype.kind == "f" and frame[name].notna().all():
            frame[name] = frame[name].astype("int64")


def _unescaped(column: "pd.Series[str]") -> "pd.Series[str]":
    escaped = [value for value in column.unique() if value != unescape(value)]
    if not escaped:
        return column
    return column.mask(column.isin(escaped), column.map(unescape))


def in_order(path: Path, frame: pd.DataFrame, keys: Mapping[str, Sequence[Any] | None]) -> pd.DataFrame:
    """Sort a table that was read from `path`, and refuse it if rows are repeated or do not belong.

    Parameters
    ----------
    keys
        The columns to sort by, which together must tell the rows apart. Each has its values in order, or None if
        they are to rise.
    """
    ranks = pd.DataFrame(index=range(len(frame)))
    for name, order in keys.items():
        if order is None:
            ranks[name], _ = pd.factorize(frame[name], sort=True)
        else:
            ranks[name] = pd.Index(order).get_indexer(pd.Index(frame[name]))
    if (ranks < 0).any(axis=None) or ranks.duplicated().any():
        raise damaged(path, "it has rows that are repeated or do not belong")
    ordered: pd.DataFrame = frame.take(ranks.sort_values(list(keys)).index.to_numpy())
    return ordered.reset_index(drop=True)
