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
def _long_gap(times: Array, low: int, high: int) -> float:
    """Return the gap that only one in ten of the gaps between `times[low:high]` exceeds."""
    gaps = np.empty(high - low - 1)
    for index in range(len(gaps)):
        gaps[index] = times[low + index + 1] - times[low + index]
    return quantile(gaps, len(gaps), _LONG_GAP_QUANTILE)


@kernel
def _latest_from(low: int, high: int) -> int:
    """Return the first of the rows that all the gaps of a survey are measured on. A cadence needs fewer of them."""
    return max(high - 1 - _LATEST_GAPS, low)


@kernel
def _survey(
    offsets: Array, times: Array, values: Array, starts: Array, tick: int, fresh_from: int, out: Survey
) -> None:
    """Write over `out`, which has an entry for each series. `starts` is where each channel begins.

    `out` comes with zeros, or with a survey of these series at another tick. Gaps depend on a series' latest samples
    alone, so they are kept where those are the same.
    """
    for series in range(len(offsets) - 1):
        if offsets[series] == offsets[series + 1]:  # Most channels of most links are empty.
            out.low[series] = offsets[series]
            out.high[series] = offsets[series]
            out.status[series] = SeriesStatus.ABSENT.value
            continue
        low = first_at(times, offsets[series], offsets[series + 1], starts[series % len(starts)])
        high = first_at(times, low, offsets[series + 1], tick)
        samples = high - low
        latest_from = _latest_from(low, high)
        has_same_latest = high == out.high[series] and latest_from == _latest_from(out.low[series], high)
        if not has_same_latest:
            out.cadence[series] = cadence(times, low, high) if samples > 1 else 0
            out.last_gap[series] = times[high - 1] - times[high - 2] if samples > 1 else 0
            out.long_gap[series] = out.cadence[series]

        is_late = samples > 2 and tick - times[high - 1] > out.cadence[series]
        if not is_late:
            out.long_gap[series] = out.cadence[series]
        elif out.long_gap[series] == out.cadence[series]:  # Any other value was measured on these very samples.
            out.long_gap[series] = _long_gap(times, latest_from, high)

        out.low[series] = low
        out.high[series] = high
        out.first_seen[series] = times[low] if samples else 0
        out.last_seen[series] = times[high - 1] if samples else 0
        out.status[series] = _status(times, values, low, high, fresh_from).value


class Surveyor:
    """Surveys one mesh at any ticks. Gaps are measured again only where the latest samples have changed."""

    def __init__(self, mesh: Mesh, history: Array) -> None:
        """`history` says how far back each channel is read."""
        self._mesh = mesh
        self._history = history
        self._fields = np.zeros((len(Survey._fields), len(mesh.offsets) - 1), np.int64)
        self._latest = Survey(*self._fields)

    def at(self, tick: int, fresh_from: int) -> Survey:
        """Survey the samples before the tick. A series without one since `fresh_from` is idle."""
        mesh = self._mesh
        _survey(mesh.offsets, mesh.times, mesh.values, tick - self._history, tick, fresh_from, self._latest)
        return Survey(*self._fields.reshape(len(Survey._fields), -1, len(CHANNELS)).copy())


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
