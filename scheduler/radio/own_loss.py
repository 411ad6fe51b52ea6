"""Calls a user's own path loss, and checks what it returns."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from scheduler.arrays import Floats, first_true, frozen

OwnLoss = Callable[[Floats, Floats], ArrayLike]
"""From the positions of the sending and the receiving antennas [..., xyz] to the loss [...] in dB."""

_LEAST_APART_M = 1.0
_SAME_DB = 1e-3
_MOST_DB = 1000.0
# About this many links of each call are asked for a second time.
_ASKED_AGAIN = 100


class LossError(ValueError):
    """The fault is in a user's path loss, and not in the scheduler that happened to ask for a rate."""


def own_loss_db(loss: OwnLoss, link: str, from_m: Floats, to_m: Floats) -> Floats:
    """Call a user's path loss. As for the built-in laws, the antennas are moved to at least 1 m apart.

    Parameters
    ----------
    loss : function
    link : str
        "V2I" or "V2V".
    from_m, to_m : array [..., xyz]
        The sending and the receiving antennas.

    Returns
    -------
    array [...]
        In dB.

    Raises
    ------
    LossError
        If the answer has the wrong shape, is not finite, is random, or for V2V is not the same both ways.
    """
    from_m, to_m = np.broadcast_arrays(from_m, to_m)
    if not from_m.size:
        return np.zeros(from_m.shape[:-1])
    is_too_near = np.linalg.norm(to_m - from_m, axis=-1, keepdims=True) < _LEAST_APART_M
    to_m = frozen(np.where(is_too_near, from_m + np.array([_LEAST_APART_M, 0, 0]), to_m))
    from_m = frozen(from_m.copy())
    loss_db = _checked(loss, link, from_m, to_m)
    _refuse_random(loss, link, from_m.reshape(-1, 3), to_m.reshape(-1, 3), loss_db.ravel())
    if link == "V2V":
        _refuse_one_way(loss, from_m, to_m, loss_db)
    return loss_db


def _refuse_one_way(loss: OwnLoss, from_m: Floats, to_m: Floats, loss_db: Floats) -> None:
    """The searches work out each pair of vehicles only once."""
    back_db = _checked(loss, "V2V", to_m, from_m)
    at = first_true(np.abs(loss_db - back_db) > _SAME_DB)
    if at is not None:
        there = f"{loss_db[at]:.6g} dB {_between(from_m[at], to_m[at])}"
        raise LossError(f"the V2V loss must be the same both ways, but is {there}, and {back_db[at]:.6g} dB back")


def _refuse_random(loss: OwnLoss, link: str, from_m: Floats, to_m: Floats, loss_db: Floats) -> None:
    """Its noise would be booked as motion, and would change with the other schedulers in the run."""
    # Going backwards also shows up a generator that is seeded afresh in each call.
    stride = -(len(loss_db) // _ASKED_AGAIN + 1)
    from_m = from_m[::stride]
    to_m = to_m[::stride]
    loss_db = loss_db[::stride]
    again_db = _checked(loss, link, from_m, to_m)
    at = first_true(np.abs(again_db - loss_db) > _SAME_DB)
    if at is not None:
        raise LossError(
            f"the {link} loss gave two answers {_between(from_m[at], to_m[at])}: {loss_db[at]:.6g} and "
            f"{again_db[at]:.6g} dB. It must be the mean loss, with no random draw. For shadowing, set "
            f"radio.{link.lower()}.shadowing_sigma_db"
        )


def _checked(loss: OwnLoss, link: str, from_m: Floats, to_m: Floats) -> Floats:
    answer = loss(from_m, to_m)
    try:
        loss_db = np.asarray(answer, dtype=float)
    except (TypeError, ValueError) as error:
        raise LossError(f"the {link} loss returned a {type(answer).__name__}, which is no array of numbers") from error
    if loss_db.shape != from_m.shape[:-1]:
        raise LossError(
            f"the {link} loss returned shape {loss_db.shape} for positions of shape {from_m.shape}, "
            f"but must return {from_m.shape[:-1]}"
        )
    is_plausible = np.abs(loss_db) <= _MOST_DB
    at = first_true(~is_plausible)
    if at is not None:
        raise LossError(
            f"the {link} loss is {loss_db[at]:g} dB {_between(from_m[at], to_m[at])}, "
            f"but must be finite and within {_MOST_DB:g} dB"
        )
    return loss_db


def _between(from_m: Floats, to_m: Floats) -> str:
    return "from " + " to ".join(f"({x:.1f}, {y:.1f}, {z:.1f})" for x, y, z in (from_m, to_m))
