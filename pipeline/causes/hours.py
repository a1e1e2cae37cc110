"""Sums up each link's hour in a level for each metric, and the route that it took."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ...conf.times import HOUR
from ...models.compiled import Array, offsets_of
from ...models.levels import medians, medians_of_parts
from ..measurements.mesh import LOSS, METRICS, ROUTE, THROUGHPUT, Link, Mesh, Source, Span
from ..measurements.paths import SILENT, PathTable
from ..records.vocabulary import Metric
from ..shares import is_half_or_more

NO_ROUTE = -1
_LINKS_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class Hours:
    """The hourly levels and routes of some links, for a run of whole hours."""

    links: Sequence[Link]
    start: int
    levels: Array  # float32, METRICS x links x hours. Each is the hour's median, or for loss its mean, or NaN.
    # These two are int32, links x hours. Each entry is a position in `paths`, or NO_ROUTE.
    routes: Array  # This has the hops that half or more of the hour's traceroutes crossed.
    test_routes: Array  # This is the hour's traceroute that is nearest to its throughput test, if it had one.
    paths: Sequence[str]

    @classmethod
    def empty(cls, links: Sequence[Link], start: int, end: int) -> Self:
        """Return hours without any tests. Both times are whole hours."""
        shape = (len(links), (end - start) // HOUR)
        levels = np.full((len(METRICS), *shape), np.nan, np.float32)
        routes = np.full(shape, NO_ROUTE, np.int32)
        return cls(links, start, levels, routes, routes.copy(), paths=[])

    @property
    def times(self) -> Array:
        """The start of each hour."""
        return self.start + HOUR * np.arange(self.routes.shape[1])

    @property
    def end(self) -> int:
        return self.start + HOUR * int(self.routes.shape[1])

    @cached_property
    def has_level(self) -> Array:
        """This marks the levels that are not NaN. Ask only once they have all been written."""
        return np.asarray(np.isfinite(self.levels))

    def with_paths(self, paths: PathTable) -> "Hours":
        """Return the hours with the table whose codes their routes are."""
        return replace(self, paths=list(paths.texts.values()))

    def between(self, start: int, end: int) -> "Hours":
        """Return the part between two of its whole hours."""
        part = slice((start - self.start) // HOUR, (end - self.start) // HOUR)
        return Hours(
            self.links, start, self.levels[..., part], self.routes[:, part], self.test_routes[:, part], self.paths
        )

    def of(self, links: Sequence[Link]) -> "Hours":
        """Return the hours of some of its links, in the order and with the spelling and sites that are given."""
        number_by_key = {link.key: number for number, link in enumerate(self.links)}
        numbers = [number_by_key[link.key] for link in links]
        if numbers == list(range(len(self.links))):
            return replace(self, links=links)  # This spares a large copy.
        return Hours(
            links, self.start, self.levels[:, numbers], self.routes[numbers], self.test_routes[numbers], self.paths
        )


def levels_over(table: Array, metric: Metric) -> Array:
    """Return the medians down the first axis, or for loss the means. NaN is left out, and stands for no level."""
    if metric != "packet_loss":
        return medians(table)
    counts = np.isfinite(table).sum(axis=0)
    return np.asarray(np.nansum(table, axis=0) / np.where(counts, counts, np.nan))


def joined(parts: Iterable[Hours], links: Sequence[Link], start: int, end: int) -> Hours:
    """Return these links' hours from parts that lie within the period, and do not overlap. Other links are left out."""
    hours = Hours.empty(links, start, end)
    paths = PathTable()
    number_by_key = {link.key: number for number, link in enumerate(links)}
    for part in parts:
        wanted = [position for position, link in enumerate(part.links) if link.key in number_by_key]
        numbers = [number_by_key[part.links[position].key] for position in wanted]
        codes = np.array([*map(paths.code, part.paths), NO_ROUTE], np.int32)  # NO_ROUTE indexes the last.
        target = hours.between(part.start, part.end)
        target.levels[:, numbers] = part.levels[:, wanted]
        target.routes[numbers] = codes[part.routes[wanted]]
        target.test_routes[numbers] = codes[part.test_routes[wanted]]
    return hours.with_paths(paths)


def hours_of(source: Source, links: Sequence[Link], start: int, end: int) -> Hours:
    """Read the links between two whole hours, and sum up each hour. Reading in batches bounds the memory."""
    hours = Hours.empty(links, start, end)
    paths = PathTable()
    for first in range(0, len(links), _LINKS_AT_ONCE):
        batch = slice(first, first + _LINKS_AT_ONCE)
        mesh = source.read(links[batch], Span(start, start, end))
        for channel in range(len(METRICS)):
            hours.levels[channel, batch] = _hourly_levels(mesh, channel, start, end)
        traces = _samples(mesh, ROUTE, start, end)
        shape = hours.routes[batch].shape
        hours.routes[batch] = _usual_routes(traces, mesh, paths).reshape(shape)
        throughput_tests = _samples(mesh, THROUGHPUT, start, end)
        hours.test_routes[batch] = _test_routes(traces, throughput_tests, mesh, paths).reshape(shape)
    return hours.with_paths(paths)


class _Samples(NamedTuple):
    """One channel's samples, in the order of their links and then of their times."""

    cells: Array  # Each has its position in a flat table of links x hours.
    cell_count: int
    times: Array
    values: Array


def _samples(mesh: Mesh, channel: int, start: int, end: int) -> _Samples:
    hour_count = (end - start) // HOUR
    series = [mesh.series(number, channel, start, end) for number in range(len(mesh.links))]
    times, values = map(np.concatenate, zip(*series, strict=True))
    numbers = np.repeat(np.arange(len(series)), [len(link_times) for link_times, _ in series])
    return _Samples(numbers * hour_count + (times - start) // HOUR, len(series) * hour_count, times, values)


def _hourly_levels(mesh: Mesh, channel: int, start: int, end: int) -> Array:
    cells, cell_count, _, values = _samples(mesh, channel, start, end)
    tests = np.bincount(cells, minlength=cell_count)
    if channel == LOSS:
        levels = np.bincount(cells, values, cell_count) / np.where(tests, tests, np.nan)
    else:
        levels = medians_of_parts(values, offsets_of(tests))
    return np.asarray(levels).reshape(len(mesh.links), -1)


def _renumbered(codes: Array, mesh: Mesh, paths: PathTable) -> Array:
    """Turn the mesh's codes of paths into those of the table."""
    distinct_codes, positions = np.unique(codes, return_inverse=True)
    return np.array([paths.code(mesh.paths[int(code)]) for code in distinct_codes], np.int32)[positions]


def _test_routes(traces: _Samples, tests: _Samples, mesh: Mesh, paths: PathTable) -> Array:
    """Return for each cell the route of its traceroute that is nearest to its last throughput test."""
    test_times = np.zeros(tests.cell_count, np.int64)
    test_times[tests.cells] = tests.times
    beside_tests = np.flatnonzero(test_times[traces.cells])
    cells = traces.cells[beside_tests]
    nearest_first = np.lexsort((np.abs(traces.times[beside_tests] - test_times[cells]), cells))
    tested_cells, firsts = np.unique(cells[nearest_first], return_index=True)
    routes = np.full(tests.cell_count, NO_ROUTE, np.int32)
    routes[tested_cells] = _renumbered(traces.values[beside_tests[nearest_first[firsts]]], mesh, paths)
    return routes


def _usual_routes(traces: _Samples, mesh: Mesh, paths: PathTable) -> Array:
    """Return each cell's route. Mostly one path has over half of its traceroutes, and then that path is the answer."""
    codes = traces.values.astype(np.int64)
    pairs = traces.cells * (codes.max(initial=0) + 1) + codes
    _, firsts, repeats = np.unique(pairs, return_index=True, return_counts=True)
    traces_by_cell = np.bincount(traces.cells, minlength=traces.cell_count)
    of_majorities = firsts[2 * repeats > traces_by_cell[traces.cells[firsts]]]
    routes = np.full(traces.cell_count, NO_ROUTE, np.int32)
    routes[traces.cells[of_majorities]] = _renumbered(codes[of_majorities], mesh, paths)

    offsets = offsets_of(traces_by_cell).tolist()
    listed_codes = codes.tolist()
    route_by_mixture: dict[tuple[int, ...], int] = {}
    for cell in np.flatnonzero((routes == NO_ROUTE) & (traces_by_cell > 0)).tolist():
        mixture = tuple(sorted(listed_codes[offsets[cell] : offsets[cell + 1]]))
        if mixture not in route_by_mixture:
            route_by_mixture[mixture] = int(paths.code(_agreed_path([mesh.paths[code] for code in mixture])))
        routes[cell] = route_by_mixture[mixture]
    return routes


def _agreed_path(texts: Sequence[str]) -> str:
    """Return the path of the hops that half or more of these paths cross, each where it first comes in any."""
    counts: dict[str, int] = {}
    position_by_hop: dict[str, int] = {}
    for text in set(texts):
        hops = text.split()
        repeats = texts.count(text)
        for hop in set(hops):
            counts[hop] = counts.get(hop, 0) + repeats
        for position, hop in enumerate(hops):
            if position <= position_by_hop.get(hop, position):
                position_by_hop[hop] = position
    agreed = [hop for hop, count in counts.items() if hop != SILENT and is_half_or_more(count, of=len(texts))]
    return " ".join(sorted(agreed, key=lambda hop: (position_by_hop[hop], hop))) or SILENT
