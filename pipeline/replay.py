"""Running every tick over measurements that are already in memory."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from ..conf import Settings
from ..conf.times import DAY
from ..models.compiled import Array
from .causes.daily import DailyPatterns
from .causes.hours import hours_of
from .evidence.opinions import Detail
from .evidence.survey import NEEDED_SAMPLES, SeriesStatus, skip_reason
from .evidence.tally import Tally
from .measurements.directory import Directory
from .measurements.mesh import METRICS, Link, LinkKey, Mesh, Span
from .measurements.selection import select_links
from .measurements.ticks import ticks_between
from .memo import memo_of
from .places.checks import PlaceCheck
from .records import wording
from .records.copying import replace
from .records.incident import Incident
from .records.interval import Interval
from .records.problems import Problem
from .records.state import State
from .sources.directory.copies import Copies
from .standing.levels import midnight
from .store.memos import TickMemo
from .tick import ALL_EXTRAS, Extra, TickResult, run_ticks

Progress = Callable[[int, int], None]  # It is given the ticks that are done, and the ticks in all.
_BLOCK = DAY  # The ticks of so long a time are run from one reading of the mesh. Results do not depend on it.
_NO_VALUES = "no values"
_NOT_TESTED = "not tested in this period"


class Skipped(NamedTuple):
    """A series that was never scored, or with no metric a link that has no values at all."""

    link: Link
    metric: str | None
    reason: str


@dataclass
class Replay:
    """What a run of ticks found, with the last version of every record."""

    intervals: list[Interval] = field(default_factory=list)
    incidents: list[Incident] = field(default_factory=list)
    merged: list[Incident] = field(default_factory=list)  # These turned out to be parts of other incidents.
    history: list[Incident] = field(default_factory=list)  # If asked for, it has each version that says something new.
    memos: list[TickMemo] = field(default_factory=list)  # If asked for, it has one for each tick.
    skipped: list[Skipped] = field(default_factory=list)
    # Stored results list only some skipped series. So many more were skipped, or with None an unknown number.
    unlisted_skipped: int | None = 0
    details: dict[str, Detail] = field(default_factory=dict)
    tally: Tally = field(default_factory=Tally)
    ticks: list[int] = field(default_factory=list)
    link_count: int = 0
    fault_count: int = 0  # There are so many incidents, or would be if they had been described.
    checks: Sequence[PlaceCheck] = ()  # The last tick made these at the watched place.
    problems: list[Problem] | None = None  # These are the standing problems, where an audit has run.
    experiment_id: str | None = None  # The records' MLflow runs are in this experiment.

    @property
    def unmuted(self) -> list[Interval]:
        return [interval for interval in self.intervals if not interval.muted]

    def skipped_lines(self, most: int | None = None) -> list[str]:
        """Return a line for each skipped series, constant ones last. Those beyond `most` are counted in one line."""
        ordered = sorted(self.skipped, key=lambda skipped: skipped.reason == "constant")
        shown = ordered
        if most is not None and len(ordered) > most + 1:
            shown = ordered[:most]
        lines = [f"skipped {link.name} {metric or 'entirely'}: {reason}" for link, metric, reason in shown]
        # A reason may give its figures after a colon.
        rest = Counter(skipped.reason.partition(":")[0] for skipped in ordered[len(shown) :])
        if rest:
            reasons = wording.listed([f"{count:,} {reason}" for reason, count in rest.items()])
            lines.append(f"skipped {rest.total():,} more series ({reasons}); --skipped lists them all")
        return lines


def _why_never_scored(highest_status: int, most_samples: int) -> str:
    """Say why no tick scored a series that has samples. One that had enough, and varied, was idle all along."""
    was_long_enough = most_samples >= NEEDED_SAMPLES
    if was_long_enough and highest_status != SeriesStatus.CONSTANT:
        return _NOT_TESTED
    return skip_reason(highest_status, most_samples) or _NOT_TESTED


class _Coverage:
    """Remembers which series were never scored, and why."""

    def __init__(self) -> None:
        self._links: dict[LinkKey, Link] = {}
        # Each link has three rows of a column for each metric: ever scored, most samples, and highest status.
        self._best: dict[LinkKey, Array] = {}
        # The latest runs have all had the same links. This is their table, and `_best` holds views of it.
        self._latest_links: Sequence[Link] | None = None
        self._latest_best = np.empty(0)

    def note(self, results: list[TickResult]) -> None:
        """Take in the ticks of one run, which all have the same links."""
        status = np.stack([result.series["status"] for result in results])
        samples = np.stack([result.series["samples"] for result in results])
        best_by_link = np.stack(
            [(status == SeriesStatus.SCORED).any(axis=0), samples.max(axis=0), status.max(axis=0)], axis=1
        )
        links = results[0].links
        if links == self._latest_links:
            np.maximum(self._latest_best, best_by_link, out=self._latest_best)
            return
        for link, best in zip(links, best_by_link, strict=True):
            np.maximum(self._best.get(link.key, best), best, out=best)
            self._links[link.key] = link
            self._best[link.key] = best
        self._latest_links = links
        self._latest_best = best_by_link

    def skipped(self) -> Iterator[Skipped]:
        """Yield the links without values, and the series that had some but were never scored."""
        for key, (was_scored, samples, status) in self._best.items():
            if not samples.any():
                yield Skipped(self._links[key], None, _NO_VALUES)
            for channel, metric in enumerate(METRICS):
                if was_scored[channel] or status[channel] == SeriesStatus.ABSENT:
                    continue
                yield Skipped(self._links[key], metric, _why_never_scored(status[channel], samples[channel]))


def _ticks_by_day(mesh: Mesh, settings: Settings, start: int | None, end: int | None) -> list[list[int]]:
    """Return the ticks of each day on which something can happen. So one stray date costs days, and not decades."""
    if not len(mesh.times):
        return []
    after = int(mesh.times.min())
    if start is not None:
        after = max(after, start - 1)
    until = int(mesh.times.max()) + settings.windows.tick
    if end is not None:
        until = min(until, end)
    days_with_samples = np.flatnonzero(np.bincount(mesh.times // _BLOCK))
    days_until_all_has_closed = settings.history("throughput") // _BLOCK + 2
    ticks_by_day = []
    for day in np.unique(days_with_samples[:, None] + np.arange(days_until_all_has_closed)).tolist():
        if ticks := ticks_between(max(day * _BLOCK, after), min((day + 1) * _BLOCK, until), settings):
            ticks_by_day.append(list(ticks))
    return ticks_by_day


def _says_something_new(incident: Incident, before: Incident | None) -> bool:
    """Say whether this version differs from the one before in more than having lasted longer."""
    return before is None or incident != replace(before, end=incident.end, updated_at=incident.updated_at)


class _Collector:
    """Gathers the results of ticks into a `Replay`."""

    def __init__(self, most_details: int, keeps_history: bool, keeps_memos: bool) -> None:
        self._most_details = most_details
        self._keeps_history = keeps_history
        self._keeps_memos = keeps_memos
        self._intervals: dict[str, Interval] = {}
        self._incidents: dict[str, Incident] = {}
        self._is_merged_by_fault: dict[str, bool] = {}
        self._coverage = _Coverage()
        self._outcome = Replay()

    def add_day(self, results: list[TickResult]) -> None:
        """Take in the ticks of one day. Only the data behind the worst intervals so far is kept."""
        outcome = self._outcome
        for result in results:
            self._add_tick(result)
        worst = sorted(outcome.details, key=lambda id: (-self._intervals[id].severity, id))[: self._most_details]
        outcome.details = {id: outcome.details[id] for id in worst}
        outcome.link_count = len(results[0].links)
        outcome.checks = results[-1].checks
        self._coverage.note(results)

    def _add_tick(self, result: TickResult) -> None:
        outcome = self._outcome
        self._intervals.update((interval.id, interval) for interval in result.intervals)
        for id, fault in result.faults.items():
            self._is_merged_by_fault[id] = bool(fault.merged_into)
        for incident in result.incidents:
            if self._keeps_history and _says_something_new(incident, self._incidents.get(incident.id)):
                outcome.history.append(incident)
            self._incidents[incident.id] = incident
        if self._keeps_memos:
            outcome.memos.append(memo_of(result))
        outcome.details |= result.details
        outcome.tally.merge(result.tally)
        outcome.ticks.append(result.tick)

    def finished(self) -> Replay:
        """Return the outcome, with its records in the order in which they were detected."""
        outcome = self._outcome
        outcome.intervals = sorted(
            self._intervals.values(), key=lambda interval: (interval.detected_at, interval.link_key, interval.id)
        )
        unmerged = [incident for incident in self._incidents.values() if not incident.merged_into]
        outcome.incidents = sorted(unmerged, key=lambda incident: (incident.detected_at, incident.id))
        outcome.merged = [incident for incident in self._incidents.values() if incident.merged_into]
        outcome.fault_count = list(self._is_merged_by_fault.values()).count(False)
        outcome.skipped = list(self._coverage.skipped())
        return outcome


def _daily_patterns(mesh: Mesh, settings: Settings, directory: Directory) -> DailyPatterns:
    """Return what gives each day's ticks the patterns of the selected links, as that day's audit would."""
    no_time = Span(start=0, throughput_start=0, end=0)
    links = select_links(mesh.links, directory.applied_to(settings, mesh.links, no_time))
    return DailyPatterns(partial(hours_of, mesh, links), directory, first_measured=int(mesh.times.min()))


def replay(
    mesh: Mesh,
    settings: Settings,
    start: int | None = None,
    end: int | None = None,
    progress: Progress | None = None,
    details: int = 0,
    history: bool = False,
    watched: str | None = None,
    memos: bool = False,
    directory: Directory | None = None,
    extras: Extra = ALL_EXTRAS,
) -> Replay:
    """Run the ticks from `start` to `end`, a day at a time. Measurements before `start` serve as history.

    The worst `details` intervals keep their data. The site or host `watched` is always tested on the last day.
    """
    ticks_by_day = _ticks_by_day(mesh, settings, start, end)
    directory = directory or Copies(settings).directory(strict=True)
    if not ticks_by_day:
        return Replay(skipped=[Skipped(link, None, _NO_VALUES) for link in mesh.links])

    state = State()
    patterns = _daily_patterns(mesh, settings, directory)
    collector = _Collector(details, keeps_history=history, keeps_memos=memos)
    ticks_in_all = sum(map(len, ticks_by_day))
    ticks_done = 0
    for ticks in ticks_by_day:
        is_last_day = ticks is ticks_by_day[-1]
        if Extra.DESCRIPTIONS in extras:  # Only an incident's cause and words need the patterns.
            directory = directory.knowing(patterns.at(midnight(ticks[0] - 1)))
        results = run_ticks(
            mesh,
            ticks,
            state,
            settings,
            details=details,
            watched=watched if is_last_day else None,
            directory=directory,
            extras=extras,
        )
        collector.add_day(list(results))
        ticks_done += len(ticks)
        if progress:
            progress(ticks_done, ticks_in_all)
    return collector.finished()
