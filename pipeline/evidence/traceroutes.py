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
    link: int
    before: int  # the last traceroute on the old route
    start: int
    end: int
    lasts: bool
    left: list[Hop]
    taken: list[Hop]


class Routes(NamedTuple):
    crossings: Array  # models.places.routes.CROSSING, in order of link
    names: Sequence[str]  # of the hops, by number
    reroutes: list[Reroute]


class RouteReader:
    """For one chunk. Each distinct hop is parsed once, however many paths and ticks have it."""

    def __init__(self, mesh: Mesh) -> None:
        self._mesh, sizes = mesh, np.diff(mesh.offsets)[ROUTE :: len(CHANNELS)]
        self._shift = offsets_of(sizes)[:-1] - mesh.offsets[ROUTE : -1 : len(CHANNELS)]
        traces = np.arange(sizes.sum()) - np.repeat(self._shift, sizes)
        used = np.bincount(values := mesh.values[traces].astype(np.int64)) > 0
        self._times, self._routes, codes = mesh.times[traces], (np.cumsum(used) - 1)[values], np.flatnonzero(used)
        words = pc.split_pattern(pa.array([mesh.paths[int(code)] for code in codes.tolist()], pa.string()), " ")
        distinct = words.flatten().dictionary_encode()
        hops, which = [hops_of(word)[0] for word in distinct.dictionary.to_pylist()], distinct.indices.to_numpy()
        self.names = sorted({hop.name for hop in hops} - {SILENT})
        number_of = {name: number for number, name in enumerate(self.names)} | {SILENT: routes.SILENT}
        self._paths = routes.PathList(
            words.offsets.to_numpy().astype(np.int64),
            np.array([number_of[hop.name] for hop in hops], np.int64)[which],
            np.array([hop.asn or 0 for hop in hops], np.int64)[which],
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
        for link, hop, asn, *_, role in crossings[crossings["role"] != routes.Role.STAYED].tolist():
            (reroutes[link].left if role == routes.Role.LEFT else reroutes[link].taken).append(
                Hop(self.names[hop], asn or None)
            )
        # After other hops, the last is the destination itself, and a new address there is no other route.
        stayed = crossings["role"] == routes.Role.STAYED
        is_last = (crossings["next"] == routes.SILENT) & np.isin(crossings["link"], crossings["link"][stayed])
        moved = np.unique(crossings["link"][~stayed & ~is_last])
        return Routes(crossings[crossings["share"] > 0], self.names, [reroutes[link] for link in moved.tolist()])


class RouteJoiner:
    """Puts the routes of chunks together, with links and hops numbered as in the whole mesh."""

    def __init__(self, parts: Sequence[Routes], sizes: Sequence[int]) -> None:
        self._names = sorted({name for part in parts for name in part.names})
        number_of = {name: number for number, name in enumerate(self._names)}
        self._numbers = [np.array([*map(number_of.get, part.names), routes.SILENT], np.int32) for part in parts]
        self._firsts = offsets_of(np.array(sizes)).tolist()

    def join(self, parts: Sequence[Routes]) -> Routes:
        crossings, reroutes = [part.crossings.copy() for part in parts], []
        for part, own, numbers, first in zip(parts, crossings, self._numbers, self._firsts, strict=False):
            own["link"] += first
            for name in ("hop", "previous", "next"):
                own[name] = numbers[own[name]]
            reroutes += [each._replace(link=each.link + first) for each in part.reroutes]
        return Routes(np.concatenate(crossings), self._names, reroutes)
