"""A chunk of links with their recent intervals: what both verdicts work on."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...conf import Settings
from ...models import Detector
from ...models.changes.runs import MIN_REFERENT
from ...models.compiled import Array
from ..measurements.mesh import CHANNELS, DELAY, JITTER, LOSS, METRICS, THROUGHPUT, Mesh, digest
from ..records.interval import Interval
from ..records.series import SeriesName
from ..records.vocabulary import ClosedReason
from ..tuning import OVERDUE
from . import side_series
from .opinions import Detail, Opinion, among, detail_of, opinions_on
from .survey import ABSENT, SCORED, Survey, survey
from .tally import Tally
from .windows import Request, TimeRange, link_windows

LINKS_PER_CHUNK = 320
FOREVER = 2**62
SeriesNumber = tuple[int, int]  # link number and channel


@dataclass
class Verdicts:
    """The intervals that one tick opened or changed, with the data behind the worst of them."""

    changed: dict[str, Interval] = field(default_factory=dict)
    details: dict[str, Detail] = field(default_factory=dict)
    tally: Tally = field(default_factory=Tally)

    def merge(self, other: "Verdicts") -> None:
        self.changed |= other.changed
        self.details |= other.details
        self.tally.merge(other.tally)

    def keep_worst_details(self, count: int) -> None:
        worst = sorted(self.details, key=lambda id: (-self.changed[id].severity, id))[:count]
        self.details = {id: self.details[id] for id in worst}


class Shortfall(NamedTuple):
    """Where a search's best candidate for a change fell short."""

    check: int  # one of those in models.changes.runs
    value: float
    needed: float
    channel: int
    spread: bool


def seed_of(series: SeriesName, tick: int) -> int:
    return int(digest(*series, tick)[:16], 16)


def referent_limits(intervals: Iterable[Interval]) -> tuple[int, list[TimeRange]]:
    """When today's normal began, and the ranges that stay out of a referent."""
    normal_since, excluded = 0, []
    for interval in intervals:
        if interval.closed_reason == "new_normal":
            normal_since = max(normal_since, interval.start)
        else:
            excluded.append((interval.start, FOREVER if interval.is_open else interval.end))
    return normal_since, excluded


class Chunk:
    def __init__(self, mesh: Mesh, intervals: Iterable[Interval], settings: Settings, details: bool) -> None:
        self.mesh, self.settings, self._keep_details = mesh, settings, details
        self.history = np.array([settings.history(name) for name in CHANNELS])
        self._detectors = {name: settings.detector(name) for name in settings.detectors}
        self.intervals: dict[SeriesNumber, dict[str, Interval]] = {}
        for interval in sorted(intervals, key=lambda each: (each.start, each.id)):
            number = mesh.numbers[interval.link_key], METRICS.index(interval.metric)
            self.intervals.setdefault(number, {})[interval.id] = interval
        self.derived: dict[SeriesNumber, dict[Any, Any]] = defaultdict(
            dict
        )  # from the intervals; dropped when it changes
        self.troubled = {number for number, known in self.intervals.items() if any(x.is_open for x in known.values())}
        self.verdicts = Verdicts()
        self.shortfalls: list[Shortfall] | None = None  # collected only for `explain`
        self.is_patient = any(each.is_slow for each in self._detectors.values())

    @cached_property
    def slow_delay(self) -> Array:
        return side_series.slow_delay(self.mesh)

    @cached_property
    def packets_sent(self) -> Array:
        return side_series.packets_sent(self.mesh)

    def survey(self, tick: int) -> Survey:
        return survey(self.mesh, tick, tick - self.settings.windows.subject, self.history)

    def forget_before(self, tick: int) -> None:
        oldest_of = (tick - self.history).tolist()
        old = [
            (number, id)
            for number, own in self.intervals.items()
            for id, each in own.items()
            if each.end < oldest_of[number[1]] and not each.is_open
        ]
        for number, id in old:
            del self.intervals[number][id]
            self.derived.pop(number, None)
            if not self.intervals[number]:
                del self.intervals[number]

    def series_key(self, link: int, channel: int) -> SeriesName:
        return (*self.mesh.links[link][:3], METRICS[channel])

    def position(self, seen: Survey, link: int, channel: int, time: int) -> int:
        """Where in the mesh the series' history reaches `time`."""
        low, high = int(seen.low[link, channel]), int(seen.high[link, channel])
        return low + int(self.mesh.times[low:high].searchsorted(time))

    def expiry(self, seen: Survey, number: SeriesNumber, interval: Interval, tick: int) -> ClosedReason | None:
        """Why an interval that has not recovered should close all the same."""
        if tick - interval.start < self.settings.verdict.new_normal:
            return None
        if seen.high[number] - self.position(seen, *number, interval.start) >= MIN_REFERENT:
            return ClosedReason.NEW_NORMAL
        return self.silence(seen, number, tick)

    def silence(self, seen: Survey, number: SeriesNumber, tick: int) -> ClosedReason | None:
        patience = max(self.settings.verdict.new_normal, OVERDUE * seen.cadence[number])
        return ClosedReason.NO_DATA if tick - seen.last_seen[number] >= patience else None

    def record(self, number: SeriesNumber, interval: Interval) -> None:
        if (old := self.intervals.setdefault(number, {}).get(interval.id)) is not interval:
            if not (old and interval.is_open):
                self.derived.pop(number, None)
            self.intervals[number][interval.id] = self.verdicts.changed[interval.id] = interval
            if interval.is_open:
                self.troubled.add(number)
            elif not any(each.is_open for each in self.intervals[number].values()):
                self.troubled.discard(number)

    def record_new(self, number: SeriesNumber, interval: Interval, opinions: Sequence[Opinion]) -> None:
        self.record(number, interval)
        if self._keep_details and opinions:
            self.verdicts.details[interval.id] = detail_of(opinions)

    def latest_subjects(self, seen: Survey, tick: int) -> list[Request]:
        """The last hour of every series that can be scored, against its clean referent."""
        windows, requests = self.settings.windows, []
        for link, channel in np.argwhere(seen.status[:, : len(METRICS)] == SCORED).tolist():
            low, high = int(seen.low[link, channel]), int(seen.high[link, channel])
            subject = min(self.position(seen, link, channel, tick - windows.subject), high - windows.subject_samples)
            change, known = subject, self.intervals.get((link, channel), {}).values()
            normal_since, excluded = referent_limits(known)
            if normal_since:
                low = self.position(seen, link, channel, normal_since)
            for start, end in excluded:
                if end == FOREVER:
                    change = min(change, self.position(seen, link, channel, start))
            if change > low:
                seed = seed_of(self.series_key(link, channel), tick)
                requests.append(Request(link, channel, low, change, subject, high, excluded, seed))
        return requests

    def ask(
        self, seen: Survey, requests: Sequence[Request], one_table_per_link: bool = False, tries: int = 1
    ) -> list[list[Opinion]]:
        """Every detector's opinion on each request. Delay and loss can share one table, which holds both."""
        answers: list[list[Opinion]] = [[] for _ in requests]
        tables: dict[tuple[int, ...], list[int]] = defaultdict(list)
        series: dict[tuple[int, ...], list[int]] = defaultdict(list)
        borrowers, present = [], (seen.status != ABSENT).tolist()
        for index, request in enumerate(requests):
            series[request.channel,].append(index)
            if (
                one_table_per_link
                and index
                and request.channel == LOSS
                and requests[index - 1][:2] == (request.link, DELAY)
            ):
                borrowers.append(index)
            elif request.channel == THROUGHPUT:
                tables[THROUGHPUT,].append(index)
            else:
                tables[tuple(each for each in (DELAY, JITTER, LOSS) if present[request.link][each])].append(index)
        detectors = {name: among(each, tries) if tries > 1 else each for name, each in self._detectors.items()}
        for reads, groups in (("table", tables), ("series", series)):
            self._ask_kind({n: x for n, x in detectors.items() if x.reads == reads}, groups, seen, requests, answers)
            for index in borrowers if reads == "table" else ():
                answers[index] += answers[index - 1]
        return answers

    def _ask_kind(
        self,
        detectors: dict[str, Detector],
        groups: dict[tuple[int, ...], list[int]],
        seen: Survey,
        requests: Sequence[Request],
        answers: list[list[Opinion]],
    ) -> None:
        windows, tally = self.settings.windows, self.verdicts.tally
        on_series = any(each.reads == "series" for each in detectors.values())
        duration = int(self.history[DELAY]) if on_series else windows.referent
        for channels, indices in groups.items() if detectors else ():
            with tally.timing("windows"):
                some = [requests[index] for index in indices]
                cells = np.ix_([request.link for request in some], channels)
                features: Array = np.stack([seen.low[cells], seen.high[cells]], axis=2)
                batch = link_windows(self.mesh, some, features, duration, windows.referent_samples, on_series)
            names = [CHANNELS[channel] for channel in channels]
            for index, opinions in zip(
                indices, opinions_on(batch, names, detectors, tally, self.settings.sensitivity), strict=True
            ):
                answers[index] += opinions
