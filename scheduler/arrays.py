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
