"""Which hops a link crosses, and when it left some hops for others.

Hops are judged one by one, never as whole paths: a silent hop or a load balancer changes the path with almost every
traceroute, but not how often each hop is seen. A route has changed when a usual hop is missed too many times in a row
for chance, and a rare hop is seen instead.

A *trace* is one traceroute, given as the number of its path in the `PathList`. A *slot* numbers the hops of one link.
Times are in ms.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..compiled import Array, kernel
from ..numeric import DAY, HOUR, first_at

SILENT = -1  # the number of a hop that did not reply

_NO_SLOT = -1
_RECENT = 3 * HOUR  # the traceroutes that say where a link runs now,
_RECENT_TRACES = 6  # or so many, if that is more
_LOOKBACK = 12 * HOUR  # a change of route is reported for this long, so that a sparse test can meet it
_REFERENT_TRACES = 24  # before the lookback; or a day's, if that is more
_HIDDEN_WEIGHT = 0.25  # a silent hop in a hop's position is weak evidence against that hop
_USUAL = 0.5  # a hop that is left was on at least this share of the traceroutes
_RARE = 0.2  # a hop that is taken was on at most this share, and has gained as much
_LATEST_TRACES = 16  # a hop that was on nearly all of so many traceroutes is usual, whatever came before
_NEARLY_ALL = 0.9
_FEWEST_MISSES = 2  # of a hop that is left
_BY_CHANCE = 1e-3  # how seldom a usual hop may be missed so many times in a row, for it to count as left
_LEAVING_SPREAD = 2  # traceroutes; silence can hide for a little that hops left together


class Role(IntEnum):
    """A hop's part in a link's latest change of route."""

    STAYED = 0
    LEFT = 1
    TAKEN = 2


class _Sighting(IntEnum):
    """What one traceroute says of one hop."""

    ABSENT = 0
    PRESENT = 1
    HIDDEN = 2  # it cannot tell: the hop's position was silent, or the traceroute was cut short before it


# One hop of one link.
CROSSING = np.dtype(
    [
        ("link", np.int32),
        ("hop", np.int32),
        ("asn", np.uint32),  # 0 if unknown
        ("share", np.float32),  # of the link's recent traceroutes; 0 if it no longer crosses the hop
        ("previous", np.int32),  # its neighbours on the link's path; SILENT where none has replied
        ("next", np.int32),
        ("role", np.int8),  # a Role
    ]
)
# A link's latest change of route.
REROUTE = np.dtype(
    [
        ("before", np.int64),  # the time of the last traceroute on the old route
        ("start", np.int64),  # of the first on the new; 0 if the route did not change
        ("end", np.int64),  # of the latest on the new
        ("lasts", np.bool_),  # the link is still on the new route
    ]
)


class PathList(NamedTuple):
    """Distinct paths, end to end. An *entry* is an index into `hops` and `asns`."""

    offsets: Array  # the entries of a path run from `offsets[path]` to `offsets[path + 1]`
    hops: Array  # numbered from 0, or SILENT
    asns: Array  # 0 if unknown


# What is known of one hop of one link. Each field comes from the newest path that tells it.
_HOP = np.dtype(
    [
        ("number", np.int64),
        ("asn", np.int64),
        ("previous", np.int64),
        ("next", np.int64),
        ("position", np.int64),  # how many hops come before it
        ("destination", np.int64),  # the last hop of its path
    ]
)


@kernel
def _distinct_paths(traces: Array) -> tuple[Array, Array]:
    """Return the distinct paths of a link's traces, newest first, and for each trace its index among them."""
    link_paths = np.empty(len(traces), np.int64)
    index_of_trace = np.empty(len(traces), np.int64)
    count = 0
    for trace in range(len(traces) - 1, -1, -1):
        index = 0
        while index < count and link_paths[index] != traces[trace]:
            index += 1
        if index == count:
            link_paths[index] = traces[trace]
            count += 1
        index_of_trace[trace] = index
    return link_paths[:count], index_of_trace


@kernel
def _hops_on(link_paths: Array, paths: PathList, slot_of: Array) -> Array:
    """Return a _HOP for each hop that replied on a link's paths, and note its index there in `slot_of[hop]`."""
    entries = 0
    for path in link_paths:
        entries += paths.offsets[path + 1] - paths.offsets[path]
    hops = np.empty(entries, _HOP)
    count = 0
    for path in link_paths:
        low = paths.offsets[path]
        high = paths.offsets[path + 1]
        for entry in range(low, high):
            number = paths.hops[entry]
            if number == SILENT:
                continue
            if slot_of[number] == _NO_SLOT:
                slot_of[number] = count
                new_hop = hops[count]
                new_hop["number"] = number
                new_hop["position"] = entry - low
                new_hop["destination"] = paths.hops[high - 1]
                new_hop["asn"] = 0
                new_hop["previous"] = SILENT
                new_hop["next"] = SILENT
                count += 1
            hop = hops[slot_of[number]]
            if not hop["asn"]:
                hop["asn"] = paths.asns[entry]
            if hop["previous"] == SILENT and entry > low:
                hop["previous"] = paths.hops[entry - 1]
            if hop["next"] == SILENT and entry + 1 < high:
                hop["next"] = paths.hops[entry + 1]
    return hops[:count]


@kernel
def _sightings(traces: Array, paths: PathList, slot_of: Array) -> tuple[Array, Array]:
    """Return a _HOP for each of a link's hops, and a table of _Sightings, slots x traces.

    `slot_of` is scratch space with an entry for every hop of the mesh. It is all _NO_SLOT before and after.
    """
    link_paths, index_of_trace = _distinct_paths(traces)
    hops = _hops_on(link_paths, paths, slot_of)

    by_path = np.empty((len(hops), len(link_paths)), np.int8)
    for index in range(len(link_paths)):
        low = paths.offsets[link_paths[index]]
        high = paths.offsets[link_paths[index] + 1]
        for slot in range(len(hops)):
            usual_entry = low + hops[slot]["position"]
            if usual_entry < high:
                is_hidden = paths.hops[usual_entry] == SILENT
            else:  # a shorter path hides the hop only if it was cut short
                is_hidden = paths.hops[high - 1] != hops[slot]["destination"]
            by_path[slot, index] = _Sighting.HIDDEN if is_hidden else _Sighting.ABSENT
        for entry in range(low, high):
            if paths.hops[entry] != SILENT:
                by_path[slot_of[paths.hops[entry]], index] = _Sighting.PRESENT

    by_trace = np.empty((len(hops), len(traces)), np.int8)
    for slot in range(len(hops)):
        slot_of[hops[slot]["number"]] = _NO_SLOT
        for trace in range(len(traces)):
            by_trace[slot, trace] = by_path[slot, index_of_trace[trace]]
    return hops, by_trace


@kernel
def _share(sightings: Array, low: int, high: int) -> float:
    """Return the share of the traces [low, high) that saw a hop. One that cannot tell counts as part of a trace."""
    present = 0.0
    total = 0.0
    for trace in range(low, high):
        present += sightings[trace] == _Sighting.PRESENT
        total += _HIDDEN_WEIGHT if sightings[trace] == _Sighting.HIDDEN else 1.0
    return present / total if total else 0.0


@kernel
def _is_left(sightings: Array, start: int, misses: int) -> bool:
    """Return whether a hop was usual before trace `start`, and so many misses since are too many for chance.

    It is judged on all earlier traces, and again on the latest alone, since an earlier detour is no load balancer.
    """
    for first in (0, max(start - _LATEST_TRACES, 0)):
        share = _share(sightings, first, start)
        count = start - first
        least_share = _NEARLY_ALL if first else _USUAL
        chance_of_a_miss = 1 - share * count / (count + 1)  # one more miss is assumed than was seen
        if share >= least_share and chance_of_a_miss**misses < _BY_CHANCE:
            return True
    return False


@kernel
def _latest_absence(sightings: Array, earliest: int) -> tuple[int, int]:
    """Return the start and stop of the latest run of traces in which a hop was left; (0, 0) if there is none.

    The hop was last seen no sooner than the trace before `earliest`.
    """
    start = 0
    stop = len(sightings)
    misses = 0
    for trace in range(len(sightings) - 1, max(earliest - 2, 0), -1):
        if sightings[trace] == _Sighting.ABSENT:
            start = trace
            misses += 1
        elif sightings[trace] == _Sighting.PRESENT:
            if misses >= _FEWEST_MISSES and _is_left(sightings, start, misses):
                return start, stop
            stop = trace
            misses = 0
    return 0, 0


@kernel
def _latest_detour(sightings: Array, earliest: int, roles: Array) -> tuple[int, int]:
    """Return the start and stop of a link's latest run of traces on another route; (0, 0) if there is none.

    `sightings` is slots x traces. `roles` is all STAYED, and takes each hop's Role in that run. A path that is merely
    cut short takes no new hop, and so is no other route.
    """
    left_at = np.zeros(len(sightings), np.int64)
    start = 0
    stop = 0
    for slot in range(len(sightings)):
        left_at[slot], back_at = _latest_absence(sightings[slot], earliest)
        is_longer = left_at[slot] == start and back_at > stop
        if left_at[slot] > start or is_longer:
            start = left_at[slot]
            stop = back_at
    if start == 0:
        return 0, 0

    took_a_hop = False
    for slot in range(len(sightings)):
        share_before = _share(sightings[slot], 0, start)
        share_during = _share(sightings[slot], start, stop)
        if left_at[slot] and left_at[slot] >= start - _LEAVING_SPREAD:
            roles[slot] = Role.LEFT
        elif share_before <= _RARE and share_during >= share_before + _RARE:
            roles[slot] = Role.TAKEN
            took_a_hop = True
    if not took_a_hop:
        roles[:] = Role.STAYED
        return 0, 0
    return start, stop


@kernel
def read_routes(
    times: Array, routes: Array, lows: Array, highs: Array, paths: PathList, tick: int, reroutes: Array, out: Array
) -> int:
    """Fill a REROUTE for each link's traces `routes[lows[link]:highs[link]]`, and `out` with CROSSINGs.

    A link gets a CROSSING for each hop that it crosses now, and for each that it left or took. Returns how many there
    are. If that is more than `out` holds, call again with more room.
    """
    hop_count = paths.hops.max() + 1 if len(paths.hops) else 0
    slot_of = np.full(hop_count, _NO_SLOT)
    count = 0
    for link in range(len(lows)):
        oldest = lows[link]
        high = highs[link]
        reroute = reroutes[link]
        reroute["start"] = 0
        if high == oldest:
            continue
        earliest = min(first_at(times, oldest, high, tick - _LOOKBACK), high - _RECENT_TRACES)
        low = max(min(first_at(times, oldest, high, tick - _LOOKBACK - DAY), earliest - _REFERENT_TRACES), oldest)
        hops, sightings = _sightings(routes[low:high], paths, slot_of)

        # From here on, traces are counted from `low`.
        traces = high - low
        roles = np.zeros(len(hops), np.int8)
        start, stop = _latest_detour(sightings, earliest - low, roles)
        recent_by_time = first_at(times, low, high, times[high - 1] - _RECENT) - low
        recent = max(min(recent_by_time, traces - _RECENT_TRACES), 0)
        if start:
            reroute["before"] = times[low + start - 1]
            reroute["start"] = times[low + start]
            reroute["end"] = times[low + stop - 1]
            reroute["lasts"] = stop == traces
            recent = max(recent, start if reroute["lasts"] else stop)  # only traces on the present route count

        for slot in range(len(hops)):
            share = _share(sightings[slot], recent, traces)
            is_crossed = share >= _RARE
            if not is_crossed and roles[slot] == Role.STAYED:
                continue
            if count < len(out):
                crossing = out[count]
                crossing["link"] = link
                crossing["hop"] = hops[slot]["number"]
                crossing["asn"] = hops[slot]["asn"]
                crossing["share"] = share if is_crossed else 0
                crossing["previous"] = hops[slot]["previous"]
                crossing["next"] = hops[slot]["next"]
                crossing["role"] = roles[slot]
            count += 1
    return count
