"""The default verdict: a change that matters and is news, which the detectors confirm."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ...models.changes import loss, runs, shift, spikes
from ...models.changes.steps import size_of
from ...models.compiled import Array
from ...models.numeric import range_quantile
from ..measurements.mesh import DELAY, LOSS, METRICS
from ..records.copying import replace
from ..records.encoding import rounded
from ..records.interval import Interval
from ..records.scores import DetectorScore
from ..records.vocabulary import ClosedReason, Direction, ScoredOn, Sign
from ..tuning import STILL_MOVING, TESTED_SUBJECTS
from . import intervals
from .chunk import Chunk, SeriesNumber, seed_of
from .opinions import Opinion
from .readings import scale_of
from .rules import shift_rule
from .scorecard import measured, scorecard_of
from .searches import KINDS, Change, find_changes, jitter_rose
from .survey import Survey
from .windows import Request


def _way_to_follow(interval: Interval) -> str:
    if interval.kind == "spread":
        return "spikes" if Sign.SPIKES in interval.evidence else "slow packets"
    return "loss" if (interval.metric, interval.direction) == ("packet_loss", "worse") else "shift"


def _followed(chunk: Chunk, seen: Survey, way: str, going_on: Sequence[tuple[SeriesNumber, Interval]]) -> Array:
    settings, times, values = chunk.settings, chunk.mesh.times, chunk.mesh.values
    rows = [
        (
            *(seen.low[number], seen.high[number], each.start, each.end),
            intervals.hold(each.end - each.start, settings),
            intervals.sign_of(each.metric, each.direction),
            (each.baseline + each.observed) / 2 if each.recovery_level is None else each.recovery_level,
            *(np.nan, -1, False),
        )
        for number, each in going_on
    ]
    changes = np.array(rows, runs.OPEN_CHANGE)
    if way == "loss":
        loss.follow_loss(times, values, chunk.packets_sent, changes)
    elif way == "spikes":
        spikes.follow_spikes(times, values, changes)
    else:
        shift.follow_shifts(
            times, values if way == "shift" else chunk.slow_delay, changes, settings.verdict.persistence
        )
    return changes


def _has_settled(chunk: Chunk, seen: Survey, number: SeriesNumber, interval: Interval) -> bool:
    """Its last third is no worse than the whole of it."""
    latest = chunk.position(seen, *number, interval.end - (interval.end - interval.start) // 3)
    level = range_quantile(chunk.mesh.values, latest, seen.high[number], 0.5)
    worse = size_of(level, interval.observed, scale_of(interval.metric, chunk.settings))
    return not (worse if interval.direction == "worse" else -worse) >= STILL_MOVING or interval.metric == "packet_loss"


def follow(chunk: Chunk, seen: Survey, tick: int) -> None:
    """Extend or close each open interval, against the baseline that it opened with."""
    by_way = defaultdict(list)
    for number in sorted(chunk.troubled):
        for each in chunk.intervals[number].values():
            if each.is_open:
                by_way[_way_to_follow(each)].append((number, each))
    for way, going_on in by_way.items():
        followed = _followed(chunk, seen, way, going_on)[["end", "level", "shape", "over"]].tolist()
        for (number, interval), (end, level, shape, over) in zip(going_on, followed, strict=True):
            kind = KINDS[shape] if shape >= 0 and interval.kind != "standing" else interval.kind
            updated = intervals.extended(interval, tick, end, level, kind)
            reason = ClosedReason.RECOVERED if over else chunk.expiry(seen, number, updated, tick)
            if reason == "new_normal" and intervals.is_harmful(updated):
                updated, reason = intervals.standing(updated, tick), chunk.silence(seen, number, tick)
            elif reason == "new_normal" and not _has_settled(chunk, seen, number, updated):
                reason = None
            chunk.record(number, intervals.closed(updated, tick, reason) if reason else updated)


def _request(chunk: Chunk, seen: Survey, change: Change) -> Request:
    """A step is first tested on its first samples, with the same draws at every tick."""
    windows, series = chunk.settings.windows, (change.link, change.channel)
    low, onset, high = (chunk.position(seen, *series, time) for time in (change.since, change.onset, change.last + 1))
    subject = onset
    if change.shape == runs.Shape.GRADUAL:
        hour = chunk.position(seen, *series, change.last + 1 - windows.subject)
        subject = max(onset, min(hour, high - windows.subject_samples))
    elif change.shape == runs.Shape.SHIFT and change.channel != LOSS and not chunk.is_patient:
        hours = chunk.position(seen, *series, change.onset + TESTED_SUBJECTS * windows.subject)
        high = min(high, max(hours, onset + TESTED_SUBJECTS * windows.subject_samples))
    seed = seed_of(chunk.series_key(*series), change.onset)
    return Request(*series, low, onset, subject, high, change.excluded, seed, change.smallest)


def is_confirmed(chunk: Chunk, change: Change, direction: str, opinions: Sequence[Opinion]) -> bool:
    """Loss has passed a test of its own, on packets, which is one vote. Only classifiers can see a spread."""
    votes, failures = sum(each.flagged for each in opinions), sum(each.failed for each in opinions)
    # A detector that raised an error must not hide a plain fault.
    needed = (
        chunk.settings.verdict.votes if not failures else min(chunk.settings.verdict.votes, len(opinions) - failures)
    )
    if (change.channel, direction) == (LOSS, "worse"):
        return change.kind != "shift" or votes + 1 >= needed
    by_classifier = any(each.flagged and each.model.reads == "table" for each in opinions)
    return votes >= needed and (change.kind != "spread" or by_classifier or not needed)


def opinions_of(chunk: Chunk, seen: Survey, changes: Sequence[Change], direction: str) -> list[list[Opinion]]:
    """A change that is turned down is asked about again at each tick: all of it, against the samples just before it.

    Chance is shared among all the ticks that can find its onset.
    """
    requests, windows = [_request(chunk, seen, each) for each in changes], chunk.settings.windows
    answers = chunk.ask(seen, requests) if changes else []
    again = {
        number: request._replace(
            low=max(request.low, request.change - windows.referent_samples),
            high=chunk.position(seen, change.link, change.channel, change.last + 1),
        )
        for number, (change, request) in enumerate(zip(changes, requests, strict=True))
        if change.shape == runs.Shape.SHIFT and not is_confirmed(chunk, change, direction, answers[number])
    }
    later = chunk.ask(seen, [*again.values()], tries=max(runs.LOOKBACK // windows.tick, 2)) if again else []
    for number, opinions in zip(again, later, strict=True):
        if is_confirmed(chunk, changes[number], direction, opinions):
            answers[number] = opinions
    return answers


def _round_trip(chunk: Chunk, seen: Survey, link: int) -> float | None:
    low, high = seen.low[link, DELAY], seen.high[link, DELAY]
    return intervals.round_trip(
        range_quantile(chunk.mesh.values, max(low, high - 100), high, 0.5), chunk.mesh.links[link].test
    )


def _signs(chunk: Chunk, seen: Survey, change: Change, rule: runs.Rule) -> list[Sign]:
    if change.shape == runs.Shape.SPIKES:
        return [Sign.JITTER, Sign.SPIKES]
    if change.channel == DELAY and rule.sign > 0 and jitter_rose(chunk, seen, change):
        return [Sign.JITTER]
    return []


def search(chunk: Chunk, seen: Survey, tick: int, detected_at: int, links: Array | None = None) -> None:
    """Open intervals for changes that reach into the hour before `tick`, on all links or on the marked ones."""
    tally = chunk.verdicts.tally
    for direction in sorted(map(Direction, set(chunk.settings.verdict.directions)), reverse=True):
        with tally.timing("change"):
            changes = find_changes(chunk, seen, tick, direction, links)
        tally.counts["changes"] += len(changes)
        for change, opinions in zip(changes, opinions_of(chunk, seen, changes, direction), strict=True):
            number = change.link, change.channel
            known = any(
                (x.start, x.direction) == (change.onset, direction) for x in chunk.intervals.get(number, {}).values()
            )
            if known or not is_confirmed(chunk, change, direction, opinions):
                continue
            rule = shift_rule(METRICS[change.channel], direction, tick, chunk.settings)
            link = chunk.mesh.links[change.link]
            is_more_loss = change.channel == LOSS and rule.sign > 0
            interval = intervals.opened(
                chunk.series_key(*number),
                direction,
                detected_at,
                kind=change.kind,
                start=change.onset,
                end=change.last,
                baseline=change.baseline,
                observed=change.level,
                recovery_level=rounded(change.recovery),
                test=link.test,
                src_site=link.src_site,
                dest_site=link.dest_site,
                round_trip=_round_trip(chunk, seen, change.link) if is_more_loss else None,
                evidence=_signs(chunk, seen, change, rule),
            )
            interval = scorecard_of(opinions, ScoredOn.LINK).applied_to(interval)
            if is_more_loss:
                packets = DetectorScore("packets", measured(change.surprise or np.nan), measured(rule.surprise), True)
                interval = replace(interval, detectors=[*interval.detectors, packets])
            chunk.record_new(number, interval, opinions)
