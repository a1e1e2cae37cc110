"""Giving a condition to every series that is not plainly well.

A series is unwell by an open interval, which holds the baseline from before the trouble. It can also be unwell by a
step or by standing loss that has no interval yet, and that only a place can prove.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...conf import Settings
from ...conf.times import DAY
from ...models.changes.loss import HEAVY
from ...models.changes.runs import MIN_REFERENT
from ...models.changes.steps import size_of
from ...models.places.scan import agrees
from ..measurements.mesh import LOSS, METRICS, THROUGHPUT, Link, LinkKey
from ..records.interval import Interval
from ..records.vocabulary import ClosedReason, Direction, IntervalKind, Metric
from ..shares import differ_by
from ..tuning import ALIKE, MOVED, OVERDUE, PLAINLY_BAD, RECOVERED, SOFT_LOSS, STILL_MOVING, VISIBLE_LOSS
from . import intervals
from .conditions import Condition, Health
from .overdue import Pauses, probe_of_metric, row_of
from .readings import Readings, scale_of
from .recent import RecentIntervals


class _Reading(NamedTuple):
    """What one series reads at this tick. The names are those of `readings.SERIES`."""

    first_seen: int
    last_seen: int
    cadence: float
    long_gap: float  # Nine in ten of its gaps between samples are shorter than this.
    level: float  # This is the level of its latest few samples.
    oldest: float  # This is the level at the start of its history.
    hourly: float  # This is its loss over the last hour.
    standing: float  # This much loss has run through the whole of the last day.


class _Step(NamedTuple):
    """A series' latest step for the worse, proved or not. The names are those of `readings.MOVE`."""

    before: int  # This is its last good sample.
    start: int
    end: int
    needs: int  # It must last this long to matter.
    baseline: float
    level: float
    rate: float  # This is the chance that any one sample starts such a step.
    news: bool


class _Sizes(NamedTuple):
    """By how many smallest changes a series is worse than its interval's baseline."""

    latest: float  # This is by its latest samples,
    recorded: float  # and this by the interval's own level.


class _Assessor:
    """Makes the conditions of one tick."""

    def __init__(
        self, readings: Readings, links: Sequence[Link], recent: RecentIntervals, pauses: Pauses, settings: Settings
    ) -> None:
        self._pauses = pauses
        self._links = links
        self._recent = recent
        self._settings = settings
        self._tick = recent.tick
        self._series = readings.series[list(_Reading._fields)]
        self._scales = {metric: scale_of(metric, settings) for metric in METRICS}
        self._soft_loss = max(SOFT_LOSS / settings.sensitivity, settings.verdict.min_change.packet_loss)
        self._onset_slack = settings.incidents.onset_tolerance // 2

    def _reading(self, link: int, metric: Metric) -> _Reading:
        return _Reading._make(self._series.item(link, METRICS.index(metric)))

    def _size(self, level: float, baseline: float, metric: Metric) -> float:
        """Return by how many smallest changes the level is worse than the baseline."""
        return size_of(level, baseline, self._scales[metric])

    def _is_overdue(self, link: int, metric: Metric, reading: _Reading) -> bool:
        """Say whether the series has missed several tests. A pause that its schedule plans misses none."""
        quiet_for = self._tick - reading.last_seen
        if quiet_for <= OVERDUE * reading.long_gap or quiet_for <= self._settings.windows.subject:
            return False
        if not self._pauses.are_planned:
            return True
        patience = max(OVERDUE * reading.long_gap, self._settings.windows.subject)
        rows = np.array([row_of(link, probe_of_metric(metric))])
        return bool(quiet_for - self._pauses.between(rows, reading.last_seen, self._tick)[0] > patience)

    def _new_condition(self, link: int, metric: Metric, reading: _Reading, start: int, end: int) -> Condition:
        """Start a condition as unwell, or as unknown if the series' tests are overdue."""
        condition = Condition(link, metric, start, end)
        condition.cadence = int(reading.cadence) or 1
        condition.before = start - condition.cadence
        condition.last_seen = reading.last_seen
        if self._is_overdue(link, metric, reading):
            condition.health = Health.UNKNOWN
            condition.is_silent = True
        return condition

    def _is_bad_now(self, interval: Interval, reading: _Reading, sizes: _Sizes) -> bool:
        """Say whether the series' latest samples still show the interval's trouble."""
        if interval.recovery_level is None:  # Under the papers' rules, it is bad for as long as it is open.
            return True
        if interval.metric == "packet_loss":
            still_stands = interval.kind == IntervalKind.STANDING and ALIKE * reading.standing >= self._soft_loss
            return still_stands or reading.level > max(ALIKE * interval.baseline, VISIBLE_LOSS)
        if interval.kind == IntervalKind.SPREAD:  # A spread does not show in the level.
            return False
        if reading.level == 0 and interval.baseline == 0:  # Its tests have always failed, and still do.
            return True
        half_of_the_change = sizes.recorded / 2
        well_below = min(max(half_of_the_change, RECOVERED), PLAINLY_BAD)
        return sizes.latest >= well_below

    def _present_loss(self, interval: Interval, reading: _Reading) -> float:
        """Return the last hour's loss if that is steady and plainly not the interval's, and else a longer mean."""
        is_slight_or_unsteady = reading.level <= VISIBLE_LOSS or differ_by(reading.hourly, reading.level, ALIKE)
        if is_slight_or_unsteady:
            is_soft_and_standing = interval.kind == IntervalKind.STANDING and 0 < reading.standing < HEAVY
            return reading.standing if is_soft_and_standing else interval.observed
        latest_change = abs(reading.hourly - interval.baseline)
        recorded_change = abs(interval.observed - interval.baseline)
        return reading.hourly if differ_by(latest_change, recorded_change, MOVED) else interval.observed

    def _present_level(self, interval: Interval, reading: _Reading, sizes: _Sizes) -> float:
        """Return the interval's own level, unless the latest samples plainly say otherwise."""
        if interval.metric == "packet_loss":
            return self._present_loss(interval, reading)
        if interval.recovery_level is None:  # Under the papers' rules, each tick has set the level already.
            return interval.observed
        if interval.metric == "throughput":
            latest_change, recorded_change = sizes
        else:
            latest_change = abs(reading.level - interval.baseline)
            recorded_change = abs(interval.observed - interval.baseline)
        return reading.level if differ_by(latest_change, recorded_change, MOVED) else interval.observed

    def _is_on_top_of(self, step: _Step, interval: Interval) -> bool:
        """Say whether the step is a further trouble, which began during the interval's and is worse than it."""
        return step.before >= interval.start and self._size(step.level, interval.observed, interval.metric) >= 1

    def _take_onset_from_step(self, condition: Condition, interval: Interval, step: _Step) -> None:
        """Copy what the series' latest step knows of the onset, if that step is the interval's trouble."""
        is_same_onset = agrees(step.before, step.start, interval.start, self._onset_slack)
        is_a_relapse = step.start > interval.start and not self._is_on_top_of(step, interval)
        if not (is_same_onset or is_a_relapse):
            return
        condition.rate = step.rate
        condition.needs = step.needs
        # After a later step the series was well in between, so this may be another place's doing.
        if not is_same_onset or interval.is_proved_by_place:
            condition.before = step.before
            condition.start = step.start

    def _health_between_bad_samples(self, interval: Interval, reading: _Reading, step: _Step | None) -> Health:
        """Judge an open interval whose latest samples are good. Loss and spreads are patchy, so that proves little."""
        is_patchy = interval.metric == "packet_loss" or interval.kind == IntervalKind.SPREAD
        if not is_patchy:
            return Health.WELL
        if step:
            return Health.UNWELL
        if interval.is_proved_by_place:
            return Health.WELL
        lately = max(self._settings.windows.subject, OVERDUE * reading.cadence)
        was_bad_lately = reading.last_seen - interval.end < lately
        comes_and_goes = interval.kind in (IntervalKind.INTERMITTENT, IntervalKind.SPREAD)
        has_gaps = comes_and_goes or interval.observed < ALIKE * VISIBLE_LOSS
        return Health.UNWELL if was_bad_lately and has_gaps else Health.UNKNOWN

    def of_interval(self, link: int, interval: Interval, step: _Step | None) -> Condition:
        """Make the condition of a series that has an interval. `step` is that series' latest step, if it has one."""
        reading = self._reading(link, interval.metric)
        condition = self._new_condition(link, interval.metric, reading, interval.start, interval.end)
        condition.kind = interval.kind
        condition.interval = interval
        condition.incident_id = interval.incident_id
        condition.evidence = frozenset(interval.evidence)
        if step:
            self._take_onset_from_step(condition, interval, step)

        scale = self._scales[interval.metric]
        latest_size = size_of(reading.level, interval.baseline, scale)
        recorded_size = size_of(interval.observed, interval.baseline, scale)
        sizes = _Sizes(latest_size, recorded_size)
        level = interval.observed
        if interval.detected_at == self._tick and interval.metric != "throughput":
            condition.health = Health.UNWELL  # A new finding must be told, even if it is over already.
        elif condition.is_silent:
            condition.health = Health.UNKNOWN
        elif self._is_bad_now(interval, reading, sizes):
            condition.end = max(reading.last_seen, condition.end)
            level = self._present_level(interval, reading, sizes)
        else:
            condition.health = self._health_between_bad_samples(interval, reading, step)
            if step and condition.is_unwell and interval.is_proved_by_place:
                condition.end = max(step.end, condition.end)
        condition.baseline = interval.baseline
        condition.level = level
        condition.size = sizes.recorded if level == interval.observed else size_of(level, interval.baseline, scale)
        return condition

    def _why_pooled_closes(self, interval: Interval, condition: Condition, mean_level: float) -> ClosedReason | None:
        """Say why an interval that only its place has proved should close now, or None if it goes on."""
        new_normal_after = self._settings.verdict.new_normal
        if condition.is_silent:
            return ClosedReason.NO_DATA if self._tick - condition.last_seen >= new_normal_after else None
        if condition.health == Health.WELL:
            hold = max(intervals.hold(interval.end - interval.start, self._settings), OVERDUE * condition.cadence)
            return ClosedReason.RECOVERED if condition.last_seen - interval.end >= hold else None
        if self._tick - interval.start < max(new_normal_after, MIN_REFERENT * condition.cadence):
            return None
        if intervals.is_harmful(interval) or interval.kind == IntervalKind.STANDING:
            return None
        is_still_worsening = self._size(condition.level, mean_level, interval.metric) >= STILL_MOVING
        return None if is_still_worsening else ClosedReason.NEW_NORMAL

    def follow_pooled(self, condition: Condition, interval: Interval) -> Interval:
        """Extend or close an interval that only its place has proved, since no verdict of its own will do that."""
        new_share = (condition.end - interval.end) / (condition.end - interval.start + condition.cadence)
        mean_level = interval.observed + new_share * (condition.level - interval.observed)
        interval = intervals.extended(interval, self._tick, condition.end, mean_level)
        reason = self._why_pooled_closes(interval, condition, mean_level)
        if reason:
            interval = intervals.closed(interval, self._tick, reason)
        return self._recent.put(interval)

    def of_step(self, link: int, metric: Metric, step: _Step) -> Condition | None:
        """Make the condition of a step that has no interval yet. It is None if an interval or a mute covers it."""
        seemed_recovered = False
        for interval in self._recent.on_series((*self._links[link].key, metric)):
            reaches_the_step = interval.is_open or interval.end >= step.start
            if not reaches_the_step or self._is_on_top_of(step, interval):
                continue
            is_bad_again = interval.closed_reason == ClosedReason.RECOVERED and step.end > interval.updated_at
            if not is_bad_again:
                return None
            seemed_recovered = True
            step = step._replace(before=interval.end)

        condition = self._new_condition(link, metric, self._reading(link, metric), step.start, step.end)
        if seemed_recovered:
            if not condition.is_sparse:
                return None
            # A sparse link seemed to have recovered, and its next test was bad. The trouble is dated from that test.
            condition.start = step.end
        condition.before = step.before
        condition.rate = step.rate
        condition.needs = step.needs
        condition.is_news = step.news
        condition.baseline = step.baseline
        condition.level = step.level
        condition.size = size_of(step.level, step.baseline, self._scales[metric])
        return None if condition.is_muted(self._links[link], self._settings) else condition

    def _of_standing(self, link: int, metric: Metric) -> Condition | None:
        """Make the condition of trouble without an onset. It covers the last day, from where earlier intervals end."""
        reading = self._reading(link, metric)
        known = self._recent.on_series((*self._links[link].key, metric))
        start = max(reading.first_seen, reading.last_seen - DAY, *(interval.end + 1 for interval in known))
        if start > reading.last_seen or any(interval.is_open for interval in known):
            return None
        condition = self._new_condition(link, metric, reading, start, reading.last_seen)
        condition.kind = IntervalKind.STANDING
        condition.level = 0.0 if metric == "throughput" else reading.standing
        condition.size = RECOVERED
        return None if condition.is_muted(self._links[link], self._settings) else condition

    def standing(self) -> Iterator[Condition]:
        """Yield the conditions of links that have lost packets all day, or whose throughput tests always fail."""
        rates = self._series[:, THROUGHPUT]
        troubled: dict[Metric, np.ndarray] = {
            "packet_loss": self._series["standing"][:, LOSS] >= self._soft_loss,
            "throughput": (rates["level"] == 0) & (rates["oldest"] == 0),
        }
        for metric, is_troubled in troubled.items():
            for link in np.flatnonzero(is_troubled).tolist():
                if condition := self._of_standing(link, metric):
                    yield condition


def _steps_for_the_worse(readings: Readings) -> dict[tuple[int, Metric], _Step]:
    """Return each series' latest step for the worse, by its link's number and its metric."""
    moves = readings.moves.compress(readings.moves["worse"])
    metrics = [METRICS[channel] for channel in moves["channel"].tolist()]
    series = zip(moves["link"].tolist(), metrics, strict=True)
    steps = map(_Step, *(moves[field].tolist() for field in _Step._fields))
    return dict(zip(series, steps, strict=True))


def _needs_a_condition(interval: Interval) -> bool:
    """Say whether an interval is open, or has closed before any incident told of it."""
    if interval.is_open:
        return True
    return interval.incident_id is None and interval.closed_reason != ClosedReason.DESELECTED


def assess(
    readings: Readings,
    links: Sequence[Link],
    numbers: Mapping[LinkKey, int],
    recent: RecentIntervals,
    pauses: Pauses,
    settings: Settings,
) -> list[Condition]:
    """Return the conditions of all series that are not plainly well. Muted trouble is left out.

    Those with an interval come first, oldest first. The others are made only if places can prove them.
    """
    assessor = _Assessor(readings, links, recent, pauses, settings)
    places_can_prove = settings.verdict.require_change and bool(settings.host_view.detectors)
    steps = _steps_for_the_worse(readings) if places_can_prove else {}

    conditions = []
    for interval in recent.current():
        link = numbers.get(interval.link_key)
        if link is None or interval.direction != Direction.WORSE:
            continue
        if not _needs_a_condition(interval):
            continue
        condition = assessor.of_interval(link, interval, steps.get((link, interval.metric)))
        if interval.is_proved_by_place:
            interval = assessor.follow_pooled(condition, interval)
            condition.interval = interval
            if not _needs_a_condition(interval):
                continue
        if not interval.muted:
            conditions.append(condition)

    if places_can_prove:
        conditions += assessor.standing()
    for (link, metric), step in steps.items():
        if of_step := assessor.of_step(link, metric, step):
            conditions.append(of_step)
    return conditions
