"""Two ways to a true matching of at most k pairs: quickly from a fractional one, or exactly by an integer program."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from scheduler.arrays import Flags, Floats, Indices

# The integer program's unit of weight, in tolerances. The solver's own absolute tolerances then lie below ours.
_TOLERANCES_PER_UNIT = 1e3


class _Chain(NamedTuple):
    """Arcs that follow each other: a path, or a cycle."""

    arcs: list[int]
    is_cycle: bool


class _OddPath(NamedTuple):
    """The two matchings in a path with an odd number of arcs."""

    extra_weight: float
    """Of the longer over the shorter."""
    longer: list[int]
    shorter: list[int]


def round_to_matching(tails: Indices, heads: Indices, weights: Floats, k: int) -> Indices:
    """Make a matching of a fractional one. Nothing is lost unless its arcs form a cycle of odd length.

    The arcs form paths and cycles. Every other arc of one of those is a matching, and the heavier such is kept.

    Parameters
    ----------
    tails, heads : arrays [arc] of vertices
        At most one arc leaves each vertex, and at most one enters it.
    weights : array [arc]
    k : int
        The most pairs.

    Returns
    -------
    array of arcs
        Those to keep as pairs.
    """
    weight_of_arc: list[float] = weights.tolist()

    def weight_of(arcs: list[int]) -> float:
        return sum(weight_of_arc[arc] for arc in arcs)

    kept: list[int] = []
    odd_paths = []
    for arcs, is_cycle in _chains(tails, heads):
        even_arcs = arcs[0::2]
        odd_arcs = arcs[1::2]
        if len(arcs) % 2 == 0:
            kept += max(even_arcs, odd_arcs, key=weight_of)
        elif is_cycle:  # One vertex must stay out, and it may be any.
            rotations = [arcs[first:] + arcs[:first] for first in range(len(arcs))]
            kept += max((rotation[1::2] for rotation in rotations), key=weight_of)
        else:
            extra_weight = weight_of(even_arcs) - weight_of(odd_arcs)
            odd_paths.append(_OddPath(extra_weight, longer=even_arcs, shorter=odd_arcs))

    # An odd path offers one pair more in its longer half. Spend the spare pairs where they earn most.
    spare_pairs = k - len(kept) - sum(len(path.shorter) for path in odd_paths)
    for rank, path in enumerate(sorted(odd_paths, reverse=True)):
        is_worth_a_pair = rank < spare_pairs and path.extra_weight > 0
        kept += path.longer if is_worth_a_pair else path.shorter
    return np.array(kept, dtype=np.intp)


def _chains(tails: Indices, heads: Indices) -> Iterator[_Chain]:
    unwalked_arc_from = {tail: arc for arc, tail in enumerate(tails.tolist())}
    head_of_arc = heads.tolist()
    entered = set(head_of_arc)
    # Paths come first, so that each is walked from its start.
    for start in sorted(unwalked_arc_from, key=lambda vertex: vertex in entered):
        arcs = []
        vertex = start
        while vertex in unwalked_arc_from:
            arc = unwalked_arc_from.pop(vertex)
            arcs.append(arc)
            vertex = head_of_arc[arc]
        if arcs:
            yield _Chain(arcs, is_cycle=vertex == start)


def integer_program(first: Indices, second: Indices, weights: Floats, k: int, tolerance: float) -> Flags:
    """Find the heaviest matching among some pairs. Each pair has a variable, which is 1 if it is taken and else 0.

        maximize    the sum of the weights of the pairs that are taken
        subject to  each vertex is in at most one of them
                    there are at most k of them

    Parameters
    ----------
    first, second : arrays [pair] of vertices
    weights : array [pair]
    k : int
        The most pairs.
    tolerance : float
        How far from the optimum the result may be, in the unit of the weights.

    Returns
    -------
    array [pair] of bool
        Which are taken.
    """
    from scipy.optimize import Bounds, LinearConstraint, milp
    from scipy.sparse import coo_array

    n_vertices = int(max(first.max(), second.max())) + 1
    n_pairs = len(weights)
    # Each pair counts in the rows of its two vertices, and in a last row for the number of pairs.
    rows = np.concatenate([first, second, np.full(n_pairs, n_vertices)])
    columns = np.tile(np.arange(n_pairs), 3)
    uses = coo_array((np.ones(len(rows)), (rows, columns))).tocsr()
    limits = np.append(np.ones(n_vertices), k)
    most_weight = float(np.sort(weights)[-k:].sum())
    result = milp(
        -weights / (tolerance * _TOLERANCES_PER_UNIT),
        constraints=LinearConstraint(uses, ub=limits),
        integrality=np.ones(n_pairs, dtype=int),
        bounds=Bounds(0, 1),
        options={"mip_rel_gap": tolerance / most_weight},
    )
    if not result.success or result.x is None:
        raise RuntimeError(f"the matching's integer program failed: {result.message}")
    return result.x > 0.5
