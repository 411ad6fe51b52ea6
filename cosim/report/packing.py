"""Tables of whole numbers as compact text for a page. page/data.js reads them back."""

import base64
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


def packed(tables: Mapping[str, Mapping[str, ArrayLike]]) -> dict[str, Any]:
    """`columns` lists each column's table, name and length, and whether it holds the steps from value to value.

    `bytes` has the columns one after the other, deflated, in base 64. Each is four planes: first the lowest byte of
    all its numbers, then the next. The sign is the lowest bit. Small numbers thus leave planes of zeros.
    """
    columns, planes = [], []
    for table, own in tables.items():
        for name, given in own.items():
            values = np.rint(np.asarray(given, dtype=float)).astype(np.int64)
            steps = np.diff(values, prepend=0)
            by_steps = bool(np.log1p(np.abs(steps)).sum() < np.log1p(np.abs(values)).sum())
            values = steps if by_steps else values
            unsigned = (2 * np.abs(values) - (values < 0)).astype("<u4")
            columns.append([table, name, len(values), by_steps])
            planes.append(unsigned.view(np.uint8).reshape(-1, 4).T.tobytes())
    return {"columns": columns, "bytes": base64.b64encode(zlib.compress(b"".join(planes))).decode()}
