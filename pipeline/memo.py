"""What a tick showed: the state of every series, the sites that were blamed, and what changed in each record."""

from collections.abc import Iterable, Sequence
from enum import IntEnum

import numpy as np

from ..conf.settings import Mute
from ..models.changes.runs import MIN_REFERENT
from ..models.compiled import Array
from .evidence.conditions import NO_LINK, Health
from .evidence.overdue import probe_of_metric
from .measurements.mesh import METRICS, Link
from .measurements.mutes import is_in_force
from .measurements.selection import matches
from .records.encoding import Json, field_names
from .records.incident import Incident
from .records.interval import Interval
from .records.marks import MarkField
from .records.vocabulary import Direction, IncidentKind
from .records.wording import MAJOR
from .store.memos import DRIFT, NOTABLE_DRIFT, TickMemo
from .tick import TickResult
from .tuning import OVERDUE, SPARSE


class SeriesState(IntEnum):
    """How a series or a site is shown at a tick. The numbers are stored. Up to `BAD`, a higher one is worse."""

    UNTESTED = 0
    WELL = 1
    UNKNOWN = 2
    UNWELL = 3
    BAD = 4  # It is unwell, with a major severity.
    SILENT = 5  # Its tests have stopped, and an open incident says so.


MUTED = 8  # This bit is added to the state of a series that a mute covers.
_LEAST_SPARSE_SAMPLES = 2  # With fewer, a sparse series has no baseline.

# These fields are in no version. Marks have rows of their own. Scores are large, and no later tick needs them.
_LEFT_OUT: dict[type, set[str]] = {
    Incident: {str(name) for name in MarkField},
    Interval: {"run_id", "model", "detectors", "importances", "roc", "recipe"},
}


def _shown_by_severity(severity: int) -> SeriesState:
    return SeriesState.BAD if severity >= MAJOR else SeriesState.UNWELL


def _mark_unwell(states: Array, link: int, interval: Interval) -> None:
    """Show the interval's series as unwell, unless it is shown as worse already."""
    series = link, METRICS.index(interval.metric)
    states[series] = max(states.item(series), _shown_by_severity(interval.severity))


def _with_link_numbers(intervals: Iterable[Interval], links: Sequence[Link]) -> list[tuple[int, Interval]]:
    """Pair each interval for the worse with its link's position in `links`. Those of other links are left out."""
    numbers = {link.key: number for number, link in enumerate(links)}
    for_the_worse = [interval for interval in intervals if interval.direction == Direction.WORSE]
    return [(numbers[interval.link_key], interval) for interval in for_the_worse if interval.link_key in numbers]


def mark_muted(states: Array, links: Sequence[Link], mute: Mute, tick: int) -> None:
    """Add `MUTED` to the state of each tested series that the mute covers at this tick."""
    if not is_in_force(mute, tick):
        return
    covers_link = np.array([matches(mute, link) for link in links], bool)
    covers_metric = np.array([mute.metric in (None, metric) for metric in METRICS])
    states[np.outer(covers_link, covers_metric) & (states != SeriesState.UNTESTED)] |= MUTED


def _states_without_trouble(series: Array, tick: int, subject: int) -> Array:
    """Show each series as untested, as unknown if it is overdue or too young for a baseline, or else as well."""
    is_overdue = tick - series["last_seen"] > np.maximum(OVERDUE * series["long_gap"], subject)
    is_young = series["samples"] < np.where(series["cadence"] > SPARSE, _LEAST_SPARSE_SAMPLES, MIN_REFERENT)
    if_tested = np.where(is_overdue | is_young, SeriesState.UNKNOWN, SeriesState.WELL)
    return np.where(series["samples"] > 0, if_tested, SeriesState.UNTESTED).astype(np.uint8)


def _silent_series(result: TickResult) -> Array:
    """Mark the series of this tick's silences, and those of open degradations whose tests have stopped."""
    is_silent = np.zeros((len(result.links), len(METRICS)), bool)
    for channel, metric in enumerate(METRICS):
        probe = probe_of_metric(metric)
        is_silent[[test.link for test in result.silent_tests if test.probe == probe], channel] = True
    for condition in result.conditions:
        if condition.is_silent and condition.incident_id in result.open_fault_ids and condition.link != NO_LINK:
            is_silent[condition.link, METRICS.index(condition.metric)] = True
    return is_silent


def _states(result: TickResult) -> Array:
    """Return the state of every series. A bad test that nothing has proved is not shown: one in ten is a stray."""
    states = _states_without_trouble(result.series, result.tick, result.settings.windows.subject)
    unwell = []
    for condition in result.conditions:
        if condition.interval is None or condition.link == NO_LINK:
            continue
        if condition.is_unwell:
            unwell.append((condition.link, condition.interval))
        elif condition.health == Health.UNKNOWN:
            states[condition.link, METRICS.index(condition.metric)] = SeriesState.UNKNOWN
    if result.muted:
        unwell += _with_link_numbers(result.muted, result.links)
    for link, interval in unwell:
        _mark_unwell(states, link, interval)
    # A place is silent long before each of its links is overdue by itself, so those may have been taken for well.
    is_quiet = (states == SeriesState.WELL) | (states == SeriesState.UNKNOWN)
    states[is_quiet & _silent_series(result)] = SeriesState.SILENT
    for mute in result.settings.mutes:
        mark_muted(states, result.links, mute, result.tick)
    return states


def _version(record: Interval | Incident, before: Interval | Incident | None) -> Json | None:
    """Return the fields of a record that have changed, with those that drift. It is None if only those have moved."""
    kind = type(record)
    changed = set(field_names(kind))
    if before:
        values = vars(record)
        earlier_values = vars(before)
        changed = {name for name in changed if values[name] != earlier_values[name]}
    negligible = (DRIFT[kind] - NOTABLE_DRIFT) | _LEFT_OUT[kind]
    if changed <= negligible:
        return None
    kept = (changed | DRIFT[kind]) - _LEFT_OUT[kind]
    return {name: value for name, value in record.to_json().items() if name in kept}


def _versions(result: TickResult) -> list[tuple[str, Json]]:
    """Return the new version of each incident and interval that has one."""
    versions = []
    for incident in result.incidents:
        if version := _version(incident, result.earlier_incidents.get(incident.id)):
            versions.append((incident.id, version))
    for interval in result.intervals:
        if version := _version(interval, result.earlier_intervals.get(interval.id)):
            versions.append((interval.id, version))
    return versions


def _blamed(incidents: Iterable[Incident]) -> dict[str, int]:
    """Return how the first suspect site of each incident is shown, by the worst incident that it has."""
    shown = []
    for incident in incidents:
        is_silent = incident.kind == IncidentKind.SILENCE or incident.silent_since
        state = SeriesState.UNKNOWN if is_silent else _shown_by_severity(incident.severity)
        for site in incident.suspect_sites[:1] or incident.suspects[:1]:
            shown.append((int(state), site))
    return {site: state for state, site in sorted(shown)}


def memo_of(result: TickResult) -> TickMemo:
    return TickMemo(result.tick, result.links, _states(result), _versions(result), _blamed(result.blamed))


def states_from_records(
    links: Sequence[Link], intervals: Iterable[Interval], ticks: Sequence[int], reach: int = 0
) -> Array:
    """Return ticks x links x metrics, for ticks whose memos are lost or that an earlier release ran.

    Records know only of trouble, so every other series is shown as untested. Each tick also shows the trouble
    of the `reach` ms before it.
    """
    states = np.zeros((len(ticks), len(links), len(METRICS)), np.uint8)
    troubles = _with_link_numbers(intervals, links)
    for tick, states_at_tick in zip(ticks, states, strict=True):
        for link, interval in troubles:
            has_ended = interval.end < tick - reach and not interval.is_open
            if interval.start < tick and not has_ended:
                _mark_unwell(states_at_tick, link, interval)
    return states
