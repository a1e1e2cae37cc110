"""Knows which hops each link crossed in each hour, by its own traceroutes or by those of its side of a site."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...models.compiled import Array
from ..measurements.mesh import Link, SitePair
from ..measurements.paths import SILENT, hops_of
from ..records.patterns import Witnesses
from ..records.vocabulary import Metric
from .circumstances import Crossing, SiteSide
from .hours import NO_ROUTE, Hours
from .sides import positions_by_side
from .tuning import USING_SHARE

_AS_NUMBER = re.compile(r"\[AS\d+\]")
UNTRACED = -1  # This stands for the tracer of a link that has no traceroutes between its two sites.
_MAJORITY = -1  # This stands for the witness that is all the traced links of a side together.
_MOST_WITNESSES = 12  # With more traced links on a side, what most of them do is evidence enough.


class SideUse(NamedTuple):
    """The hops that come and go on one side of a site. The tables are entries x hours.

    An entry is one hop as one witness sees it. A witness is a traced link whose route the side's untraced links are
    taken to share, or else the majority of those links.
    """

    hops: Array
    witnesses: Array  # An entry has the number of one traced link, or _MAJORITY.
    is_in_use: Array  # The witness crossed the hop in that hour, or most of the side's traced links did.
    is_known: Array

    def crossing(self, entry: int, place: SiteSide) -> Crossing:
        witness = int(self.witnesses[entry])
        return Crossing(int(self.hops[entry]), place, None if witness == _MAJORITY else witness)

    def entry(self, hop: int, witness: int | None) -> int:
        """Undo `crossing`. The entry must exist."""
        is_wanted = (self.hops == hop) & (self.witnesses == (_MAJORITY if witness is None else witness))
        return int(is_wanted.argmax())


class Routes:
    """The hops of some hours, as numbers. A link is known by its number in those hours.

    A route is a position in the hours' `paths`. A link's tracer is the link whose traceroutes tell its route: itself,
    or another between the same two sites. A link without a tracer can only go by a witness, as `SideUse` says.
    """

    def __init__(self, hours: Hours) -> None:
        self._hours = hours
        self.hop_names, self.hops_of_paths = _hop_table(hours.paths)
        self.hop_numbers = {name: number for number, name in enumerate(self.hop_names)}
        self._paths_of_hops = self.hops_of_paths.tocsc()
        is_traced = (hours.routes != NO_ROUTE).any(axis=1)
        self.tracers = _tracers(hours.links, is_traced)
        self._traced = np.flatnonzero(is_traced)
        self._use_by_side: dict[SiteSide, SideUse] = {}

    @cached_property
    def traced_by_side(self) -> dict[SiteSide, Array]:
        traced_links = [self._hours.links[number] for number in self._traced.tolist()]
        return {place: self._traced[positions] for place, positions in positions_by_side(traced_links).items()}

    def of_links(self, numbers: Array, metric: Metric | None = None) -> Array:
        """Return the links' routes as links x hours. A link that no traceroute stands for has none.

        A throughput test takes only seconds, so for that metric the traceroute beside it counts, if there is one.
        """
        tracers = self.tracers[numbers]
        routes = self._hours.routes[tracers]
        routes[tracers == UNTRACED] = NO_ROUTE
        if metric == "throughput":
            test_routes = self._hours.test_routes[numbers]
            return np.where(test_routes == NO_ROUTE, routes, test_routes)
        return np.asarray(routes)

    def crosses(self, routes: Array, hop: int) -> Array:
        """Say of each of a table of routes whether it crosses the hop."""
        has_hop = np.zeros(len(self._hours.paths) + 1, bool)  # NO_ROUTE indexes the last entry.
        first, stop = self._paths_of_hops.indptr[hop : hop + 2]
        has_hop[self._paths_of_hops.indices[first:stop]] = True
        return np.asarray(has_hop[routes])

    def hours_on_hops(self, routes: Array, groups: Array, group_count: int) -> sparse.csr_array:
        """Count the hours in which each hop was crossed, as groups x hops. `groups` has the group of each route."""
        is_traced = routes != NO_ROUTE
        groups = np.broadcast_to(groups, routes.shape)[is_traced]
        hours_on_paths = sparse.csr_array(
            (np.ones(len(groups), np.float32), (groups, routes[is_traced])), shape=(group_count, len(self._hours.paths))
        )
        return hours_on_paths @ self.hops_of_paths

    def use_by_side(self, place: SiteSide) -> SideUse:
        if place not in self._use_by_side:
            self._use_by_side[place] = self._side_use(self.traced_by_side.get(place, np.empty(0, int)))
        return self._use_by_side[place]

    def _routes_of_witnesses(self, traced: Array) -> tuple[Array, Array, Array]:
        """Return a side's witnesses, the position among them of each line's witness, and the routes as lines x hours.

        The majority has a line for each traced link. If those are few, each is also a witness with a line of its own.
        """
        routes = self._hours.routes[traced]
        of_majority = np.zeros(len(traced), int)
        if not 1 < len(traced) <= _MOST_WITNESSES:
            return np.array([_MAJORITY]), of_majority, routes
        of_single_links = 1 + np.arange(len(traced))
        return np.append(_MAJORITY, traced), np.append(of_majority, of_single_links), np.concatenate([routes, routes])

    def _side_use(self, traced: Array) -> SideUse:
        """Work out when each witness crossed each hop, and keep the hops that come and go.

        A witness crosses a hop in an hour if half or more of its lines with a route do.
        """
        witnesses, witness_of_line, routes = self._routes_of_witnesses(traced)
        hour_count = routes.shape[1]
        cells = witness_of_line[:, None] * hour_count + np.arange(hour_count)  # Each is one hour of one witness.
        traceroutes = np.bincount(cells[routes != NO_ROUTE], minlength=len(witnesses) * hour_count)
        crossings = self.hours_on_hops(routes, cells, len(traceroutes)).tocoo()
        is_by_most = 2 * crossings.data >= traceroutes[crossings.row]
        witness_positions, hours = np.divmod(crossings.row[is_by_most].astype(np.int64), hour_count)
        pairs = witness_positions * len(self.hop_names) + crossings.col[is_by_most]
        distinct_pairs, entries, hour_counts = np.unique(pairs, return_inverse=True, return_counts=True)
        is_in_use = np.zeros((len(distinct_pairs), hour_count), bool)
        is_in_use[entries, hours] = True

        positions, hops = np.divmod(distinct_pairs, max(len(self.hop_names), 1))
        is_known = traceroutes.reshape(-1, hour_count) > 0
        shares = hour_counts / is_known.sum(axis=1)[positions]
        varies = np.minimum(shares, 1 - shares) >= USING_SHARE
        return SideUse(hops[varies], witnesses[positions[varies]], is_in_use[varies], is_known[positions[varies]])

    def witness_numbers(self, crossing: Crossing) -> list[int]:
        """Return the traced links that stand for the untraced ones of the crossing's place."""
        if crossing.witness is not None:
            return [crossing.witness]
        return [int(number) for number in self.traced_by_side[crossing.place]] if crossing.place else []

    def witnesses_of(self, crossing: Crossing) -> Witnesses:
        assert crossing.place
        links = [self._hours.links[number].as_listed for number in self.witness_numbers(crossing)]
        return Witnesses(crossing.place.site, crossing.place.side, links)

    def crossing_by(self, hop: int, witnesses: Witnesses) -> Crossing | None:
        """Undo `witnesses_of`. It returns None if the hop no longer comes and goes by those witnesses."""
        place = SiteSide(witnesses.site, witnesses.side)
        keys = [link.key for link in witnesses.links]
        use = self.use_by_side(place)
        for entry in np.flatnonzero(use.hops == hop)[::-1].tolist():  # What most of the side do is tried last.
            crossing = use.crossing(entry, place)
            if crossing.witness is None or keys == [self._hours.links[crossing.witness].key]:
                return crossing
        return None

    def commonest(self, routes: Array) -> int:
        """Return the commonest of some routes. A tie goes by their texts, since numbers follow the order of reading."""
        counts = Counter(routes.tolist())
        return int(max(counts, key=lambda route: (counts[route], self._hours.paths[route])))

    def path_of(self, route: int) -> list[str]:
        """Return the names of the hops that replied on a route."""
        return [hop.name for hop in hops_of(self._hours.paths[route]) if hop.name != SILENT]


def _hop_table(paths: Sequence[str]) -> tuple[list[str], sparse.csr_array]:
    """Return the names of all hops, and a table of paths x hops that is 1 where a path crosses a hop."""
    number_by_name: dict[str, int] = {}
    numbers: list[int] = []
    ends = [0]
    for path in paths:
        names = set(_AS_NUMBER.sub("", path).split()) - {SILENT}
        numbers += [number_by_name.setdefault(name, len(number_by_name)) for name in names]
        ends.append(len(numbers))
    # Ties between hops go by their numbers, so those must not depend on the order in which the paths were read.
    sorted_names = sorted(number_by_name)
    renumbered = np.argsort([number_by_name[name] for name in sorted_names]).astype(np.int32)
    entries = np.ones(len(numbers), np.float32)
    return sorted_names, sparse.csr_array((entries, renumbered[numbers], ends), (len(paths), len(sorted_names)))


def _tracers(links: Sequence[Link], is_traced: Array) -> Array:
    """Return for each link itself if it is traced, or else a traced link between the same sites, or UNTRACED.

    A site's traceroutes often run from another host than its other tests do.
    """
    tracer_by_site_pair: dict[SitePair, int] = {}
    for number in np.flatnonzero(is_traced).tolist():
        tracer_by_site_pair.setdefault(links[number].site_pair, number)
    stand_ins = [tracer_by_site_pair.get(link.site_pair, UNTRACED) for link in links]
    return np.where(is_traced, np.arange(len(links)), np.array(stand_ins, np.int64))
