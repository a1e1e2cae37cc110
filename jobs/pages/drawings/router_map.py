"""The routers as a map, for static/drawings/router_map.js. Routers that are few hops apart lie close together."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

from ....models.compiled import Array
from ....pipeline.facts.paths import Path

_MOST_ROUTERS = 150
_MOST_SITES = 40
_MOST_EDGES = 450
_LAYOUT_STEPS = 120


class _Stop(NamedTuple):
    """A site or a router. A router may have the name of a site."""

    name: str
    is_site: bool


@dataclass(frozen=True, kw_only=True)
class MapNode:
    name: str
    site: bool
    troubled: bool
    links: int  # So many of the drawn routes have it.
    x: float  # Both run from 0 to 1.
    y: float


@dataclass(frozen=True, kw_only=True)
class RouterMap:
    nodes: list[MapNode]
    edges: list[tuple[int, int, int]]  # Each has the positions of two nodes, and how many routes join them.
    routers_left_out: int
    sites_left_out: int
    edges_left_out: int


def router_map(paths: Sequence[Path], troubled: Collection[str]) -> RouterMap:
    """Draw the troubled routers, and the busiest of the other routers and of the sites. A route skips the rest."""
    routes = [_stops_of(path) for path in paths]
    route_counts = Counter(stop for route in routes for stop in route)
    busiest_first = sorted(route_counts, key=lambda stop: (stop.name not in troubled, -route_counts[stop], stop))
    sites = [stop for stop in busiest_first if stop.is_site]
    routers = [stop for stop in busiest_first if not stop.is_site]
    drawn = [*sites[:_MOST_SITES], *routers[:_MOST_ROUTERS]]
    numbers = {stop: number for number, stop in enumerate(drawn)}

    edge_counts: Counter[tuple[int, int]] = Counter()
    for route in routes:
        steps = pairwise(numbers[stop] for stop in route if stop in numbers)
        edge_counts.update((min(step), max(step)) for step in steps)
    edges = _busiest_edges(edge_counts)
    places = _layout(len(drawn), edges).round(4).tolist()
    nodes = [
        MapNode(
            name=stop.name,
            site=stop.is_site,
            troubled=not stop.is_site and stop.name in troubled,
            links=route_counts[stop],
            x=x,
            y=y,
        )
        for stop, (x, y) in zip(drawn, places, strict=True)
    ]
    return RouterMap(
        nodes=nodes,
        edges=[(*edge, edge_counts[edge]) for edge in edges],
        routers_left_out=len(routers[_MOST_ROUTERS:]),
        sites_left_out=len(sites[_MOST_SITES:]),
        edges_left_out=len(edge_counts) - len(edges),
    )


def _stops_of(path: Path) -> list[_Stop]:
    source, *hops, destination = path
    stops = [_Stop(source, True), *(_Stop(hop, False) for hop in hops), _Stop(destination, True)]
    return list(dict.fromkeys(stops))


def _busiest_edges(counts: Counter[tuple[int, int]]) -> list[tuple[int, int]]:
    """Return the busiest edges, and the busiest one of each node that would otherwise have none."""
    edges: list[tuple[int, int]] = []
    joined: set[int] = set()
    for edge, _ in counts.most_common():
        if len(edges) < _MOST_EDGES or not joined.issuperset(edge):
            edges.append(edge)
            joined.update(edge)
    return edges


def _layout(count: int, edges: Sequence[tuple[int, int]]) -> Array:
    """Place the nodes in a unit square by stress majorisation (SMACOF), starting from classical scaling."""
    if not edges:
        return np.full((count, 2), 0.5)
    graph = coo_array((np.ones(len(edges)), np.array(edges, np.int32).T), (count, count))
    hops_apart = shortest_path(graph.tocsr(), directed=False, unweighted=True)
    is_joined = np.isfinite(hops_apart)
    hops_apart[~is_joined] = hops_apart[is_joined].max() + 1

    centring = np.eye(count) - 1 / count
    _, axes = np.linalg.eigh(-centring @ hops_apart**2 @ centring)
    jitter = np.random.default_rng(0).normal(0, 0.01, (count, 2))  # Twins would otherwise stay on one spot.
    places = axes[:, [-1, -2]] + jitter

    weights = np.divide(1, hops_apart**2, out=np.zeros_like(hops_apart), where=hops_apart > 0)
    solver = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1 / count)
    for _ in range(_LAYOUT_STEPS):
        pulls = weights * hops_apart / np.maximum(cdist(places, places), 1e-9)
        places = solver @ (pulls.sum(axis=1)[:, None] * places - pulls @ places)
    places -= places.min(axis=0)
    return np.asarray(places / np.maximum(places.max(axis=0), 1e-9))
