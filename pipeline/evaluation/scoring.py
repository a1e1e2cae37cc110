"""Scores alarms by the events that they catch and how soon, and incidents by the suspect and cause that they name."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from statistics import median
from typing import NamedTuple

import numpy as np

from ...conf.times import DAY, HOUR, MINUTE
from ..measurements.mesh import DELAY, LOSS, THROUGHPUT, Mesh
from ..records.incident import Incident
from ..records.interval import Interval
from ..records.vocabulary import Direction, Word
from ..replay import Replay
from ..sources.simulation.events import Event

FEWEST_LINK_DAYS = 1e-9  # A rate is divided by at least this, so that it exists for a mesh of under a day.
_DAYS_TO_LEARN = 1  # A link can raise no alarm at first.
_EARLY = 15 * MINUTE  # An alarm may come this long before its event, since a label can be a little late.
_LATE = 2 * HOUR  # An alarm may always come this long after its event began, however short that was.
_NEXT_TICK = HOUR
_ONSET_ERROR = 2 * HOUR  # An incident may begin this long before its fault.

_HostPair = tuple[str | None, str | None]  # This is a source and a destination. A host view lacks one of them.


class Score(NamedTuple):
    """How well some alarms match the true events."""

    events: int  # So many had to be caught.
    caught: int
    false_alarms: int
    link_days: float
    median_minutes_to_alarm: float | None
    first_alarms: Mapping[int, int] = {}  # This is when each event was caught, by the event's number.

    @property
    def recall(self) -> float:
        return self.caught / max(self.events, 1)

    @property
    def false_alarms_per_link_day(self) -> float:
        return self.false_alarms / max(self.link_days, FEWEST_LINK_DAYS)


def in_time(event: Event, alarm: int) -> bool:
    """Say whether an alarm at this time is for the event: from just before it, until the tick after its end."""
    latest = max(event.start + _LATE, event.end + _NEXT_TICK)
    return event.start - _EARLY <= alarm <= latest


def link_days(mesh: Mesh) -> float:
    """Return the days on which each link could have raised an alarm, summed over the links."""
    total = 0.0
    for link in range(len(mesh.links)):
        times_by_metric = []
        for channel in (DELAY, LOSS, THROUGHPUT):
            times, _ = mesh.series(link, channel)
            times_by_metric.append(times)
        all_times = np.concatenate(times_by_metric)
        if len(all_times):
            days_measured = float(np.ptp(all_times)) / DAY
            total += max(days_measured - _DAYS_TO_LEARN, 0)
    return total


def _event_numbers_by_hosts(events: Sequence[Event]) -> dict[_HostPair, list[int]]:
    """File each event under its link, and under the two host views that stand for that link among others."""
    numbers: dict[_HostPair, list[int]] = defaultdict(list)
    for number, event in enumerate(events):
        numbers[event.src, event.dest].append(number)
        numbers[event.src, None].append(number)
        numbers[None, event.dest].append(number)
    return numbers


def score_alarms(intervals: Iterable[Interval], events: Sequence[Event], days: float) -> Score:
    """Score the intervals that are for the worse and not muted. `days` is the mesh's number of link-days.

    An alarm is false if no event on its link is near in time. It catches such an event only if the metric fits too.
    """
    numbers_by_hosts = _event_numbers_by_hosts(events)
    first_alarms: dict[int, int] = {}
    false_alarms = 0
    for interval in intervals:
        if interval.direction != Direction.WORSE or interval.muted:
            continue
        alarm = interval.detected_at
        on_its_link = numbers_by_hosts.get((interval.src, interval.dest), [])
        near_in_time = [number for number in on_its_link if in_time(events[number], alarm)]
        if not near_in_time:
            false_alarms += 1
        for number in near_in_time:
            event = events[number]
            if event.required and event.metric in (None, interval.metric):
                first_alarms[number] = min(first_alarms.get(number, alarm), alarm)

    minutes_to_alarm = [max(alarm - events[number].start, 0) / MINUTE for number, alarm in first_alarms.items()]
    return Score(
        events=sum(event.required for event in events),
        caught=len(first_alarms),
        false_alarms=false_alarms,
        link_days=days,
        median_minutes_to_alarm=median(minutes_to_alarm) if minutes_to_alarm else None,
        first_alarms=first_alarms,
    )


class IncidentCount(Word):
    """What `score_incidents` counts."""

    FAULTS = "faults"  # These are the true faults that have a suspect.
    INCIDENTS = "incidents"
    RIGHT_SUSPECT = "right_suspect"  # These incidents name their fault's suspect first.
    RIGHT_CAUSE = "right_cause"
    RIGHT_IN_BOTH = "right_in_both"
    WRONG_BLAMES = "wrong_blames"  # These incidents name a suspect that was not at fault then.
    FAULTS_FOUND = "faults_found"  # These faults have an incident.
    FAULTS_BLAMED = "faults_blamed"  # Exactly one incident names the suspect of these faults first.


class _Fit(NamedTuple):
    """How well an incident fits a true fault. The better fit compares as greater."""

    names_its_suspect: bool
    shared_links: int
    fault: int  # This is the fault's number.


def _best_fit(incident: Incident, faults: Iterable[Event], links_by_fault: Mapping[int, set[_HostPair]]) -> _Fit | None:
    """Return the incident's best fit to a fault that was under way, or None if none shares its suspect or a link."""
    first_suspect = incident.blamed[0] if incident.blamed else None
    links = {(link.src, link.dest) for link in incident.links}
    fits = []
    for event in faults:
        if event.start - _ONSET_ERROR <= incident.start <= event.end:
            shared_links = len(links & links_by_fault[event.fault])
            fit = _Fit(names_its_suspect=event.suspect == first_suspect, shared_links=shared_links, fault=event.fault)
            if fit.names_its_suspect or fit.shared_links:
                fits.append(fit)
    return max(fits, default=None)


def score_incidents(outcome: Replay, events: Sequence[Event]) -> Counter[str]:
    """Match each incident to a true fault, and return a count for each `IncidentCount`."""
    faults = {event.fault: event for event in events if event.suspect}  # One event stands for each fault.
    links_by_fault: dict[int, set[_HostPair]] = defaultdict(set)
    for event in events:
        links_by_fault[event.fault].add((event.src, event.dest))

    counts: Counter[str] = Counter({IncidentCount.FAULTS: len(faults), IncidentCount.INCIDENTS: len(outcome.incidents)})
    times_named: Counter[int] = Counter()  # Each fault that is found has an entry, even if it is 0.
    for incident in outcome.incidents:
        fit = _best_fit(incident, faults.values(), links_by_fault)
        is_right_suspect = fit is not None and fit.names_its_suspect
        if fit is not None:
            is_right_cause = incident.cause == faults[fit.fault].kind
            times_named[fit.fault] += is_right_suspect
            counts[IncidentCount.RIGHT_SUSPECT] += is_right_suspect
            counts[IncidentCount.RIGHT_CAUSE] += is_right_cause
            counts[IncidentCount.RIGHT_IN_BOTH] += is_right_suspect and is_right_cause
        counts[IncidentCount.WRONG_BLAMES] += bool(incident.blamed) and not is_right_suspect
    counts[IncidentCount.FAULTS_FOUND] = len(times_named)
    counts[IncidentCount.FAULTS_BLAMED] = sum(count == 1 for count in times_named.values())
    return counts
