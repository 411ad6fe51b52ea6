"""Numba, for the few loops that arrays cannot do well. It is slow to load, so import this only where it is needed."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import overload

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Division by zero gives infinity or NaN, as it does in NumPy. That spares a test at every division.
_OPTIONS: Any = {"error_model": "numpy"}


def compiled(function: _Function) -> _Function:
    """Compile a function to machine code at its first call. Use it as a decorator.

    The machine code is kept on disk for later runs. If that fails, because no folder may be written to or the disk
    is full, the function is compiled in memory and works the same.

    Parameters
    ----------
    function : callable
        Written in the part of Python and NumPy that Numba supports. It may call other compiled functions.
    """
    in_memory = numba.njit(**_OPTIONS)(function)
    try:
        cached = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # Numba found no folder that it may write to.
        cached = in_memory

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        try:
            return cached(*arguments, **keywords)
        except OSError:  # Compiled code opens no files, so this comes from the cache, before the function has run.
            return in_memory(*arguments, **keywords)

    # Compiled code cannot call the Python function above. This tells Numba to compile the original in its place.
    register = overload(call, jit_options=_OPTIONS, strict=False)
    register(lambda *_arguments, **_keywords: function)
    return cast(_Function, call)
