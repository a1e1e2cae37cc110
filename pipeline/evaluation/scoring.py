"""Events caught, false alarms and time to alarm; and whether incidents name the right suspect and cause."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from statistics import median
from typing import NamedTuple

import numpy as np

from ...conf.times import DAY, HOUR, MINUTE
from ..measurements.mesh import METRICS, Mesh
from ..records.interval import Interval
from ..replay import Replay
from ..sources.simulation.events import Event

_EARLY = 15 * MINUTE  # a label can be a little late
_LATE = 2 * HOUR


class Score(NamedTuple):
    events: int
    caught: int
    false_alarms: int
    link_days: float
    median_minutes_to_alarm: float | None
    first_alarms: Mapping[int, int] = {}  # by the event's number

    @property
    def recall(self) -> float:
        return self.caught / max(self.events, 1)

    @property
    def false_alarms_per_link_day(self) -> float:
        return self.false_alarms / max(self.link_days, 1e-9)


def in_time(event: Event, alarm: int) -> bool:
    """From just before the event until the tick after its end, and for at least two hours."""
    return event.start - _EARLY <= alarm <= max(event.start + _LATE, event.end + HOUR)


def link_days(mesh: Mesh) -> float:
    """Each link's span, less a day to learn it."""
    total = 0.0
    for link in range(len(mesh.links)):
        times = np.concatenate([mesh.series(link, channel)[0] for channel in range(len(METRICS))])
        total += max(float(np.ptp(times)) / DAY - 1, 0) if len(times) else 0
    return total


def score_alarms(intervals: Iterable[Interval], events: Sequence[Event], days: float) -> Score:
    """A host-view interval stands for every link on that side of its host."""
    of_ends: dict[tuple[str | None, str | None], list[int]] = defaultdict(list)
    for number, event in enumerate(events):
        for ends in ((event.src, event.dest), (event.src, None), (None, event.dest)):
            of_ends[ends].append(number)
    first_alarm: dict[int, int] = {}
    false_alarms = 0
    for alarm in (each for each in intervals if each.direction == "worse" and not each.muted):
        near = [number for number in of_ends[alarm.src, alarm.dest] if in_time(events[number], alarm.detected_at)]
        false_alarms += not near
        for number in near:
            if events[number].required and events[number].metric in (None, alarm.metric):
                first_alarm[number] = min(first_alarm.get(number, alarm.detected_at), alarm.detected_at)
    minutes = [max(time - events[number].start, 0) / MINUTE for number, time in first_alarm.items()]
    required = sum(event.required for event in events)
    return Score(required, len(minutes), false_alarms, days, median(minutes) if minutes else None, first_alarm)


def score_incidents(outcome: Replay, events: Sequence[Event]) -> Counter[str]:
    """Counts of incidents, by whether they blame the right place and cause; and of faults, found and rightly blamed.

    A fault is rightly blamed if exactly one incident names its place first.
    """
    faults = {event.fault: event for event in events if event.suspect}
    links: dict[int, set[tuple[str, str]]] = defaultdict(set)
    for event in events:
        links[event.fault].add((event.src, event.dest))
    counts, found, named = Counter(faults=len(faults), incidents=len(outcome.incidents)), set(), Counter[int]()
    for incident in outcome.incidents:
        name, own = next(iter(incident.blamed), None), {(each.src, each.dest) for each in incident.links}
        under_way = (each for each in faults.values() if each.start - _LATE <= incident.start <= each.end)
        fits = [(each.suspect == name, len(own & links[each.fault]), each.fault) for each in under_way]
        right, shared, number = max(fits, default=(False, 0, 0))
        if right or shared:
            found.add(number)
            named[number] += right
            cause = incident.cause == faults[number].kind
            counts.update(right_suspect=right, right_cause=cause, right_in_both=right and cause)
        counts["wrong_blames"] += name is not None and not right
    counts.update(faults_found=len(found), faults_blamed=sum(count == 1 for count in named.values()))
    return counts
