"""Arrays that all schedulers share, and that none of them can change."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

_Scalar = TypeVar("_Scalar", bound=np.generic)


def immutable(array: NDArray[_Scalar]) -> NDArray[_Scalar]:
    """A read-only copy. Its memory is a `bytes` object, so neither it nor its base can be made writable again."""
    return np.frombuffer(array.tobytes(), dtype=array.dtype).reshape(array.shape)
