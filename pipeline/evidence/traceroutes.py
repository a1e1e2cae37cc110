"""The hops that each traced link crosses at a tick, and its latest change of route."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...models.compiled import Array, offsets_of
from ...models.places import routes
from ..measurements.mesh import CHANNELS, ROUTE, Mesh
from ..measurements.paths import SILENT, Hop, hops_of
from .survey import Survey


class Reroute(NamedTuple):
    """One link's change of route. The times are those of traceroutes, in ms."""

    link: int
    before: int  # This is the last on the old route.
    start: int  # This is the first on the new route.
    end: int  # This is the latest on the new route.
    lasts: bool  # The link is still on the new route.
    left: list[Hop]
    taken: list[Hop]


class Routes(NamedTuple):
    """The routes of some links at one tick."""

    crossings: Array  # It has a `routes.CROSSING` for each hop of each traced link, in the order of the links.
    names: Sequence[str]  # These are the names of the hops, by their numbers.
    reroutes: list[Reroute]


def _parse_paths(paths: Sequence[str]) -> tuple[list[str], routes.PathList]:
    """Turn paths of words into hop numbers. Also returns the hops' names. Each distinct word is parsed once."""
    words = pc.split_pattern(pa.array(paths, pa.string()), " ")
    encoded = words.flatten().dictionary_encode()
    distinct_hops = [hops_of(word)[0] for word in encoded.dictionary.to_pylist()]
    hop_of_word = encoded.indices.to_numpy()
    names = sorted({hop.name for hop in distinct_hops} - {SILENT})
    number_of = {name: number for number, name in enumerate(names)} | {SILENT: routes.SILENT}
    numbers = np.array([number_of[hop.name] for hop in distinct_hops], np.int64)
    asns = np.array([hop.asn or 0 for hop in distinct_hops], np.int64)
    return names, routes.PathList(words.offsets.to_numpy().astype(np.int64), numbers[hop_of_word], asns[hop_of_word])


def _links_on_another_route(crossings: Array) -> list[int]:
    """Return the links that have left or taken a hop on their way.

    After other hops, the last one is the destination itself. A new address there is no other route.
    """
    has_stayed = crossings["role"] == routes.Role.STAYED
    follows_other_hops = np.isin(crossings["link"], crossings["link"][has_stayed])
    is_destination = (crossings["next"] == routes.SILENT) & follows_other_hops
    links: list[int] = np.unique(crossings["link"][~has_stayed & ~is_destination]).tolist()
    return links


class RouteReader:
    """Reads the routes of one chunk's mesh, tick after tick. The traceroutes are parsed only once."""

    def __init__(self, mesh: Mesh) -> None:
        self._link_count = len(mesh.links)
        # The traceroutes of all links are copied end to end. A row of the mesh plus its link's shift is its copy.
        first_rows = mesh.offsets[ROUTE : -1 : len(CHANNELS)]
        counts = np.diff(mesh.offsets)[ROUTE :: len(CHANNELS)]
        self._shift = offsets_of(counts)[:-1] - first_rows
        rows = np.arange(counts.sum()) - np.repeat(self._shift, counts)
        self._times = mesh.times[rows]

        # A traceroute's value is the code of its path in the mesh. The paths that are used get numbers of their own.
        codes = mesh.values[rows].astype(np.int64)
        is_used = np.bincount(codes) > 0
        self._path_numbers = (np.cumsum(is_used) - 1)[codes]
        self.names, self._paths = _parse_paths([mesh.paths[code] for code in np.flatnonzero(is_used).tolist()])
        self._room = 0  # The kernel is given room for so many crossings.

    def _run_kernel(self, seen: Survey, tick: int) -> tuple[Array, Array]:
        """Return every crossing, and a `routes.REROUTE` for each link. With too little room, the kernel runs again."""
        changes = np.empty(self._link_count, routes.REROUTE)
        lows = seen.low[:, ROUTE] + self._shift
        highs = seen.high[:, ROUTE] + self._shift
        while True:
            crossings = np.empty(self._room, routes.CROSSING)
            count = routes.read_routes(
                self._times, self._path_numbers, lows, highs, self._paths, tick, changes, crossings
            )
            if count <= self._room:
                return crossings[:count], changes
            self._room = count + count // 4

    def _reroutes(self, crossings: Array, changes: Array) -> list[Reroute]:
        """Return each link's change of route, with the hops that it left and took."""
        reroutes = {}
        for link in _links_on_another_route(crossings):
            before, start, end, lasts = changes[link].tolist()
            reroutes[link] = Reroute(link, before, start, end, lasts, left=[], taken=[])
        moved = crossings[crossings["role"] != routes.Role.STAYED]
        for link, number, asn, role in moved[["link", "hop", "asn", "role"]].tolist():
            if link in reroutes:
                hops = reroutes[link].left if role == routes.Role.LEFT else reroutes[link].taken
                hops.append(Hop(self.names[number], asn or None))
        return list(reroutes.values())

    def read(self, seen: Survey, tick: int) -> Routes:
        """Return the hops that each link crosses at the tick, and the changes of route."""
        if not self.names:
            return Routes(np.empty(0, routes.CROSSING), self.names, [])
        crossings, changes = self._run_kernel(seen, tick)
        return Routes(crossings[crossings["share"] > 0], self.names, self._reroutes(crossings, changes))


class RouteJoiner:
    """Puts the routes of chunks together, with links and hops numbered as in the whole mesh."""

    def __init__(self, parts: Sequence[Routes], sizes: Sequence[int]) -> None:
        """`parts` are the chunks' routes at any tick, and `sizes` their numbers of links."""
        self._names = sorted(set().union(*(part.names for part in parts)))
        self._first_links = offsets_of(np.array(sizes))[:-1].tolist()
        number_of = {name: number for number, name in enumerate(self._names)}
        # Each chunk's hops get their numbers in the mesh. `SILENT` is -1, so it picks the last entry and stays silent.
        self._hop_numbers = []
        for part in parts:
            numbers = [number_of[name] for name in part.names]
            self._hop_numbers.append(np.array([*numbers, routes.SILENT], np.int32))

    def join(self, parts: Sequence[Routes]) -> Routes:
        if len(parts) == 1:  # Its hops are numbered in the order of their names, as the mesh's are.
            return parts[0]
        crossings = []
        reroutes = []
        for part, hop_numbers, first_link in zip(parts, self._hop_numbers, self._first_links, strict=True):
            renumbered = part.crossings.copy()
            renumbered["link"] += first_link
            for field in ("hop", "previous", "next"):
                renumbered[field] = hop_numbers[renumbered[field]]
            crossings.append(renumbered)
            reroutes += [reroute._replace(link=reroute.link + first_link) for reroute in part.reroutes]
        return Routes(np.concatenate(crossings), self._names, reroutes)
