"""What a tick showed: the condition of every series, and what each incident said."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..models.changes.runs import MIN_REFERENT
from ..models.compiled import Array
from .evidence import conditions
from .measurements.mesh import METRICS, Link
from .measurements.selection import matches
from .records.findings import Incident, Interval, Json
from .records.wording import MAJOR
from .tick import TickResult
from .tuning import OVERDUE, SPARSE

UNTESTED, WELL, UNKNOWN, UNWELL, BAD = range(5)  # the last is unwell with a major severity
MUTED = 8  # added to any of them
_SAID = "status closed_reason severity peak_severity summary kind cause suspects suspect_hops place link_count"
_VERSION = (*_SAID.split(), "metrics", "hop_owners", "merged_into", "recurrences", "start", "spell_start")


class Snapshot(NamedTuple):
    tick: int
    links: Sequence[Link]
    states: Array  # uint8, links x metrics
    versions: list[tuple[str, Json]]  # an incident's id, and what it now says


def _mark_unwell(states: Array, troubles: Iterable[tuple[int, Interval]]) -> None:
    for link, interval in troubles:
        series = link, METRICS.index(interval.metric)
        states[series] = max(states[series], BAD if interval.severity >= MAJOR else UNWELL)


def _numbered(intervals: Iterable[Interval], links: Sequence[Link]) -> list[tuple[int, Interval]]:
    numbers = {link.key: number for number, link in enumerate(links)}
    return [(numbers[x.link_key], x) for x in intervals if x.link_key in numbers and x.direction == "worse"]


def _states(result: TickResult) -> Array:
    """A bad test that nothing has proved is not shown: one in ten is a stray."""
    series, tick, settings = result.series, result.tick, result.settings
    overdue = tick - series["last_seen"] > np.maximum(OVERDUE * series["long_gap"], settings.windows.subject)
    young = series["samples"] < np.where(series["cadence"] > SPARSE, 2, MIN_REFERENT)  # it has no baseline yet
    states = np.where(series["samples"] > 0, np.where(overdue | young, UNKNOWN, WELL), UNTESTED).astype(np.uint8)
    recorded = [(each, each.interval) for each in result.conditions if each.interval and each.link >= 0]
    for each in (each for each, _ in recorded if each.state == conditions.UNKNOWN):
        states[each.link, METRICS.index(each.metric)] = UNKNOWN
    _mark_unwell(states, ((each.link, interval) for each, interval in recorded if each.state == conditions.UNWELL))
    _mark_unwell(states, _numbered(result.muted, result.links) if result.muted else ())
    for mute in (each for each in settings.mutes if (each.start or 0) < tick <= (each.end or tick)):
        covered = np.outer([matches(mute, x) for x in result.links], [mute.metric in (None, x) for x in METRICS])
        states[covered.astype(bool) & (states != UNTESTED)] |= MUTED
    return states


def _says_the_same(incident: Incident, before: Incident | None) -> bool:
    return before is not None and all(getattr(incident, name) == getattr(before, name) for name in _VERSION)


def snapshot_of(result: TickResult) -> Snapshot:
    changed = (x.to_json() for x in result.incidents if not _says_the_same(x, result.earlier_incidents.get(x.id)))
    versions = [(each["id"], {name: each[name] for name in (*_VERSION, "end")}) for each in changed]
    return Snapshot(result.tick, result.links, _states(result), versions)


def states_from_records(links: Sequence[Link], intervals: Iterable[Interval], ticks: Sequence[int]) -> Array:
    """For ticks whose snapshots are lost, or that an earlier release ran. Records know only of trouble."""
    states, troubles = np.zeros((len(ticks), len(links), len(METRICS)), np.uint8), _numbered(intervals, links)
    for tick, own in zip(ticks, states, strict=True):
        _mark_unwell(own, ((n, x) for n, x in troubles if x.start < tick and (x.is_open or tick <= x.end)))
    return states
