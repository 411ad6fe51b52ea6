"""Array types and helpers that the whole package shares."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]

_Array = TypeVar("_Array", bound=NDArray[Any])


def frozen(array: _Array) -> _Array:
    """The same array, which from now on refuses to be written to."""
    array.flags.writeable = False
    return array


def frozen_copy(array: _Array) -> _Array:
    """A read-only copy, which cannot simply be made writable again."""
    return frozen(array.copy()).view()


def length(vectors: Floats) -> Floats:
    """Lengths [...] of vectors [..., xy]."""
    return np.hypot(vectors[..., 0], vectors[..., 1])
