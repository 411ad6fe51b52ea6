"""The market on a given list of routes: who gets which bits, and at what prices."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scheduler.arrays import Floats, sums
from scheduler.planning import interior_point
from scheduler.planning.columns import Columns, Entry, columns, joined
from scheduler.planning.flows import Bundle
from scheduler.planning.routes import SlotModel, SlotRoutes
from scheduler.planning.tuning import MARKET

# The solver's first guess at the share of a resource that nobody uses. It only affects the speed.
_FIRST_UNUSED_SHARE = 0.1


class Trade(NamedTuple):
    """The market's outcome on some routes and bundles."""

    bits: Floats
    """[route]"""
    bundle_shares: Floats
    """[bundle]: of the V2V band, in the bundle's slot."""
    prices: Floats
    """[resource], where each vehicle has one unit of money."""


def trade(model: SlotModel, routes: SlotRoutes, bundles: Sequence[Bundle], gap_per_vehicle: float) -> Trade:
    """Solve the market on these routes.

    The variables are the bits on each route, each bundle's share of its V2V slot, each resource's unused share, and
    each vehicle's total. None is negative.

        maximize    the sum of log(total) over the vehicles
        subject to  for each resource: what routes and bundles use + the unused share = 1
                    for each vehicle:  its total = what its routes and bundles bring

    Parameters
    ----------
    model : SlotModel
    routes : SlotRoutes
        The vehicles that they reach are the buyers.
    bundles : list of Bundle
        Each of their vehicles must have a route of its own too.
    gap_per_vehicle : float
        How near the optimum to stop, in nats.
    """
    program = _MarketProgram(model, routes, bundles)
    bundle_columns = [program.bundle_column(bundle) for bundle in bundles]
    optimum = interior_point.solve(
        joined([program.route_columns(), *bundle_columns, unused_time_columns(model), program.total_columns()]),
        limit=np.append(np.ones(model.n_resources), np.zeros(program.n_buyers)),
        n_shared=program.n_shared_rows,
        block_rows=1,
        start_gap=program.n_buyers,
        gap=gap_per_vehicle * program.n_buyers,
    )
    n_routes = routes.n_routes
    return Trade(
        bits=optimum.x[:n_routes] * program.route_unit_bits,
        bundle_shares=optimum.x[n_routes : n_routes + len(bundles)],
        prices=np.maximum(optimum.prices[: model.n_resources], MARKET.least_price),
    )


def unused_time_columns(model: SlotModel) -> Columns:
    """The share of each resource that nobody uses, for a program whose first rows are the resources."""
    return columns([Entry(row=np.arange(model.n_resources), value=1.0)], start=_FIRST_UNUSED_SHARE)


class _MarketProgram:
    """The columns of `trade`. Its rows are the resources, and then the buyers.

    Each buyer's bits are counted in a unit of its own, so that all totals are near 1 however weak the signal is.
    """

    def __init__(self, model: SlotModel, routes: SlotRoutes, bundles: Sequence[Bundle]) -> None:
        self._model = model
        self._routes = routes
        self._use = model.band_use(routes)
        self._buyers, self._buyer_of_route = np.unique(routes.aided, return_inverse=True)
        self.n_buyers = len(self._buyers)

        # At the start, each vehicle spends its money evenly on its routes at equal prices. What it gets is its unit.
        slots_each = model.slots / self.n_buyers
        buyers_routes = np.bincount(self._buyer_of_route)[self._buyer_of_route]
        self._start_bits = slots_each / (self._use.v2i + self._use.v2v) / buyers_routes
        self._unit_bits = sums(self._buyer_of_route, self._start_bits)
        self.route_unit_bits = self._unit_bits[self._buyer_of_route]

        # A bundle ties its vehicles together, so their rows are shared ones, and come before the others'.
        bundled_vehicles = [aided for bundle in bundles for aided in bundle.routes.aided]
        is_bundled = np.isin(self._buyers, bundled_vehicles)
        bundled_first = np.argsort(~is_bundled, kind="stable")
        self._buyer_row = model.n_resources + np.argsort(bundled_first)
        self.n_shared_rows = model.n_resources + int(is_bundled.sum())

    def route_columns(self) -> Columns:
        unit_bits = self.route_unit_bits
        fetches = Entry(row=self._routes.fetch_slot, value=self._use.v2i * unit_bits)
        forwards = Entry(row=self._model.v2v_resource(self._routes.slot), value=self._use.v2v * unit_bits)
        brings = Entry(row=self._buyer_row[self._buyer_of_route], value=-1.0)
        return columns([fetches, forwards, brings], start=self._start_bits / unit_bits)

    def bundle_column(self, bundle: Bundle) -> Columns:
        buyers = np.searchsorted(self._buyers, bundle.routes.aided)
        fetch_shares = self._model.band_use(bundle.routes).v2i * bundle.bits
        brought_units = bundle.bits / self._unit_bits[buyers]
        entries = [Entry(row=self._model.slots + bundle.slot, value=1.0)]
        for fetch_slot, share in zip(bundle.routes.fetch_slot, fetch_shares, strict=True):
            entries.append(Entry(row=fetch_slot, value=share))
        for buyer, units in zip(buyers, brought_units, strict=True):
            entries.append(Entry(row=self._buyer_row[buyer], value=-units))
        return columns(entries, start=1 / self.n_buyers)

    def total_columns(self) -> Columns:
        return columns([Entry(row=self._buyer_row, value=1.0)], start=1.0, log_weight=1.0)
