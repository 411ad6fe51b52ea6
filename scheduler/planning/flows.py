"""From bits on routes to a plan."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from scheduler.arrays import Floats, Indices, sums
from scheduler.plan import Plan
from scheduler.planning.routes import SlotModel, SlotRoutes

# A smaller fraction of a receiver's bits is the simplex method's rounding.
_LEAST_FRACTION = 1e-9


class Bundle(NamedTuple):
    """Relayed routes that forward in the same slot, all at once."""

    routes: SlotRoutes
    bits: Floats
    """[route]: what each carries, under the others' interference, if they have the whole V2V band."""

    @property
    def slot(self) -> int:
        """When they forward."""
        return int(self.routes.slot[0])


class _Fetch(NamedTuple):
    """The station sends to a relay, for one aided vehicle."""

    pair: tuple[int, int]
    slot: int
    share: float


class _Forwarding(NamedTuple):
    """What is sent at once on the V2V band: a single relayed route, or a bundle."""

    fetches: list[_Fetch]
    slot: int
    share: float


def band_load(model: SlotModel, routes: SlotRoutes, bits: Floats) -> Floats:
    """The share [resource] of each band in each slot that these bits [route] take."""
    use = model.band_use(routes)
    resources = np.concatenate([routes.fetch_slot, model.v2v_resource(routes.slot)])
    shares = np.concatenate([use.v2i * bits, use.v2v * bits])
    return sums(resources, shares, model.n_resources)


def on_fewest_routes(model: SlotModel, routes: SlotRoutes, bits: Floats, receiver: Indices) -> Floats:
    """Gather the bits on few routes, with the least relaying.

    An interior point spreads bits over all routes that tie, as thousands do in a standing queue. The simplex method
    finds a vertex instead, of this linear program in the fraction f of its receiver's bits that each route carries:

        minimize    the sum of f over the relayed routes
        subject to  each receiver's f add up to 1
                    no resource is used beyond the whole of it, or beyond what `bits` use, if that is more

    Parameters
    ----------
    model : SlotModel
    routes : SlotRoutes
    bits : array [route]
        All above zero.
    receiver : array [route] of int
        Routes with the same number may stand in for each other.

    Returns
    -------
    array [route]
        Other bits that give each receiver as much. If the solver fails, they are the same bits.
    """
    from scipy.optimize import linprog
    from scipy.sparse import coo_array

    receivers, receiver = np.unique(receiver, return_inverse=True)
    receivers_bits = sums(receiver, bits)[receiver]
    each_route = np.arange(routes.n_routes)
    use = model.band_use(routes)
    resources = np.concatenate([routes.fetch_slot, model.v2v_resource(routes.slot)])
    shares = np.concatenate([use.v2i * receivers_bits, use.v2v * receivers_bits])

    solve: Any = linprog  # Its type stubs leave out sparse matrices.
    result = solve(
        c=routes.is_relayed.astype(float),
        A_ub=coo_array((shares, (resources, np.tile(each_route, 2))), shape=(model.n_resources, routes.n_routes)),
        b_ub=np.maximum(band_load(model, routes, bits), 1.0),
        A_eq=coo_array((np.ones(routes.n_routes), (receiver, each_route))),
        b_eq=np.ones(len(receivers)),
        method="highs-ds",
    )
    if result.x is None:
        return bits
    return np.where(result.x > _LEAST_FRACTION, result.x, 0.0) * receivers_bits


def as_plan(model: SlotModel, routes: SlotRoutes, bits: Floats, bundles: Sequence[tuple[Bundle, float]] = ()) -> Plan:
    """The plan that sends these bits.

    Parameters
    ----------
    model : SlotModel
    routes : SlotRoutes
    bits : array [route]
    bundles : list of (Bundle, float)
        Each with its share of the V2V band in its slot.
    """
    is_direct = (bits > 0) & ~routes.is_relayed
    direct = routes.take(is_direct)
    direct_share = np.zeros((model.n_vehicles, model.slots))
    direct_share[direct.aided, direct.slot] = model.band_use(direct).v2i * bits[is_direct]

    is_relayed = (bits > 0) & routes.is_relayed
    forwardings = _one_by_one(model, routes.take(is_relayed), bits[is_relayed])
    for bundle, share in bundles:
        fetch_shares = model.band_use(bundle.routes).v2i * bundle.bits * share
        forwardings.append(_Forwarding(_fetches(bundle.routes, fetch_shares), slot=bundle.slot, share=share))

    pairs = sorted({fetch.pair for forwarding in forwardings for fetch in forwarding.fetches})
    index_of = {pair: index for index, pair in enumerate(pairs)}
    fetch_share = np.zeros((len(pairs), model.slots))
    share_of_group: dict[tuple[int, ...], Floats] = defaultdict(lambda: np.zeros(model.slots))
    for forwarding in forwardings:
        for fetch in forwarding.fetches:
            fetch_share[index_of[fetch.pair], fetch.slot] += fetch.share
        group = tuple(sorted(index_of[fetch.pair] for fetch in forwarding.fetches))
        share_of_group[group][forwarding.slot] += forwarding.share
    groups = sorted(share_of_group, key=lambda group: (len(group), group))
    forward_share = np.reshape([share_of_group[group] for group in groups], (len(groups), model.slots))

    # The solver meets its limits only to within rounding.
    v2i_load = np.maximum(direct_share.sum(axis=0) + fetch_share.sum(axis=0), 1.0)
    v2v_load = np.maximum(forward_share.sum(axis=0), 1.0)
    return Plan(
        direct_share=direct_share / v2i_load,
        pairs=pairs,
        fetch_share=fetch_share / v2i_load,
        forward_share=forward_share / v2v_load,
        groups=groups,
    )


def _one_by_one(model: SlotModel, relayed: SlotRoutes, bits: Floats) -> list[_Forwarding]:
    """Each route forwards its bits [route] alone."""
    use = model.band_use(relayed)
    fetches = _fetches(relayed, use.v2i * bits)
    forward_shares = use.v2v * bits
    return [
        _Forwarding([fetch], slot=slot, share=share)
        for fetch, slot, share in zip(fetches, relayed.slot.tolist(), forward_shares.tolist(), strict=True)
    ]


def _fetches(relayed: SlotRoutes, shares: Floats) -> list[_Fetch]:
    pairs = zip(relayed.relay.tolist(), relayed.aided.tolist(), strict=True)
    return [
        _Fetch(pair, slot=slot, share=share)
        for pair, slot, share in zip(pairs, relayed.fetch_slot.tolist(), shares.tolist(), strict=True)
    ]
