"""Tables of whole numbers as compact text for a page. page/script/data.js reads them back."""

import base64
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray


def packed(tables: Mapping[str, Mapping[str, ArrayLike]]) -> dict[str, Any]:
    """Round tables to whole numbers of at most 31 bits, and pack them.

    Parameters
    ----------
    tables : mapping
        By name, each table's columns by name. They need not be of one length.

    Returns
    -------
    dict
        `columns` lists each column's table, name and length, and whether it holds the steps from value to value.
        `bytes` has the columns one after the other, deflated, in base 64.
    """
    columns = []
    planes = []
    for table_name, table in tables.items():
        for column_name, column in table.items():
            values = np.rint(np.asarray(column, dtype=float)).astype(np.int64)
            steps = np.diff(values, prepend=0)
            by_steps = _digits(steps) < _digits(values)
            columns.append([table_name, column_name, len(values), by_steps])
            planes.append(_byte_planes(steps if by_steps else values))
    deflated = zlib.compress(b"".join(planes))
    return {"columns": columns, "bytes": base64.b64encode(deflated).decode()}


def _digits(numbers: NDArray[np.int64]) -> float:
    """A measure of how much room these numbers will take."""
    return float(np.log1p(np.abs(numbers)).sum())


def _byte_planes(numbers: NDArray[np.int64]) -> bytes:
    """Four planes: first the lowest byte of all the numbers, then the next.

    The sign goes into the lowest bit, so that 0, -1, 1, -2 become 0, 1, 2, 3. Small numbers thus leave planes of zeros.
    """
    unsigned = np.where(numbers < 0, -2 * numbers - 1, 2 * numbers).astype("<u4")
    bytes_by_number = unsigned.view(np.uint8).reshape(-1, 4)
    return bytes_by_number.T.tobytes()
