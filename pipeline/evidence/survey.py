"""What each series of a mesh holds at a tick, before any detector looks at it. Times are in ms."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ...models.changes.runs import MIN_REFERENT, MIN_SAMPLES
from ...models.compiled import Array, kernel
from ...models.numeric import cadence, first_at, quantile
from ..measurements.mesh import CHANNELS, METRICS, Mesh

NEEDED_SAMPLES = MIN_REFERENT + MIN_SAMPLES
_LATEST_GAPS = 48  # A series' long gap is taken from this many of its gaps,
_LONG_GAP_QUANTILE = 0.9  # at this quantile.


class SeriesStatus(IntEnum):
    """Whether a series can be scored at a tick, and if not, why."""

    SCORED = 0
    ABSENT = 1  # It has no sample in its history.
    IDLE = 2  # It has no sample in the last hour.
    TOO_SHORT = 3
    CONSTANT = 4


class Survey(NamedTuple):
    """Each field is an array of links x channels. A time or a gap that a series does not have is 0."""

    low: Array  # A series' history is `mesh.values[low:high]`.
    high: Array
    first_seen: Array
    last_seen: Array
    cadence: Array  # This is the usual time between its samples.
    last_gap: Array  # This is the time between its last two samples.
    long_gap: Array  # Only one in ten of its gaps is longer. Until the series is late, this is just its cadence.
    status: Array


@kernel
def _status(times: Array, values: Array, low: int, high: int, fresh_from: int) -> SeriesStatus:
    """Return the status of the series `values[low:high]`. It is idle without a sample since `fresh_from`."""
    if high == low:
        return SeriesStatus.ABSENT
    if high - low < NEEDED_SAMPLES:
        return SeriesStatus.TOO_SHORT
    if times[high - 1] < fresh_from:
        return SeriesStatus.IDLE
    for row in range(high - 1, low, -1):
        if values[row] != values[low]:
            return SeriesStatus.SCORED
    return SeriesStatus.CONSTANT


@kernel
def _survey(
    offsets: Array, times: Array, values: Array, starts: Array, tick: int, fresh_from: int, out: Survey
) -> None:
    """Fill in `out`, whose arrays are zeros with an entry for each series. `starts` is where each channel begins."""
    for series in range(len(offsets) - 1):
        channel = series % len(starts)
        low = first_at(times, offsets[series], offsets[series + 1], starts[channel])
        high = first_at(times, low, offsets[series + 1], tick)
        samples = high - low
        out.low[series] = low
        out.high[series] = high
        out.status[series] = _status(times, values, low, high, fresh_from).value
        if samples > 0:
            out.first_seen[series] = times[low]
            out.last_seen[series] = times[high - 1]
        if samples > 1:
            out.cadence[series] = cadence(times, low, high)
            out.last_gap[series] = times[high - 1] - times[high - 2]
            out.long_gap[series] = out.cadence[series]
        if samples > 2 and tick - times[high - 1] > out.cadence[series]:
            latest = times[max(high - 1 - _LATEST_GAPS, low) : high]
            gaps = (latest[1:] - latest[:-1]).astype(np.float64)
            out.long_gap[series] = quantile(gaps, len(gaps), _LONG_GAP_QUANTILE)


def survey(mesh: Mesh, tick: int, fresh_from: int, history: Array) -> Survey:
    """Survey the samples before the tick. `history` says how far back each channel is read."""
    fields = np.zeros((len(Survey._fields), len(mesh.offsets) - 1), np.int64)
    _survey(mesh.offsets, mesh.times, mesh.values, tick - history, tick, fresh_from, Survey(*fields))
    return Survey(*fields.reshape(len(Survey._fields), -1, len(CHANNELS)))


def skip_reason(status: int, samples: int) -> str | None:
    """Say why a series that has samples is not scored, or return None if its status is no such reason."""
    if status == SeriesStatus.TOO_SHORT:
        return f"too short: has {samples} of the {NEEDED_SAMPLES} points it needs"
    if status == SeriesStatus.CONSTANT:
        return "constant"
    return None


def metrics_only(table: Array) -> Array:
    """Return those columns of a table of links x channels that are metrics."""
    return table[:, : len(METRICS)]
