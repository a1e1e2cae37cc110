"""Signs that one series holds tests of different kinds."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from ....models.compiled import Array
from ...measurements.mesh import CHANNELS, DELAY, METRICS, THROUGHPUT, Link, LinkKey, Mesh, Samples

Part = tuple[str, list[Link], Samples]  # a file's origin, and what it holds
_FEWEST, _LOOKED_AT = 10, 400
_APART = 0.2  # of the higher level; less would hide nothing


def _levels(times: Array, values: Array) -> tuple[float, float] | None:
    """Two tight levels, of which the rarer comes on a schedule. A link that hops between routes does so at random."""
    ordered, edge = np.sort(values), max(len(values) // 20, _FEWEST)
    gaps = np.diff(ordered[edge - 1 : 1 - edge])
    if not len(gaps) or gaps.max() < _APART * abs(ordered[edge + gaps.argmax()]) or not gaps.max():
        return None
    high = values > ordered[edge - 1 + gaps.argmax()]
    rare = high if 2 * high.sum() <= len(high) else ~high
    waits = np.diff(times[rare])
    regular = np.mean(np.abs(waits - np.median(waits)) <= np.median(waits) / 5) > 0.8
    return (
        (float(np.median(values[~high])), float(np.median(values[high])))
        if regular and np.mean(rare[1:][rare[:-1]]) < 0.2
        else None
    )


def interleaved(mesh: Mesh) -> Iterator[tuple[Link, str, tuple[float, float]]]:
    """Looks at the start and the end of each series."""
    for number, link in enumerate(mesh.links):
        for channel in (DELAY, THROUGHPUT):
            times, values = mesh.series(number, channel)
            ends = (slice(_LOOKED_AT), slice(-_LOOKED_AT, None))[
                : (len(times) > 2 * _FEWEST) + (len(times) > _LOOKED_AT)
            ]
            if levels := next(filter(None, (_levels(times[rows], values[rows]) for rows in ends)), None):
                yield link, METRICS[channel], levels


def _disagree(one: tuple[Array, Array], other: tuple[Array, Array]) -> bool:
    """Over their common period: most values of the same times differ, or else the levels do."""
    start, end = max(one[0][0], other[0][0]), min(one[0][-1], other[0][-1])
    inside = [values[(times >= start) & (times <= end)] for times, values in (one, other)]
    if min(map(len, inside)) < _FEWEST:
        return False
    _, mine, theirs = np.intersect1d(one[0], other[0], return_indices=True)
    if len(mine) >= _FEWEST:
        return bool(np.mean(~np.isclose(one[1][mine], other[1][theirs], rtol=1e-3)) > 0.5)
    levels = [abs(float(np.median(each))) for each in inside]
    return min(levels) < (1 - _APART) * max(levels)


def disagreeing(parts: Sequence[Part]) -> Iterator[tuple[Link, str, str]]:
    """Each link to which two files give different values over the same period, with those files."""
    holders: dict[LinkKey, list[tuple[int, int]]] = defaultdict(list)
    for at, (_, links, _) in enumerate(parts):
        for number, link in enumerate(links):
            holders[link.key].append((at, number))
    meshes: dict[int, Mesh] = {}
    for held in (each for each in holders.values() if each[0][0] != each[-1][0]):
        for at, _ in held:
            if at not in meshes:
                meshes[at] = Mesh.build(
                    parts[at][1], parts[at][2].where(parts[at][2].series % len(CHANNELS) < len(METRICS))
                )
        for channel in range(len(METRICS)):
            series = [(at, each) for at, number in held if len((each := meshes[at].series(number, channel))[0])]
            series.sort(key=lambda each: each[1][0][0])
            pairs = ((a, b) for a, b in pairwise(series) if a[0] != b[0] and b[1][0][0] < a[1][0][-1])
            if pair := next(((a[0], b[0]) for a, b in pairs if _disagree(a[1], b[1])), None):
                yield parts[held[0][0]][1][held[0][1]], parts[pair[0]][0], parts[pair[1]][0]
                break
