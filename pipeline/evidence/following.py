"""Extending or closing the open intervals of the default verdict, each against the baseline that it opened with."""

from collections import defaultdict
from collections.abc import Sequence
from enum import Enum, auto

import numpy as np

from ...conf import Settings
from ...models.changes import loss, runs, shift, spikes
from ...models.changes.steps import size_of
from ...models.compiled import Array
from ...models.numeric import range_quantile
from ..records.interval import Interval
from ..records.vocabulary import ClosedReason, Direction, IntervalKind, Sign
from ..tuning import STILL_MOVING
from . import intervals
from .chunk import Chunk, SeriesNumber
from .readings import scale_of
from .searches import KINDS
from .survey import Survey

_SAME_SHAPE = -1  # A kernel leaves this in place unless the change now has another shape.


class _Followed(Enum):
    """What is watched to see whether an interval goes on."""

    LEVEL = auto()
    LOST_PACKETS = auto()
    SLOW_PACKETS = auto()
    SPIKES = auto()


def _what_to_follow(interval: Interval) -> _Followed:
    if interval.kind == IntervalKind.SPREAD:
        return _Followed.SPIKES if Sign.SPIKES in interval.evidence else _Followed.SLOW_PACKETS
    if interval.metric == "packet_loss" and interval.direction == Direction.WORSE:
        return _Followed.LOST_PACKETS
    return _Followed.LEVEL


def _recovery_level(interval: Interval) -> float:
    """Return the level at which it is over. One that the papers' rules opened has none, and gets its halfway level."""
    if interval.recovery_level is None:
        return (interval.baseline + interval.observed) / 2
    return interval.recovery_level


def _open_changes(going_on: Sequence[tuple[SeriesNumber, Interval]], seen: Survey, settings: Settings) -> Array:
    """Lay the intervals out as the kernels read them, with a `runs.OPEN_CHANGE` for each."""
    rows = []
    for series, interval in going_on:
        hold = intervals.hold(interval.end - interval.start, settings)
        sign = intervals.sign_of(interval.metric, interval.direction)
        recovery = _recovery_level(interval)
        rows.append((seen.low[series], seen.high[series], interval.start, interval.end, hold, sign, recovery))
    changes = np.zeros(len(rows), runs.OPEN_CHANGE)
    changes[["low", "high", "start", "end", "hold", "sign", "recovery"]] = rows
    changes["level"] = np.nan
    changes["shape"] = _SAME_SHAPE
    return changes


def _bring_up_to_date(changes: Array, followed: _Followed, chunk: Chunk) -> None:
    """Let the right kernel fill in each change's end, level and shape, and whether it is over."""
    mesh = chunk.mesh
    persistence = chunk.settings.verdict.persistence
    match followed:
        case _Followed.LEVEL:
            shift.follow_shifts(mesh.times, mesh.values, changes, persistence)
        case _Followed.SLOW_PACKETS:
            shift.follow_shifts(mesh.times, chunk.slow_delay, changes, persistence)
        case _Followed.LOST_PACKETS:
            loss.follow_loss(mesh.times, mesh.values, chunk.packets_sent, changes)
        case _Followed.SPIKES:
            spikes.follow_spikes(mesh.times, mesh.values, changes)


def _is_still_moving(chunk: Chunk, seen: Survey, series: SeriesNumber, interval: Interval) -> bool:
    """Say whether the last third of a delay or a throughput lies plainly beyond the level of the whole interval."""
    if interval.metric == "packet_loss":
        return False
    last_third_from = chunk.position(seen, *series, interval.end - (interval.end - interval.start) // 3)
    level = range_quantile(chunk.mesh.values, last_third_from, seen.high[series], 0.5)
    worse_by = size_of(level, interval.observed, scale_of(interval.metric, chunk.settings))
    further_by = worse_by if interval.direction == Direction.WORSE else -worse_by
    return further_by >= STILL_MOVING


def _after_expiry(chunk: Chunk, seen: Survey, series: SeriesNumber, interval: Interval, tick: int) -> Interval:
    """Close an interval that has not recovered, if it has become the new normal or its data is gone.

    Harmful trouble never becomes normal: it is called standing instead. A level that is still moving is not normal yet,
    and neither is one that is no longer measured.
    """
    reason = chunk.expiry(seen, series, interval, tick)
    if reason is None:
        return interval
    if reason == ClosedReason.NEW_NORMAL:
        is_harmful = intervals.is_harmful(interval)
        if is_harmful:
            interval = intervals.standing(interval, tick)
        if chunk.is_gone(seen, series, tick):
            return intervals.closed(interval, tick, ClosedReason.NO_DATA)
        if is_harmful or chunk.is_silent(seen, series, tick) or _is_still_moving(chunk, seen, series, interval):
            return interval
    return intervals.closed(interval, tick, reason)


def _has_news(chunk: Chunk, seen: Survey, series: SeriesNumber, interval: Interval) -> bool:
    """Say whether its series' history or its own end has moved since it was last followed, and note where they are.

    The kernels do not read the clock. If neither has moved, they would again find it no longer, and not over.
    """
    present = (seen.low.item(series), seen.high.item(series), interval.end)
    has_moved = chunk.last_followed.get(interval.id) != present
    chunk.last_followed[interval.id] = present
    return has_moved


def follow(chunk: Chunk, seen: Survey, tick: int) -> None:
    """Extend or close each open interval of the chunk."""
    by_what_is_followed = defaultdict(list)
    for series in sorted(chunk.troubled):
        for interval in chunk.intervals_of(series):
            if not interval.is_open:
                continue
            if _has_news(chunk, seen, series, interval):
                by_what_is_followed[_what_to_follow(interval)].append((series, interval))
            else:  # Only time has passed.
                chunk.record(series, _after_expiry(chunk, seen, series, interval, tick))

    for followed, going_on in by_what_is_followed.items():
        changes = _open_changes(going_on, seen, chunk.settings)
        _bring_up_to_date(changes, followed, chunk)
        answers = changes[["end", "level", "shape", "over"]].tolist()
        for (series, interval), (end, level, shape, is_over) in zip(going_on, answers, strict=True):
            keeps_its_kind = shape == _SAME_SHAPE or interval.kind == IntervalKind.STANDING
            longer = intervals.extended(interval, tick, end, level, interval.kind if keeps_its_kind else KINDS[shape])
            if is_over:
                chunk.record(series, intervals.closed(longer, tick, ClosedReason.RECOVERED))
            else:
                chunk.record(series, _after_expiry(chunk, seen, series, longer, tick))
