"""What each series of a mesh holds at a tick, before any detector looks at it."""

from typing import NamedTuple

import numpy as np

from ...models.changes.runs import MIN_REFERENT, MIN_SAMPLES
from ...models.compiled import Array, kernel
from ...models.numeric import cadence, first_at, quantile
from ..measurements.mesh import CHANNELS, METRICS, Mesh

SCORED, ABSENT, IDLE, TOO_SHORT, CONSTANT = range(5)
NEEDED_SAMPLES = MIN_REFERENT + MIN_SAMPLES
_GAPS, _LONG = 48, 0.9  # of this many of its latest gaps, this quantile is a long one


class Survey(NamedTuple):
    """Arrays of links x channels."""

    low: Array  # positions of the history in the mesh
    high: Array
    last_seen: Array
    cadence: Array
    status: Array
    long_gap: Array  # only one in ten of its gaps is longer; measured once the series is late
    last_gap: Array
    first_seen: Array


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
        out[5, series] = out[3, series]
        out[7, series] = times[low] if high > low else 0
        out[6, series] = times[high - 1] - times[high - 2] if high - low > 1 else 0
        if high - low > 2 and tick - times[high - 1] > out[3, series]:
            recent = times[max(high - 1 - _GAPS, low) : high]
            gaps = (recent[1:] - recent[:-1]).astype(np.float64)
            out[5, series] = quantile(gaps, len(gaps), _LONG)


def survey(mesh: Mesh, tick: int, fresh_from: int, history: Array) -> Survey:
    """`history` is how far back each channel is read."""
    out = np.empty((8, len(mesh.offsets) - 1), np.int64)
    _survey(mesh.offsets, mesh.times, mesh.values, tick - history, tick, fresh_from, out)
    return Survey(*out.reshape(8, -1, len(CHANNELS)))


def skip_reason(status: int, samples: int) -> str | None:
    if status == TOO_SHORT:
        return f"too short: has {samples} of the {NEEDED_SAMPLES} points it needs"
    return "constant" if status == CONSTANT else None


def metrics_only(table: Array) -> Array:
    return table[:, : len(METRICS)]
