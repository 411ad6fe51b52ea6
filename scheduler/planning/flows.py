"""From bits on routes to a plan."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from scheduler.arrays import Floats, Indices, sums
from scheduler.plan import Plan
from scheduler.planning.routes import DIRECT, SlotModel, SlotRoutes


class Bundle(NamedTuple):
    """Relayed routes that forward in the same slot, all at once."""

    routes: SlotRoutes
    bits: Floats
    """[route]: what each carries, under the others' interference, if they have the whole V2V band."""


def band_load(model: SlotModel, routes: SlotRoutes, bits: Floats) -> Floats:
    """The shares [2 * slots] of the bands that these bits [route] take."""
    v2i, v2v = model.band_use(routes)
    rows = np.concatenate([routes.fetch_slot, model.slots + routes.slot])
    return sums(rows, np.concatenate([v2i * bits, v2v * bits]), 2 * model.slots)


def on_fewest_routes(model: SlotModel, routes: SlotRoutes, bits: Floats, receiver: Indices) -> Floats:
    """Other bits [route] that give each receiver as much, on a vertex of the polytope, and with the least relaying.

    An interior point spreads bits over all routes that tie, as thousands do in a standing queue.
    """
    from scipy.optimize import linprog
    from scipy.sparse import coo_array

    _, receiver = np.unique(receiver, return_inverse=True)
    unit_bits, each = sums(receiver, bits)[receiver], np.arange(len(bits))
    v2i, v2v = model.band_use(routes)
    rows = np.concatenate([routes.fetch_slot, model.slots + routes.slot])
    use = coo_array(
        (np.concatenate([v2i, v2v]) * np.tile(unit_bits, 2), (rows, np.tile(each, 2))), (2 * model.slots, len(bits))
    )
    gets = coo_array((np.ones(len(bits)), (receiver, each)))
    limits = np.maximum(band_load(model, routes, bits), 1.0)
    solve: Any = linprog  # Its type stubs leave out sparse matrices.
    result = solve((routes.relay != DIRECT).astype(float), use, limits, gets, np.ones(gets.shape[0]), method="highs-ds")
    return bits if result.x is None else np.where(result.x > 1e-9, result.x, 0.0) * unit_bits


def as_plan(model: SlotModel, routes: SlotRoutes, bits: Floats, bundles: Sequence[tuple[Bundle, float]] = ()) -> Plan:
    """The plan that sends these bits [route], and gives each bundle its share of the V2V band."""
    routes, bits = routes.take(bits > 0), bits[bits > 0]
    v2i, v2v = model.band_use(routes)
    direct_share = np.zeros((model.n_vehicles, model.slots))
    direct = routes.relay == DIRECT
    direct_share[routes.aided[direct], routes.slot[direct]] = (v2i * bits)[direct]

    # What is sent at once: a single relayed route, or a bundle.
    sendings = [
        ([route[:3]], [route[4]], route[3], route[5])
        for route in zip(*(field[~direct].tolist() for field in (*routes, v2i * bits, v2v * bits)), strict=True)
    ]
    for bundle, share in bundles:
        members = list(zip(*(field.tolist() for field in bundle.routes[:3]), strict=True))
        sendings.append(
            (
                members,
                (model.band_use(bundle.routes)[0] * bundle.bits * share).tolist(),
                int(bundle.routes.slot[0]),
                share,
            )
        )
    pairs = {
        pair: at
        for at, pair in enumerate(sorted({(relay, aided) for members, *_ in sendings for aided, relay, _ in members}))
    }
    fetch_share, forward = np.zeros((len(pairs), model.slots)), dict[tuple[int, ...], Floats]()
    for members, fetches, slot, share in sendings:
        for (aided, relay, fetch_slot), fetched in zip(members, fetches, strict=True):
            fetch_share[pairs[relay, aided], fetch_slot] += fetched
        group = tuple(sorted(pairs[relay, aided] for aided, relay, _ in members))
        forward.setdefault(group, np.zeros(model.slots))[slot] += share
    groups = sorted(forward, key=lambda group: (len(group), group))
    forward_share = np.reshape([forward[group] for group in groups], (-1, model.slots))
    # The solver meets its limits only to within rounding.
    v2i_load = np.maximum(direct_share.sum(axis=0) + fetch_share.sum(axis=0), 1.0)
    return Plan(
        direct_share=direct_share / v2i_load,
        pairs=pairs,
        fetch_share=fetch_share / v2i_load,
        forward_share=forward_share / np.maximum(forward_share.sum(axis=0), 1.0),
        groups=groups,
    )
