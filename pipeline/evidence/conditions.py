"""The condition of every series at a tick: well, unwell or unknown.

A series is unwell by an open interval, which holds the baseline from before the trouble; or by a step or standing loss
that has no interval yet, and that only a place can prove. Any other series is well, unless it is silent.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...conf import Settings
from ...conf.times import DAY
from ...models.changes.loss import HEAVY
from ...models.changes.runs import LOOKBACK, MIN_REFERENT
from ...models.changes.steps import size_of
from ...models.places.scan import agrees
from ..measurements.mesh import LOSS, METRICS, THROUGHPUT, Link, LinkKey
from ..measurements.mutes import mute_reason
from ..records.findings import DESELECTED, Interval
from ..tuning import ALIKE, MOVED, OVERDUE, PLAINLY_BAD, RECOVERED, SOFT_LOSS, SPARSE, STILL_MOVING, VISIBLE_LOSS
from . import intervals
from .readings import Readings, scale_of
from .recent import RecentIntervals
from .traceroutes import Reroute

WELL, UNWELL, UNKNOWN = "well", "unwell", "unknown"


@dataclass(slots=True, eq=False)
class Condition:
    """One trouble of one series. A series can have a second on top of the first."""

    link: int
    metric: str
    start: int
    end: int  # its latest bad sample
    state: str = UNWELL
    kind: str = "shift"  # as of an interval
    before: int = 0  # its last good sample before `start`
    baseline: float = 0.0
    level: float = 0.0  # at present
    size: float = 0.0  # in units of the smallest change
    rate: float = 1.0  # the chance that any one sample starts such a change on this link
    needs: int = 0  # how long it must last to matter
    news: bool = True  # false for the end of a dip, or a daily cycle
    last_seen: int = 0
    cadence: int = 1
    silent: bool = False
    interval: Interval | None = None
    incident_id: str | None = None
    evidence: frozenset[str] = frozenset()
    reroute: Reroute | None = None  # that began with it

    @property
    def is_sparse(self) -> bool:
        return self.cadence > SPARSE

    @property
    def has_crept(self) -> bool:
        """It came so slowly that it was noticed long after it began."""
        return self.interval is not None and self.interval.detected_at - self.interval.start > LOOKBACK

    @property
    def is_proved(self) -> bool:
        """By the link's own verdict."""
        return self.interval is not None and not self.interval.is_proved_by_place


class _Reading(NamedTuple):
    first_seen: int
    last_seen: int
    cadence: float
    long_gap: float
    level: float
    oldest: float
    hourly: float
    standing: float


class _Step(NamedTuple):
    before: int
    start: int
    end: int
    needs: int
    baseline: float
    level: float
    rate: float
    news: bool


def _differs(one: float, other: float, factor: float) -> bool:
    return one > factor * other or other > factor * one


def unmuted(found: Condition, link: Link, settings: Settings) -> list[Condition]:
    return [] if settings.mutes and mute_reason(settings.mutes, link, found.metric, found.start, found.end) else [found]


class _Assessor:
    def __init__(self, readings: Readings, links: Sequence[Link], recent: RecentIntervals, settings: Settings) -> None:
        self._links, self._recent, self._settings, self._tick = links, recent, settings, recent.tick
        self._series = readings.series[[*_Reading._fields]]
        self._item = self._series.item
        self._scales = {metric: scale_of(metric, settings) for metric in METRICS}
        self._soft = max(SOFT_LOSS / settings.sensitivity, settings.verdict.min_change.packet_loss)
        self._slack = settings.incidents.onset_tolerance // 2

    def reading(self, link: int, metric: str) -> _Reading:
        return _Reading._make(self._item(link, METRICS.index(metric)))

    def _condition(self, link: int, metric: str, now: _Reading, start: int, end: int) -> Condition:
        silent = self._tick - now.last_seen > max(OVERDUE * now.long_gap, self._settings.windows.subject)
        cadence = max(int(now.cadence), 1)
        state, before = UNKNOWN if silent else UNWELL, start - cadence
        return Condition(
            link, metric, start, end, state, before=before, last_seen=now.last_seen, cadence=cadence, silent=silent
        )

    def _set_level(self, condition: Condition, baseline: float, level: float) -> Condition:
        condition.baseline, condition.level = baseline, level
        condition.size = size_of(level, baseline, self._scales[condition.metric])
        return condition

    def _is_bad_now(self, interval: Interval, now: _Reading) -> bool:
        if interval.recovery_level is None:  # under the papers' rules, it is open for as long as it is flagged
            return True
        if interval.metric == "packet_loss":
            stands = interval.kind == "standing" and ALIKE * now.standing >= self._soft
            return stands or now.level > max(ALIKE * interval.baseline, VISIBLE_LOSS)
        scale = self._scales[interval.metric]
        size, latest = (size_of(each, interval.baseline, scale) for each in (interval.observed, now.level))
        return interval.kind != "spread" and (
            latest >= min(max(size / 2, RECOVERED), PLAINLY_BAD) or now.level == 0 == interval.baseline
        )

    def _present_level(self, interval: Interval, now: _Reading) -> float:
        """The interval's own figure, unless the latest samples plainly say otherwise."""
        latest = now.level
        if interval.metric == "packet_loss":
            if now.level <= VISIBLE_LOSS or _differs(now.hourly, now.level, ALIKE):  # slight, in bursts, or changing
                return now.standing if interval.kind == "standing" and 0 < now.standing < HEAVY else interval.observed
            latest = now.hourly
        elif interval.recovery_level is None:
            return interval.observed
        sizes = [abs(each - interval.baseline) for each in (latest, interval.observed)]
        if interval.metric == "throughput":
            sizes = [
                size_of(each, interval.baseline, self._scales["throughput"]) for each in (latest, interval.observed)
            ]
        moved = _differs(sizes[0], sizes[1], MOVED)
        return latest if moved else interval.observed

    def of_interval(self, link: int, interval: Interval, step: _Step | None) -> Condition:
        now, level = self.reading(link, interval.metric), interval.observed
        found = self._condition(link, interval.metric, now, interval.start, interval.end)
        found.kind, found.interval, found.incident_id = interval.kind, interval, interval.incident_id
        found.evidence = frozenset(interval.evidence)
        if step and agrees(step.before, step.start, interval.start, self._slack):
            found.rate, found.needs = step.rate, step.needs
            found.before, found.start = (
                (step.before, step.start) if interval.is_proved_by_place else (found.before, found.start)
            )
        elif step and step.start > interval.start and not self._is_further(step, interval):
            # It was well in between, so this may be another place's doing.
            found.before, found.start, found.rate, found.needs = step.before, step.start, step.rate, step.needs
        patchy = interval.metric == "packet_loss" or interval.kind == "spread"  # good samples prove little
        if interval.detected_at == self._tick and interval.metric != "throughput":
            found.state = UNWELL  # it must be told, even if it is over already
        elif found.silent:
            pass
        elif self._is_bad_now(interval, now):
            found.end, level = max(now.last_seen, found.end), self._present_level(interval, now)
        elif patchy and interval.is_proved_by_place:
            found.state, found.end = (UNWELL, max(step.end, found.end)) if step else (WELL, found.end)
        elif not patchy:
            found.state = WELL
        elif not step:
            lately = now.last_seen - interval.end < max(self._settings.windows.subject, OVERDUE * now.cadence)
            gaps = interval.kind in ("intermittent", "spread") or interval.observed < ALIKE * VISIBLE_LOSS
            found.state = UNWELL if lately and gaps else UNKNOWN
        return self._set_level(found, interval.baseline, level)

    def follow_pooled(self, condition: Condition, interval: Interval) -> Interval:
        """No verdict of its own will extend or close it."""
        settings, tick, reason = self._settings, self._tick, None
        newest = (condition.end - interval.end) / (condition.end - interval.start + condition.cadence)
        level = interval.observed + newest * (condition.level - interval.observed)  # the mean over its whole length
        interval = intervals.extended(interval, tick, condition.end, level)
        hold = max(intervals.hold(interval.end - interval.start, settings), OVERDUE * condition.cadence)
        if condition.silent:
            reason = "no_data" if tick - condition.last_seen >= settings.verdict.new_normal else None
        elif condition.state == WELL:
            reason = "recovered" if condition.last_seen - interval.end >= hold else None
        elif tick - interval.start >= max(settings.verdict.new_normal, MIN_REFERENT * condition.cadence):
            still_falling = size_of(condition.level, level, self._scales[interval.metric]) >= STILL_MOVING
            reason = (
                None if still_falling or intervals.is_harmful(interval) or interval.kind == "standing" else "new_normal"
            )
        return self._recent.put(intervals.closed(interval, tick, reason) if reason else interval)

    def _is_further(self, step: _Step, interval: Interval) -> bool:
        """On top of the interval's trouble."""
        scale = self._scales[interval.metric]
        return step.before >= interval.start and size_of(step.level, interval.observed, scale) >= 1

    def of_step(self, link: int, metric: str, step: _Step) -> list[Condition]:
        found = self._condition(link, metric, self.reading(link, metric), step.start, step.end)
        for each in self._recent.on_series((*self._links[link].key, metric)):
            if (each.is_open or each.end >= step.start) and not self._is_further(step, each):
                if not (found.is_sparse and each.closed_reason == "recovered" and step.end > each.updated_at):
                    return []
                step, found.start = step._replace(before=each.end), step.end  # it was not over after all
        found.before, found.rate, found.needs, found.news = step.before, step.rate, step.needs, step.news
        return unmuted(self._set_level(found, step.baseline, step.level), self._links[link], self._settings)

    def standing(self) -> Iterator[Condition]:
        """Soft loss, and tests that fail, with no onset in sight."""
        lossy, rates = self._series["standing"][:, LOSS] >= self._soft, self._series[:, THROUGHPUT]
        failing = (rates["level"] == 0) & (rates["oldest"] == 0)
        for metric, marked in (("packet_loss", lossy), ("throughput", failing)):
            for link in np.flatnonzero(marked).tolist():
                now, known = self.reading(link, metric), self._recent.on_series((*self._links[link].key, metric))
                start = max(now.first_seen, now.last_seen - DAY, *(each.end + 1 for each in known))
                if start <= now.last_seen and not any(each.is_open for each in known):
                    found = self._condition(link, metric, now, start, now.last_seen)
                    found.kind, found.level, found.size = "standing", now.standing * (metric != "throughput"), RECOVERED
                    yield from unmuted(found, self._links[link], self._settings)


def assess(
    readings: Readings,
    links: Sequence[Link],
    numbers: Mapping[LinkKey, int],
    recent: RecentIntervals,
    settings: Settings,
) -> list[Condition]:
    """The conditions of all series that are not plainly well, oldest interval first. Muted trouble is left out."""
    assessor, found = _Assessor(readings, links, recent, settings), []
    pooling = settings.verdict.require_change and bool(settings.host_view.detectors)
    moves = readings.moves[readings.moves["worse"] & pooling][["link", "channel", *_Step._fields]].tolist()
    steps = {(link, METRICS[channel]): _Step._make(step) for link, channel, *step in moves}
    for interval in recent.current():
        untold = interval.incident_id is None and interval.closed_reason != DESELECTED
        link = numbers.get(interval.link_key)
        if link is None or interval.direction != "worse" or not (interval.is_open or untold):
            continue
        condition = assessor.of_interval(link, interval, steps.get((link, interval.metric)))
        if interval.is_proved_by_place:
            condition.interval = interval = assessor.follow_pooled(condition, interval)
        if not interval.muted and (interval.is_open or untold):
            found.append(condition)
    found += assessor.standing() if pooling else ()
    for (link, metric), step in steps.items():
        found += assessor.of_step(link, metric, step)
    return found
