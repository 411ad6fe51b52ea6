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

_CHUNK_ROWS = 500_000
_WHOLE = re.compile(r".*_bits|period|station|slots?|pairs|ended_early|(equipped_)?vehicles")


def damaged(path: object, problem: str) -> InputError:
    return InputError(f"{path} has changed since cosim wrote it: {problem}. Restore it, or run again.")


@contextmanager
def reporting_damage(path: object) -> Iterator[None]:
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
    """The columns `names`. Text comes back as it went in: `007`, `NA` and `=1` included.

    `text` stands in for the file's content. With `periods`, only the rows of that many periods are kept.
    The table and columns that the folder `lacks` are empty.
    """
    text = columns.table(names, []) if path.name in lacks else text
    texts = [name for name in names if name in (*columns.TEXT, *more_text)]
    options: dict[str, Any] = {"dtype": dict.fromkeys(texts, str), "keep_default_na": False, "na_values": [""]}
    options |= {"encoding_errors": "replace", "chunksize": _CHUNK_ROWS, "low_memory": False}
    with reporting_damage(path):
        source: Path | io.BytesIO = path if text is None else io.BytesIO(text.encode(errors="replace"))
        if may_be_torn and text is None:
            content = path.read_bytes()
            source = io.BytesIO(content[: content.rfind(b"\n") + 1])
        parts = []
        for part in pd.read_csv(source, **options):
            if lost := [name for name in names if name not in part and re.sub("_(low|high)$", "", name) not in lacks]:
                hint = ", or is saved with another separator than commas" if len(lost) > len(names) / 2 else ""
                raise damaged(path, f"it has no column {lost[0]}{hint}")
            part = part.dropna(how="all").reindex(columns=list(names))
            for name in part.columns.difference(texts) if len(part) else ():
                if part[name].dtype.kind not in "fiub":
                    raise damaged(path, f"its column {name} holds more than numbers")
            parts.append(part if periods is None else part[~(part["period"] >= periods)])
    frame: pd.DataFrame = pd.concat(parts, ignore_index=True)
    # A blank row has turned whole numbers into floats.
    for name in filter(_WHOLE.fullmatch, names if path.name in columns.PERIOD_TABLES else ()):
        if frame[name].dtype.kind == "f" and frame[name].notna().all():
            frame[name] = frame[name].astype("int64")
    for name in texts:
        frame[name] = frame[name].fillna("")
        if escaped := [value for value in frame[name].unique() if value != unescape(value)]:
            frame[name] = frame[name].mask(frame[name].isin(escaped), frame[name].map(unescape))
    return frame


def in_order(path: Path, frame: pd.DataFrame, keys: Mapping[str, Sequence[Any] | None]) -> pd.DataFrame:
    """Sorted by these columns, each in the order given, or else rising. Together they must tell the rows apart."""
    ranks = pd.DataFrame(
        {
            name: pd.factorize(frame[name], sort=True)[0]
            if order is None
            else pd.Index(order).get_indexer(pd.Index(frame[name]))
            for name, order in keys.items()
        }
    )
    if (ranks < 0).any(axis=None) or ranks.duplicated().any():
        raise damaged(path, "it has rows that are repeated or do not belong")
    ordered: pd.DataFrame = frame.take(ranks.sort_values(list(keys)).index.to_numpy())
    return ordered.reset_index(drop=True)
