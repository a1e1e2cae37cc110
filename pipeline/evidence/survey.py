"""What each series of a mesh holds at a tick, before any detector looks at it."""

from typing import NamedTuple

import numpy as np

from ...conf.times import HOUR
from ...models.compiled import Array, kernel
from ...models.numeric import cadence, first_at
from ...models.shift import MIN_REFERENT, MIN_SAMPLES
from ..measurements.mesh import CHANNELS, METRICS, ROUTE, Mesh

SCORED, ABSENT, IDLE, TOO_SHORT, CONSTANT = range(5)
NEEDED_SAMPLES = MIN_REFERENT + MIN_SAMPLES
_ROUTE_LOOKBACK = 12 * HOUR


class Survey(NamedTuple):
    """Arrays of links x channels."""

    low: Array  # positions of the history in the mesh
    high: Array
    last_seen: Array
    cadence: Array
    status: Array


@kernel
def _survey(offsets: Array, times: Array, values: Array, starts: Array, tick: int, fresh_from: int, out: Array) -> None:
    for series in range(len(offsets) - 1):
        low = first_at(times, offsets[series], offsets[series + 1], starts[series % len(starts)])
        high = first_at(times, low, offsets[series + 1], tick)
        status = CONSTANT
        if high == low:
            status = ABSENT
        elif high - low < NEEDED_SAMPLES:
            status = TOO_SHORT
        elif times[high - 1] < fresh_from:
            status = IDLE
        else:
            for index in range(high - 1, low, -1):
                if values[index] != values[low]:
                    status = SCORED
                    break
        out[0, series], out[1, series], out[4, series] = low, high, status
        out[2, series] = times[high - 1] if high > low else 0
        out[3, series] = cadence(times, low, high) if high - low > 1 else 0


def survey(mesh: Mesh, tick: int, fresh_from: int, history: Array) -> Survey:
    """`history` is how far back each channel is read."""
    out = np.empty((5, len(mesh.offsets) - 1), np.int64)
    _survey(mesh.offsets, mesh.times, mesh.values, tick - history, tick, fresh_from, out)
    return Survey(*out.reshape(5, -1, len(CHANNELS)))


def skip_reason(status: int, samples: int) -> str | None:
    if status == TOO_SHORT:
        return f"too short: has {samples} of the {NEEDED_SAMPLES} points it needs"
    return "constant" if status == CONSTANT else None


def metrics_only(table: Array) -> Array:
    return table[:, : len(METRICS)]


@kernel
def _latest_route_change(times: Array, routes: Array, since: int) -> int:
    """When a route that was rare before became the usual one. Load balancing and silent hops do neither."""
    size, around = len(times), 12
    for at in range(size - 2, max(first_at(times, 0, size, since), MIN_SAMPLES) - 1, -1):
        before, after = routes[max(at - around, 0) : at], routes[at : at + around]
        new = 0
        for index in range(len(after)):
            seen = 0
            for earlier in before:
                seen += earlier == after[index]
            if 6 * seen <= len(before):
                new += 1
            elif index < 2:
                break
        repeats = 0
        for route in after:
            repeats += route == after[0]
        if 4 * new >= 3 * len(after) and repeats >= max(2, len(after) // 3) and routes[at - 1] != routes[at]:
            return int(times[at])
    return 0


def route_changes(mesh: Mesh, seen: Survey, tick: int) -> list[tuple[int, int]]:
    """Link number and time of each link's latest route change of the last hours."""
    found = []
    for link in np.flatnonzero(seen.high[:, ROUTE] - seen.low[:, ROUTE] > MIN_SAMPLES).tolist():
        rows = slice(seen.low[link, ROUTE], seen.high[link, ROUTE])
        if time := _latest_route_change(mesh.times[rows], mesh.values[rows], tick - _ROUTE_LOOKBACK):
            found.append((link, time))
    return found
