"""The hops that each traced link crosses at a tick, and its latest change of route."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...models import routes
from ...models.compiled import Array, offsets_of
from ..measurements.mesh import CHANNELS, ROUTE, Mesh
from ..measurements.paths import SILENT, Hop, hops_of
from .survey import Survey


class Reroute(NamedTuple):
    link: int
    before: int  # the last traceroute on the old route
    start: int
    end: int
    lasts: bool
    left: list[Hop]
    taken: list[Hop]


class Routes(NamedTuple):
    crossings: Array  # models.routes.CROSSING, in order of link
    names: Sequence[str]  # of the hops, by number
    reroutes: list[Reroute]


class RouteReader:
    """For one chunk. Each distinct path is parsed once, however many ticks look at it."""

    def __init__(self, mesh: Mesh) -> None:
        self._mesh, sizes = mesh, np.diff(mesh.offsets)
        traces = np.repeat(np.arange(len(sizes)) % len(CHANNELS) == ROUTE, sizes)
        codes, which = np.unique(mesh.values[traces], return_inverse=True)
        self._times, self._routes = mesh.times[traces], which
        self._shift = offsets_of(sizes[ROUTE :: len(CHANNELS)])[:-1] - mesh.offsets[ROUTE : -1 : len(CHANNELS)]
        paths = [hops_of(mesh.paths[int(code)]) for code in codes]
        self.names = sorted({hop.name for path in paths for hop in path} - {SILENT})
        number_of = {name: number for number, name in enumerate(self.names)} | {SILENT: routes.SILENT}
        self._paths = routes.PathList(
            offsets_of(np.array([len(path) for path in paths], np.int64)),
            np.array([number_of[hop.name] for path in paths for hop in path], np.int64),
            np.array([hop.asn or 0 for path in paths for hop in path], np.int64),
        )
        self._room = 0

    def read(self, seen: Survey, tick: int) -> Routes:
        if not self.names:
            return Routes(np.empty(0, routes.CROSSING), self.names, [])
        found = np.empty(len(self._mesh.links), routes.REROUTE)
        bounds = seen.low[:, ROUTE] + self._shift, seen.high[:, ROUTE] + self._shift
        while True:
            crossings = np.empty(self._room, routes.CROSSING)
            count = routes.read_routes(self._times, self._routes, *bounds, self._paths, tick, found, crossings)
            if count <= self._room:
                break
            self._room = count + count // 4
        crossings = crossings[:count]
        reroutes = {
            link: Reroute._make((link, *found[link].tolist(), [], []))
            for link in np.flatnonzero(found["start"]).tolist()
        }
        for link, hop, asn, _, role in crossings[crossings["role"] != routes.STAYED].tolist():
            (reroutes[link].left if role == routes.LEFT else reroutes[link].taken).append(
                Hop(self.names[hop], asn or None)
            )
        return Routes(crossings[crossings["share"] > 0], self.names, list(reroutes.values()))


class RouteJoiner:
    """Puts the routes of chunks together, with links and hops numbered as in the whole mesh."""

    def __init__(self, parts: Sequence[Routes], sizes: Sequence[int]) -> None:
        self._names = sorted({name for part in parts for name in part.names})
        number_of = {name: number for number, name in enumerate(self._names)}
        self._numbers = [np.array([number_of[name] for name in part.names], np.int32) for part in parts]
        self._firsts = offsets_of(np.array(sizes)).tolist()

    def join(self, parts: Sequence[Routes]) -> Routes:
        crossings, reroutes = [part.crossings.copy() for part in parts], []
        for part, own, numbers, first in zip(parts, crossings, self._numbers, self._firsts, strict=False):
            own["link"] += first
            own["hop"] = numbers[own["hop"]]
            reroutes += [each._replace(link=each.link + first) for each in part.reroutes]
        return Routes(np.concatenate(crossings), self._names, reroutes)
