"""The papers' verdict: an interval lasts as long as detectors flag the latest hour."""

from collections.abc import Sequence

import numpy as np

from ...models.compiled import Array
from ..measurements.mesh import CHANNELS
from ..records.interval import Interval
from ..records.series import SeriesName
from ..records.vocabulary import ClosedReason, Direction, ScoredOn
from . import intervals
from .chunk import Chunk
from .opinions import Opinion
from .scorecard import scorecard_of
from .survey import CONSTANT, Survey

_SHARE_OF_A_METRIC = 1 / 3


def levels(referent: Array, subject: Array) -> tuple[float, float]:
    """Medians; or means where those are equal, as with loss that is mostly zero."""
    before, after = float(np.nanmedian(referent)), float(np.nanmedian(subject))
    return (before, after) if before != after else (float(np.nanmean(referent)), float(np.nanmean(subject)))


def direction_of(metric: str, baseline: float, observed: float) -> Direction:
    return Direction.WORSE if intervals.sign_of(metric, "worse") * (observed - baseline) > 0 else Direction.BETTER


def carry_on(
    current: Interval | None, series: SeriesName, tick: int, level: tuple[float, float] | None, end: int
) -> Interval | None:
    """The open interval after this tick: extended by a flag in its direction (`level`), otherwise closed."""
    if current is None:
        return None
    if level and direction_of(series[3], current.baseline, level[1]) == current.direction:
        return intervals.extended(current, tick, end, level[1])
    return intervals.closed(current, tick, ClosedReason.RECOVERED)


def _about(metric: str, opinions: Sequence[Opinion]) -> list[Opinion]:
    """A table holds several metrics: its flag counts for those that the classifier leaned on."""

    def leaned_on(opinion: Opinion) -> bool:
        shares = opinion.importances()
        own = sum(share for feature, share in shares.items() if feature.startswith(metric))
        return own >= _SHARE_OF_A_METRIC * sum(shares.values())

    return [each._replace(flagged=leaned_on(each)) if each.flagged else each for each in opinions]


def search(chunk: Chunk, seen: Survey, tick: int, detected_at: int, links: Array | None = None) -> None:
    """Score the hour before `tick`. With `links`, only open intervals, and only on the marked links."""
    verdict, mesh = chunk.settings.verdict, chunk.mesh
    with chunk.verdicts.tally.timing("windows"):
        requests = [each for each in chunk.latest_subjects(seen, tick) if links is None or links[each.link]]
    for request, answer in zip(requests, chunk.ask(seen, requests, one_table_per_link=True), strict=True):
        number, series = (request.link, request.channel), chunk.series_key(request.link, request.channel)
        opinions, known = _about(CHANNELS[request.channel], answer), list(chunk.intervals.get(number, {}).values())
        level, end = None, int(mesh.times[request.high - 1])
        if sum(opinion.flagged for opinion in opinions) >= max(verdict.votes, 1):
            flagger = next(opinion for opinion in opinions if opinion.flagged)
            table = flagger.windows.values[flagger.windows.rows(flagger.row)]
            referent = table[: flagger.windows.referent_rows[flagger.row], flagger.features.index(series[3])]
            if np.isfinite(referent).any():
                level = levels(referent, mesh.values[request.subject : request.high])
        current = next((each for each in known if each.is_open), None)
        if links is None and (current := carry_on(current, series, tick, level, end)):
            chunk.record(number, current)
        covered = max((each.end for each in known), default=0)
        if level is None or (current and current.is_open) or covered >= end:
            continue
        if (direction := direction_of(series[3], *level)) in verdict.directions:
            start = mesh.times[max(request.subject, chunk.position(seen, *number, covered + 1))]
            interval = intervals.opened(
                series,
                direction,
                detected_at,
                start=int(start),
                end=end,
                baseline=level[0],
                observed=level[1],
                test=mesh.links[request.link].test,
                src_site=mesh.links[request.link].src_site,
                dest_site=mesh.links[request.link].dest_site,
            )
            interval = scorecard_of(opinions, ScoredOn.LINK).applied_to(interval)
            chunk.record_new(number, interval, opinions)


def follow(chunk: Chunk, seen: Survey, tick: int) -> None:
    """Flags extend and close intervals during the search; this closes those that no flag will reach."""
    for number, known in chunk.intervals.items():
        for interval in [each for each in known.values() if each.is_open]:
            if (
                reason := ClosedReason.NEW_NORMAL
                if seen.status[number] == CONSTANT
                else chunk.expiry(seen, number, interval, tick)
            ):
                chunk.record(number, intervals.closed(interval, tick, reason))
