"""What a tick showed: the condition of every series, the sites that were blamed, and what changed in each record."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..conf.settings import Mute
from ..models.changes.runs import MIN_REFERENT
from ..models.compiled import Array
from .evidence import conditions
from .measurements.mesh import METRICS, Link
from .measurements.mutes import is_in_force
from .measurements.selection import matches
from .records.findings import MARKS, SILENCE, Incident, Interval, Json, Record
from .records.wording import MAJOR
from .tick import TickResult
from .tuning import OVERDUE, SPARSE

UNTESTED, WELL, UNKNOWN, UNWELL, BAD = range(5)  # the last is unwell with a major severity
MUTED = 8  # added to any of them
# Fields that move at nearly every tick. They go with each version, but make none by themselves.
DRIFT = {
    Incident: {"end", "updated_at"},
    Interval: {"end", "updated_at", "observed", "severity", "summary", "tcp_limit"},
}
# Marks have rows of their own. An interval's scores are large, and no later tick needs them.
_LEFT_OUT = {Incident: {*MARKS}, Interval: {"run_id", "model", "detectors", "importances", "roc"}}


class Snapshot(NamedTuple):
    tick: int
    links: Sequence[Link]
    states: Array  # uint8, links x metrics
    versions: list[tuple[str, Json]]  # a record's id, and the fields that have changed
    blamed: Mapping[str, int] = {}  # a site -> what the open list says of it: UNKNOWN, UNWELL or BAD


def _mark_unwell(states: Array, troubles: Iterable[tuple[int, Interval]]) -> None:
    for link, interval in troubles:
        series = link, METRICS.index(interval.metric)
        states[series] = max(states[series], BAD if interval.severity >= MAJOR else UNWELL)


def _numbered(intervals: Iterable[Interval], links: Sequence[Link]) -> list[tuple[int, Interval]]:
    numbers = {link.key: number for number, link in enumerate(links)}
    return [(numbers[x.link_key], x) for x in intervals if x.link_key in numbers and x.direction == "worse"]


def mark_muted(states: Array, links: Sequence[Link], mute: Mute, tick: int) -> None:
    if is_in_force(mute, tick):
        covered = np.outer([matches(mute, link) for link in links], [mute.metric in (None, x) for x in METRICS])
        states[covered.astype(bool) & (states != UNTESTED)] |= MUTED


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
    for mute in settings.mutes:
        mark_muted(states, result.links, mute, tick)
    return states


def _versions(records: Iterable[Record], earlier: Mapping[str, Record | None]) -> Iterator[tuple[str, Json]]:
    for each in records:
        kind = Incident if isinstance(each, Incident) else Interval
        now, before = vars(each), vars(old) if (old := earlier.get(each.id)) else {}
        changed = {name for name in kind.__dataclass_fields__ if name not in before or now[name] != before[name]}
        if changed - DRIFT[kind] - _LEFT_OUT[kind]:
            kept = (changed | DRIFT[kind]) - _LEFT_OUT[kind]
            yield each.id, {name: value for name, value in each.to_json().items() if name in kept}


def _blamed(incidents: Iterable[Incident]) -> dict[str, int]:
    states = (
        (x, UNKNOWN if x.kind == SILENCE or x.silent_since else UNWELL + (x.severity >= MAJOR)) for x in incidents
    )
    named = [(state, site) for each, state in states for site in each.suspect_sites[:1] or each.suspects[:1]]
    return {site: state for state, site in sorted(named)}


def snapshot_of(result: TickResult) -> Snapshot:
    versions = [
        *_versions(result.incidents, result.earlier_incidents),
        *_versions(result.intervals, result.earlier_intervals),
    ]
    return Snapshot(result.tick, result.links, _states(result), versions, _blamed(result.blamed))


def states_from_records(links: Sequence[Link], intervals: Iterable[Interval], ticks: Sequence[int]) -> Array:
    """For ticks whose snapshots are lost, or that an earlier release ran. Records know only of trouble."""
    states, troubles = np.zeros((len(ticks), len(links), len(METRICS)), np.uint8), _numbered(intervals, links)
    for tick, own in zip(ticks, states, strict=True):
        _mark_unwell(own, ((n, x) for n, x in troubles if x.start < tick and (x.is_open or tick <= x.end)))
    return states
