"""What a series' earlier intervals mean for its next search: which samples are normal, and where a change may begin."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..records.interval import Interval
from ..records.vocabulary import ClosedReason, Direction, IntervalKind
from .windows import TimeRange

FOREVER = 2**62  # The range of an open interval ends here.


class SearchLimits(NamedTuple):
    """The bounds of one search of one series. Times are in ms."""

    since: int  # Samples before this time belong to an earlier normal.
    not_before: int  # A new change cannot have begun before this time.
    floor: float  # A new change lies on top of an open one that has this recovery level. It is NaN without one.
    excluded: list[TimeRange]  # These times stay out of the referent.


def referent_limits(intervals: Iterable[Interval]) -> tuple[int, list[TimeRange]]:
    """Return when the present normal began, and the times of the other intervals, which stay out of a referent."""
    normal_since = 0
    excluded = []
    for interval in intervals:
        if interval.closed_reason == ClosedReason.NEW_NORMAL:
            normal_since = max(normal_since, interval.start)
        else:
            excluded.append((interval.start, FOREVER if interval.is_open else interval.end))
    return normal_since, excluded


def _after_last_ending(intervals: Iterable[Interval]) -> int:
    """Return the time just after the last of these intervals that recovered or was cut off, or 0."""
    endings = (ClosedReason.RECOVERED, ClosedReason.END_OF_REPLAY)
    return max((interval.end + 1 for interval in intervals if interval.closed_reason in endings), default=0)


def _spreading_since(intervals: Iterable[Interval]) -> int:
    """Return the start of the latest open spread among these intervals, or 0."""
    spreads = [interval for interval in intervals if interval.kind == IntervalKind.SPREAD]
    return max((spread.start for spread in spreads if spread.is_open), default=0)


def search_limits(known: Sequence[Interval], direction: Direction, is_for_spread: bool) -> SearchLimits:
    """Return the limits for a search in one direction, on a series that has the `known` intervals."""
    spreading_since = _spreading_since(known)
    if not is_for_spread:  # Under a spread the median is sound, so its samples are a good referent for a shift.
        known = [interval for interval in known if interval.kind != IntervalKind.SPREAD]
    same_way = [interval for interval in known if interval.direction == direction]
    going_on = [interval for interval in same_way if interval.is_open]

    # The end of a fault is no improvement, so faults stay out of the referents of both directions. The end of an
    # improvement can be a fault, and is judged the same whether or not improvements are reported.
    abnormal = same_way if direction == Direction.WORSE else known
    going_on_ids = {interval.id for interval in going_on}
    since, excluded = referent_limits(interval for interval in abnormal if interval.id not in going_on_ids)
    not_before = _after_last_ending(same_way)

    if not going_on:
        return SearchLimits(max(since, spreading_since), not_before, np.nan, excluded)
    # The search is for a further change, so the latest open one is the normal to compare with.
    latest = max(going_on, key=lambda interval: interval.start)
    floor = latest.baseline if latest.recovery_level is None else latest.recovery_level
    return SearchLimits(max(since, latest.start), max(not_before, latest.start + 1), floor, excluded)
