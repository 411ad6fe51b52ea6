"""Array types and helpers that the whole package shares."""

from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]
Point = tuple[float, float]

NARROW = 8
"""NumPy is slow along a last axis of this length or less. Such arrays are best kept column by column."""

_Array = TypeVar("_Array", bound=NDArray[Any])


def frozen(array: _Array) -> _Array:
    """The same array, which from now on refuses to be written to."""
    array.flags.writeable = False
    return array


def frozen_copy(array: _Array) -> _Array:
    """A read-only copy. Its memory is a `bytes` object, so neither it nor its base can be made writable again."""
    return cast(_Array, np.frombuffer(array.tobytes(), dtype=array.dtype).reshape(array.shape))


def set_read_only(frozen_instance: object, **values: object) -> None:
    """Fill the fields of a frozen dataclass while it is being made. Arrays are stored as read-only copies."""
    for name, value in values.items():
        object.__setattr__(frozen_instance, name, frozen_copy(value) if isinstance(value, np.ndarray) else value)


def checked_array(name: str, given: ArrayLike, shape: tuple[int, ...]) -> Floats:
    """A copy of an array that a user gave.

    Parameters
    ----------
    name : str
        What an error calls it.
    given : array
        Any empty array will do where the first axis of `shape` is 0.
    shape : tuple of int
        The shape that it must have.

    Raises
    ------
    ValueError
        If it has another shape, or is not finite.
    """
    array = np.array(given, dtype=float)
    is_rightly_empty = array.size == 0 and shape[0] == 0
    if array.shape != shape and not is_rightly_empty:
        raise ValueError(f"{name} has shape {array.shape}, but must be {shape}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite")
    return array.reshape(shape)


def first_true(flags: Flags) -> tuple[int, ...] | None:
    """The index of the first flag that is set, with one entry for each axis, or None if none is."""
    if not flags.any():
        return None
    return tuple(int(index) for index in np.unravel_index(flags.argmax(), flags.shape))


def length(vectors: Floats) -> Floats:
    """Lengths [...] of vectors [..., xy]."""
    return np.hypot(vectors[..., 0], vectors[..., 1])


def filled_headings_deg(position_m: Floats, heading_deg: Floats, is_moving: Flags) -> Floats:
    """Headings with no gaps. A vehicle with none faces as the nearest moving one does, or else north.

    Parameters
    ----------
    position_m : array [vehicle, xy]
    heading_deg : array [vehicle]
        Clockwise from north, and NaN where it is not known.
    is_moving : array of bool [vehicle]
    """
    is_unknown = np.isnan(heading_deg)
    guides = np.flatnonzero(is_moving & ~is_unknown)
    filled_deg = np.nan_to_num(heading_deg)
    if is_unknown.any() and len(guides):
        from scipy.spatial import KDTree

        _, nearest = KDTree(position_m[guides]).query(position_m[is_unknown])
        filled_deg[is_unknown] = heading_deg[guides[nearest]]
    return filled_deg


def interpolate(tracks_m: Floats, times_s: Floats, new_times_s: Floats) -> Floats:
    """Tracks at other times: straight between the samples, and straight on beyond them.

    Parameters
    ----------
    tracks_m : array [vehicle, time, xy]
    times_s : array [time]
        Rising.
    new_times_s : array [new time]
        In any order.

    Returns
    -------
    array [vehicle, new time, xy]
    """
    after = np.searchsorted(times_s, new_times_s, side="right").clip(1, len(times_s) - 1)
    before = after - 1
    fraction = (new_times_s - times_s[before]) / (times_s[after] - times_s[before])
    weight = fraction[:, None]
    between_m: Floats = tracks_m[:, before] * (1 - weight) + tracks_m[:, after] * weight
    return between_m


def sums(index: Indices, values: Floats | Flags, count: int = 0) -> Floats:
    """The sum [at least `count`] of the values that have each index."""
    return np.bincount(index, values, count).astype(float, copy=False)


def row_sums(index: Indices, rows: Floats, count: int) -> Floats:
    """The sum [count, column] of the rows [row, column] that have each index [row]."""
    width = rows.shape[1]
    if 0 < width <= NARROW:
        return np.stack([sums(index, column, count) for column in rows.T], axis=1)
    flat_index = index[:, None] * width + np.arange(width)
    return sums(flat_index.ravel(), rows.ravel(), count * width).reshape(count, width)


def ranges(starts: Indices, stops: Indices) -> tuple[Indices, Indices]:
    """Many ranges of integers, laid end to end.

    For example, the starts [5, 0] and the stops [7, 3] give [0, 0, 1, 1, 1] and [5, 6, 0, 1, 2].

    Returns
    -------
    which : array [entry]
        The range that each entry is from.
    value : array [entry]
    """
    counts = stops - starts
    which = np.repeat(np.arange(len(counts)), counts)
    first_entry = np.cumsum(counts) - counts
    value = np.arange(len(which)) + (starts - first_entry)[which]
    return which, value


def chunks(count: int, size: int) -> list[slice]:
    """Slices of about `size` that cover `count` entries. There is always at least one."""
    size = max(size, 1)
    return [slice(start, start + size) for start in range(0, max(count, 1), size)]
