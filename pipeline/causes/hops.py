"""Proposes the hops with which links are worse: on their own traceroutes, or on those of their side of a site."""

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from ...models.compiled import Array
from .badness import HOURS_IN_WEEK, Badness, by_week
from .circumstances import Crossing, Presence, Proposal
from .hours import NO_ROUTE
from .routes import UNTRACED, Routes, SideUse
from .tuning import FEWEST_WEEKS, LEAST_EFFECT, LEAST_WEIGHT_OF_WEEK

_WORTH_COMPARING = LEAST_EFFECT / 4  # The mean is diluted by the links that are not affected.
_LEAST_WEIGHT = FEWEST_WEEKS * LEAST_WEIGHT_OF_WEEK
_FEWEST_RIVALS = 100  # A small mesh has few hops, but it is searched again every day.
_ROWS_AT_ONCE = 1000


class Hops:
    """The circumstances of the route, for one metric."""

    def __init__(self, badness: Badness, routes: Routes) -> None:
        self._badness = badness
        self._routes = routes
        self.is_traced = routes.tracers[badness.numbers] != UNTRACED  # This has an entry for each row.
        self._rows_by_side = badness.rows_by_side

    @cached_property
    def _own_routes(self) -> Array:
        """The route of each row in each hour."""
        return self._routes.of_links(self._badness.numbers, self._badness.metric)

    @cached_property
    def _users(self) -> sparse.csc_array:
        """The hours in which each row crossed each hop, as rows x hops."""
        batches = np.array_split(self._own_routes, math.ceil(len(self._own_routes) / _ROWS_AT_ONCE))
        hours_on_hops = [
            self._routes.hours_on_hops(batch, np.arange(len(batch))[:, None], len(batch)) for batch in batches
        ]
        return sparse.vstack(hours_on_hops, format="csc")

    @property
    def has_traceroutes(self) -> bool:
        """Whether any link has traceroutes to go by: its own, or those of its side of a site."""
        return bool(self._routes.traced_by_side.keys() & self._rows_by_side.keys())

    def proposals(self) -> list[Proposal]:
        """Return each hop that seems to matter. This is a quick estimate, which `compare` then makes exact."""
        if not self.has_traceroutes:
            return []
        return [*self._by_own_traceroutes(), *self._by_sides()]

    def _by_own_traceroutes(self) -> list[Proposal]:
        gains, weights = self._sums_by_own_traceroutes()
        rivals = max(int((weights >= _LEAST_WEIGHT).sum()), _FEWEST_RIVALS)
        return [Proposal(Crossing(hop), rivals) for hop in _worth_comparing(gains, weights)]

    def _by_sides(self) -> list[Proposal]:
        crossings = []
        rivals = 0
        for place, rows in self._rows_by_side.items():
            if self.is_traced[rows].all():
                continue
            use = self._routes.use_by_side(place)
            gains, weights = self._sums_by_side(use, rows)
            rivals += len(np.unique(use.hops[weights >= _LEAST_WEIGHT]))
            clear_gains = gains * self._badness.stands_out(rows, gains, weights)
            crossings += [use.crossing(entry, place) for entry in _worth_comparing(clear_gains, weights)]
        return [Proposal(crossing, max(rivals, _FEWEST_RIVALS)) for crossing in crossings]

    def _sums_by_own_traceroutes(self) -> tuple[Array, Array]:
        """Return each hop's gain and weight, as `Comparison` has them."""
        gains = np.zeros(len(self._routes.hop_names))
        weights = np.zeros_like(gains)
        traced_rows = np.flatnonzero(self.is_traced)
        for first in range(0, len(traced_rows), _ROWS_AT_ONCE):
            batch_gains, batch_weights = self._sums_by_hop(traced_rows[first : first + _ROWS_AT_ONCE])
            gains += batch_gains
            weights += batch_weights
        return gains, weights

    def _sums_by_hop(self, rows: Array) -> tuple[Array, Array]:
        routes = np.where(self._badness.is_tested[rows], self._own_routes[rows], NO_ROUTE).reshape(-1, HOURS_IN_WEEK)
        is_counted = routes != NO_ROUTE  # Each line is now one week of one link.
        tests = np.maximum(is_counted.sum(axis=1), 1)
        excess = self._badness.unexplained[rows].reshape(routes.shape) * is_counted
        excess -= (excess.sum(axis=1) / tests)[:, None]
        path_count, hop_count = self._routes.hops_of_paths.shape
        gains = np.bincount(routes[is_counted], excess[is_counted], path_count) @ self._routes.hops_of_paths

        crossings = self._routes.hours_on_hops(routes, np.arange(len(routes))[:, None], len(routes)).tocoo()
        weights = crossings.data * (1 - crossings.data / tests[crossings.row])
        return gains, np.bincount(crossings.col, weights, hop_count)

    def _sums_by_side(self, use: SideUse, rows: Array) -> tuple[Array, Array]:
        """Return the gain and the weight of each entry of a side's use, with all its links taken as one."""
        if not len(use.hops):
            return np.empty(0), np.empty(0)
        tests = by_week(use.is_known * self._badness.is_tested[rows].sum(axis=0))
        tests_with_hop = (by_week(use.is_in_use) * tests).sum(axis=2)
        shares = tests_with_hop / np.maximum(tests.sum(axis=2), 1)
        contrast = (by_week(use.is_in_use) - shares[:, :, None]) * by_week(use.is_known)
        gains = contrast.reshape(len(use.hops), -1) @ self._badness.unexplained[rows].sum(axis=0)
        return gains, (tests_with_hop * (1 - shares)).sum(axis=1)

    def presence(self, crossing: Crossing) -> Presence:
        """Return when the hop is crossed, for the links of its place, or else for all that ever cross it."""
        if crossing.place:
            rows = self._rows_by_side.get(crossing.place, np.empty(0, int))
        else:
            first, stop = self._users.indptr[crossing.hop : crossing.hop + 2]
            rows = np.sort(self._users.indices[first:stop])
        routes = self._own_routes[rows]
        presence = Presence(rows, self._routes.crosses(routes, crossing.hop), is_known=routes != NO_ROUTE)
        if crossing.place:
            use = self._routes.use_by_side(crossing.place)
            entry = use.entry(crossing.hop, crossing.witness)
            is_untraced = ~self.is_traced[rows]
            presence.holds[is_untraced] = use.is_in_use[entry]
            presence.is_known[is_untraced] = use.is_known[entry]
        return presence


def _worth_comparing(gains: Array, weights: Array) -> list[int]:
    """Return the positions of the effects that are large enough, and rest on enough tests."""
    is_large = gains >= _WORTH_COMPARING * weights
    return [int(position) for position in np.flatnonzero(is_large & (weights >= _LEAST_WEIGHT))]
