"""The papers' verdict: an interval lasts for as long as the detectors flag the latest hour."""

from collections.abc import Sequence

import numpy as np

from ...models.compiled import Array
from ..measurements.mesh import DELAY, JITTER, METRICS
from ..records.interval import Interval
from ..records.vocabulary import ClosedReason, Direction, IntervalKind, Metric
from . import intervals
from .chunk import Chunk
from .flagged_levels import FlaggedChange, Sides, change_of_delay, shift_of
from .opinions import Opinion
from .survey import SeriesStatus, Survey
from .windows import Request

_SHARE_OF_A_METRIC = 1 / 3  # A flag on a table counts for a metric whose features have this share of the importances.


def direction_of(metric: Metric, baseline: float, observed: float) -> Direction:
    """Say whether the observed level is worse than the baseline. An equal one counts as better."""
    is_worse = intervals.sign_of(metric, Direction.WORSE) * (observed - baseline) > 0
    return Direction.WORSE if is_worse else Direction.BETTER


def _leaned_on(metric: Metric, opinion: Opinion) -> bool:
    """Say whether enough of the opinion's importances lie on this metric. One without importances leans on all."""
    shares = opinion.importances()
    of_metric = sum(share for feature, share in shares.items() if feature.startswith(metric))
    return of_metric >= _SHARE_OF_A_METRIC * sum(shares.values())


def about(metric: Metric, opinions: Sequence[Opinion]) -> list[Opinion]:
    """Keep only the flags that are about this metric. A table holds several, and a classifier flags it as a whole."""
    return [opinion._replace(flagged=opinion.flagged and _leaned_on(metric, opinion)) for opinion in opinions]


def _jitter_at(chunk: Chunk, link: int, times: Array) -> Array:
    """Return the latest deviation that the link had reported at each of the times, or NaN before its first."""
    reported_at, deviations = chunk.mesh.series(link, JITTER)
    return np.append(np.nan, deviations)[reported_at.searchsorted(times, side="right")]


def _flagged_change(chunk: Chunk, request: Request, opinions: Sequence[Opinion]) -> FlaggedChange | None:
    """Return the change in a window that has enough flags, from the referent that the first flagging detector saw."""
    flagging = [opinion for opinion in opinions if opinion.flagged]
    if len(flagging) < max(chunk.settings.verdict.votes, 1):
        return None
    first = flagging[0]
    first_row = first.windows.offsets[first.row]
    in_referent = slice(first_row, first_row + first.referent_rows)
    in_subject = slice(request.subject, request.high)
    referent = first.windows.values[in_referent, first.features.index(METRICS[request.channel])]
    if not np.isfinite(referent).any():
        return None

    samples = Sides(referent, chunk.mesh.values[in_subject])
    if request.channel != DELAY:
        return shift_of(samples)
    jitter_before = _jitter_at(chunk, request.link, first.windows.times[in_referent])
    jitter_during = _jitter_at(chunk, request.link, chunk.mesh.times[in_subject])
    return change_of_delay(samples, Sides(jitter_before, jitter_during))


def _level_now(current: Interval, change: FlaggedChange) -> float | None:
    """Return this hour's level as an open interval measures it, or None if the hour's change is another trouble."""
    if change.kind == current.kind:
        return change.levels.level
    if current.kind == IntervalKind.SPREAD:
        return None
    is_opposite_spread = (
        change.kind == IntervalKind.SPREAD and direction_of("delay", *change.levels) != current.direction
    )
    return None if is_opposite_spread else change.of_samples.level


def _carried_on(current: Interval, change: FlaggedChange | None, tick: int, end: int) -> Interval:
    """Extend an open interval if this hour is flagged in its direction, and else close it."""
    level = _level_now(current, change) if change else None
    if level is not None and direction_of(current.metric, current.baseline, level) == current.direction:
        return intervals.extended(current, tick, end, level)
    return intervals.closed(current, tick, ClosedReason.RECOVERED)


def _open(
    chunk: Chunk,
    seen: Survey,
    request: Request,
    change: FlaggedChange,
    opinions: Sequence[Opinion],
    tick: int,
    detected_at: int,
) -> None:
    """Open an interval for the part of a flagged subject that no interval covers, if its direction is wanted."""
    series = request.link, request.channel
    end = int(chunk.mesh.times[request.high - 1])
    covered_until = max((interval.end for interval in chunk.intervals_of(series)), default=0)
    levels = change.levels
    direction = direction_of(METRICS[request.channel], levels.baseline, levels.level)
    if covered_until >= end or direction not in chunk.settings.verdict.directions:
        return
    first_row = max(request.subject, chunk.position(seen, *series, covered_until + 1))
    link = chunk.mesh.links[request.link]
    interval = intervals.opened(
        chunk.series_name(*series),
        direction,
        detected_at,
        start=int(chunk.mesh.times[first_row]),
        end=end,
        baseline=levels.baseline,
        observed=levels.level,
        kind=change.kind,
        test=link.test,
        src_site=link.src_site,
        dest_site=link.dest_site,
    )
    chunk.record_new(series, chunk.scorecard(opinions, tick).applied_to(interval), opinions)


def search(chunk: Chunk, seen: Survey, tick: int, detected_at: int, links: Array | None = None) -> None:
    """Score the hour before `tick` on every series, and extend, close or open its interval.

    With `links`, this is a second look at a past hour of the marked links. It then only opens intervals.
    """
    with chunk.verdicts.tally.timing("windows"):
        requests = chunk.latest_subjects(seen, tick)
        if links is not None:
            requests = [request for request in requests if links[request.link]]
    for request, answer in zip(requests, chunk.ask(seen, requests, one_table_per_link=True), strict=True):
        series = request.link, request.channel
        opinions = about(METRICS[request.channel], answer)
        change = _flagged_change(chunk, request, opinions)
        current = next((interval for interval in chunk.intervals_of(series) if interval.is_open), None)
        if current and links is None:
            current = _carried_on(current, change, tick, end=int(chunk.mesh.times[request.high - 1]))
            chunk.record(series, current)
        has_open_interval = current is not None and current.is_open
        if change and not has_open_interval:
            _open(chunk, seen, request, change, opinions, tick, detected_at)


def follow(chunk: Chunk, seen: Survey, tick: int) -> None:
    """Close the open intervals that no flag will reach: those that have expired, and those of a constant series."""
    for series in chunk.intervals:
        for interval in chunk.intervals_of(series):
            if not interval.is_open:
                continue
            if seen.status[series] == SeriesStatus.CONSTANT:
                chunk.record(series, intervals.closed(interval, tick, ClosedReason.NEW_NORMAL))
            elif reason := chunk.expiry(seen, series, interval, tick):
                chunk.record(series, intervals.closed(interval, tick, reason))
