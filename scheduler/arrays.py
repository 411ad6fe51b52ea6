"""Array types and helpers that the whole package shares."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]
Point = tuple[float, float]

NARROW = 8
"""NumPy is slow along so short a last axis. Such arrays are best kept column by column."""

_Array = TypeVar("_Array", bound=NDArray[Any])


def frozen(array: _Array) -> _Array:
    """The same array, which from now on refuses to be written to."""
    array.flags.writeable = False
    return array


def frozen_copy(array: _Array) -> _Array:
    """A read-only copy, which cannot simply be made writable again."""
    return frozen(array.copy()).view()


def checked_array(name: str, given: ArrayLike, shape: tuple[int, ...]) -> Floats:
    """A copy of an array that a user gave, or a ValueError if it has another shape or is not finite."""
    array = np.array(given, dtype=float)
    if array.shape != shape and (array.size or shape[0]):
        raise ValueError(f"{name} has shape {array.shape}, but must be {shape}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite")
    return array.reshape(shape)


def length(vectors: Floats) -> Floats:
    """Lengths [...] of vectors [..., xy]."""
    return np.hypot(vectors[..., 0], vectors[..., 1])


def filled_headings_deg(position_m: Floats, heading_deg: Floats, is_moving: Flags) -> Floats:
    """Headings [vehicle]. Where one is NaN, that vehicle faces as the nearest moving one does, or else north."""
    unknown, known = np.isnan(heading_deg), np.flatnonzero(is_moving & ~np.isnan(heading_deg))
    filled_deg = np.nan_to_num(heading_deg)
    if unknown.any() and len(known):
        from scipy.spatial import KDTree

        filled_deg[unknown] = heading_deg[known[KDTree(position_m[known]).query(position_m[unknown])[1]]]
    return filled_deg


def interpolate(tracks_m: Floats, times_s: Floats, new_times_s: Floats) -> Floats:
    """Tracks [vehicle, time, xy] at other times, straight between the samples."""
    step = np.searchsorted(times_s, new_times_s, side="right").clip(1, len(times_s) - 1) - 1
    along = ((new_times_s - times_s[step]) / np.diff(times_s)[step])[:, None]
    between_m: Floats = tracks_m[:, step] * (1 - along) + tracks_m[:, step + 1] * along
    return between_m


def sums(index: Indices, values: Floats | Flags, count: int = 0) -> Floats:
    """The sum [at least `count`] of the values that have each index."""
    return np.bincount(index, values, count).astype(float, copy=False)


def row_sums(index: Indices, rows: Floats, count: int) -> Floats:
    """The sum [count, column] of the rows [row, column] that have each index."""
    width = rows.shape[1]
    if 0 < width <= NARROW:
        return np.stack([sums(index, column, count) for column in rows.T], axis=1)
    return sums((index[:, None] * width + np.arange(width)).ravel(), rows.ravel(), count * width).reshape(count, width)


def ranges(starts: Indices, stops: Indices) -> tuple[Indices, Indices]:
    """All the ranges laid end to end: for each entry, which range it is from, and its value."""
    counts = stops - starts
    which = np.repeat(np.arange(len(counts)), counts)
    return which, np.arange(len(which)) + (starts - np.cumsum(counts) + counts)[which]


def chunks(count: int, size: int) -> list[slice]:
    """Slices of about `size` that cover `count` entries. There is always at least one."""
    return [slice(at, at + max(size, 1)) for at in range(0, max(count, 1), max(size, 1))]
