"""Which hops a link crosses, and when it left some hops for others.

Hops are judged one by one, never as whole paths: a silent hop or a load balancer changes the path with
almost every traceroute, but not how often each hop is seen.
"""

from typing import NamedTuple

import numpy as np

from ..compiled import Array, kernel
from ..numeric import DAY, HOUR, first_at

SILENT = -1
ABSENT, PRESENT, HIDDEN = range(3)
STAYED, LEFT, TAKEN = range(3)
_RECENT, _RECENT_TRACES = 3 * HOUR, 6  # the traceroutes that say where a link runs now
_LOOKBACK = 12 * HOUR  # a change of route is reported for this long, so that a sparse test can meet it
_REFERENT_TRACES = 24  # or a day, if that holds more
_HIDDEN_WEIGHT = 0.25  # a silent hop in a hop's position is weak evidence against that hop
_USUAL, _RARE = 0.5, 0.2  # a hop that is left was usual; one that is taken was rare, and is no longer
_UNBROKEN, _NEARLY_ALL = 16, 0.9  # a hop that was on so many of its latest traceroutes is usual, whatever came before
_BY_CHANCE = 1e-3  # how seldom a usual hop may be missed so many times in a row, for it to count as left

CROSSING = np.dtype(
    [
        ("link", np.int32),
        ("hop", np.int32),
        ("asn", np.uint32),  # 0 if unknown
        ("share", np.float32),  # of the link's recent traceroutes; 0 if it no longer crosses the hop
        ("previous", np.int32),  # its neighbours on the link's path; SILENT where none has replied
        ("next", np.int32),
        ("role", np.int8),  # in its latest change of route
    ]
)
REROUTE = np.dtype(
    [
        ("before", np.int64),  # the last traceroute on the old route
        ("start", np.int64),  # the first on the new; 0 if the route did not change
        ("end", np.int64),  # the latest on the new
        ("lasts", np.bool_),
    ]
)


class PathList(NamedTuple):
    """Distinct paths, end to end."""

    offsets: Array
    hops: Array  # numbered from 0, or SILENT
    asns: Array


@kernel
def _sightings(routes: Array, paths: PathList, slot_of: Array) -> tuple[Array, Array, Array, Array]:
    """A link's hops, newest path first; their AS numbers and neighbours; and whether each traceroute saw each."""
    distinct, which, known, room = np.empty(len(routes), np.int64), np.empty(len(routes), np.int64), 0, 0
    for trace in range(len(routes) - 1, -1, -1):
        at = 0
        while at < known and distinct[at] != routes[trace]:
            at += 1
        if at == known:
            distinct[at], known = routes[trace], known + 1
            room += paths.offsets[routes[trace] + 1] - paths.offsets[routes[trace]]
        which[trace] = at
    hops, asns, position, target = np.zeros((4, room), np.int64)
    count, neighbours = 0, np.full((room, 2), SILENT)
    for path in distinct[:known]:
        for entry in range(paths.offsets[path], paths.offsets[path + 1]):
            hop = paths.hops[entry]
            if hop != SILENT and slot_of[hop] < 0:
                slot_of[hop], hops[count], position[count] = count, hop, entry - paths.offsets[path]
                target[count], count = paths.hops[paths.offsets[path + 1] - 1], count + 1
            if hop != SILENT and not asns[slot_of[hop]]:
                asns[slot_of[hop]] = paths.asns[entry]
            if hop != SILENT and neighbours[slot_of[hop], 0] == SILENT and entry > paths.offsets[path]:
                neighbours[slot_of[hop], 0] = paths.hops[entry - 1]
            if hop != SILENT and neighbours[slot_of[hop], 1] == SILENT and entry + 1 < paths.offsets[path + 1]:
                neighbours[slot_of[hop], 1] = paths.hops[entry + 1]
    by_path = np.zeros((count, known), np.int8)
    for at in range(known):
        low, high = paths.offsets[distinct[at]], paths.offsets[distinct[at] + 1]
        for slot in range(count):
            entry = low + position[slot]
            cut_short = entry >= high and paths.hops[high - 1] != target[slot]
            by_path[slot, at] = HIDDEN if cut_short or (entry < high and paths.hops[entry] == SILENT) else ABSENT
        for entry in range(low, high):
            if paths.hops[entry] != SILENT:
                by_path[slot_of[paths.hops[entry]], at] = PRESENT
    seen = np.empty((count, len(routes)), np.int8)
    for slot in range(count):
        slot_of[hops[slot]] = -1
        for trace in range(len(routes)):
            seen[slot, trace] = by_path[slot, which[trace]]
    return hops[:count], asns[:count], neighbours, seen


@kernel
def _share(seen: Array, low: int, high: int) -> float:
    present = total = 0.0
    for trace in range(low, high):
        present += seen[trace] == PRESENT
        total += _HIDDEN_WEIGHT if seen[trace] == HIDDEN else 1.0
    return present / total if total else 0.0


@kernel
def _latest_absence(seen: Array, earliest: int) -> tuple[int, int]:
    """The latest run of traceroutes without a usual hop that is too long for chance; (0, 0) if there is none."""
    stop, start, missed = len(seen), 0, 0
    for trace in range(len(seen) - 1, max(earliest - 2, 0), -1):
        if seen[trace] == ABSENT:
            start, missed = trace, missed + 1
        elif seen[trace] == PRESENT:
            if missed >= 2:
                for first in (0, max(start - _UNBROKEN, 0)):  # an earlier detour is no load balancer
                    share, count = _share(seen, first, start), start - first
                    if (
                        share >= (_NEARLY_ALL if first else _USUAL)
                        and (1 - share * count / (count + 1)) ** missed < _BY_CHANCE
                    ):
                        return start, stop
            stop, missed = trace, 0
    return 0, 0


@kernel
def _roles(seen: Array, earliest: int, roles: Array) -> tuple[int, int]:
    """The latest run on another route, with each hop's part in it. A path that is merely cut short takes no hop."""
    starts, start, stop = np.zeros(len(seen), np.int64), 0, 0
    for slot in range(len(seen)):
        starts[slot], until = _latest_absence(seen[slot], earliest)
        if starts[slot] > start or (starts[slot] == start and until > stop):
            start, stop = starts[slot], until
    moved = False
    for slot in range(len(seen) if start else 0):
        before, during = _share(seen[slot], 0, start), _share(seen[slot], start, stop)
        if starts[slot] and starts[slot] >= start - 2:  # silence can hide a hop's leaving for a little
            roles[slot] = LEFT
        elif before <= _RARE and during >= before + _RARE:
            roles[slot], moved = TAKEN, True
    if not moved:
        roles[:] = STAYED
    return (start, stop) if moved else (0, 0)


@kernel
def read_routes(
    times: Array, routes: Array, lows: Array, highs: Array, paths: PathList, tick: int, reroutes: Array, out: Array
) -> int:
    """Fill a REROUTE for each link's `routes[low:high]`, and `out` with CROSSINGs. Returns how many there are.

    If that is more than `out` holds, call again with more room.
    """
    slot_of, count = np.full(paths.hops.max() + 1 if len(paths.hops) else 0, -1), 0
    for link in range(len(lows)):
        low, high, reroute = lows[link], highs[link], reroutes[link]
        reroute["start"] = 0
        if high == low:
            continue
        earliest = min(first_at(times, low, high, tick - _LOOKBACK), high - _RECENT_TRACES)
        low = max(min(first_at(times, low, high, tick - _LOOKBACK - DAY), earliest - _REFERENT_TRACES), low)
        hops, asns, neighbours, seen = _sightings(routes[low:high], paths, slot_of)
        roles = np.zeros(len(hops), np.int8)
        start, stop = _roles(seen, earliest - low, roles)
        recent = max(min(first_at(times, low, high, times[high - 1] - _RECENT), high - _RECENT_TRACES) - low, 0)
        if start:
            reroute["before"], reroute["start"] = times[low + start - 1], times[low + start]
            reroute["end"], reroute["lasts"] = times[low + stop - 1], low + stop == high
            recent = max(recent, start if reroute["lasts"] else stop)
        for slot in range(len(hops)):
            share = _share(seen[slot], recent, high - low)
            if share >= _RARE or roles[slot]:
                if count < len(out):
                    crossing = out[count]
                    crossing["link"], crossing["hop"], crossing["asn"] = link, hops[slot], asns[slot]
                    crossing["share"], crossing["role"] = share if share >= _RARE else 0, roles[slot]
                    crossing["previous"], crossing["next"] = neighbours[slot, 0], neighbours[slot, 1]
                count += 1
    return count
