"""Numba, for the few loops that arrays cannot do well. It is slow to load, so import this only where it is needed."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    """A decorator. The machine code is kept on disk, if there is any folder that may be written to."""
    try:
        return cast(_Function, numba.njit(cache=True, error_model="numpy")(function))
    except RuntimeError:
        return cast(_Function, numba.njit(error_model="numpy")(function))
