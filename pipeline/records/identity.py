"""Recognising one fault in the records of two runs of ticks, such as a backfill and the service.

Two intervals are the same if they are on one series, in one direction, and overlap. Two incidents are the same if they
share such an interval. Those that have no intervals are the same if they have one kind and place, and overlap.
The record that was stored first stays, since operators may have heard of it.
"""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable
from typing import TypeVar

from .copying import replace
from .incident import Incident
from .interval import Interval
from .record import Record
from .vocabulary import IncidentKind, PlaceKind

AnyRecord = TypeVar("AnyRecord", Interval, Incident)


def _overlap(one: Record, other: Record) -> bool:
    return one.start <= other.end and other.start <= one.end


def _subject(record: Interval | Incident) -> Hashable:
    """Return what the record is about. Only records with equal subjects can be the same."""
    if isinstance(record, Interval):
        return record.series, record.direction
    if record.where.kind == PlaceKind.ARCHIVE:
        return record.kind, PlaceKind.ARCHIVE, None
    if record.hops_left:
        return record.kind, record.hops_left[0].hop
    if record.suspects:
        return record.kind, record.suspects[0]
    return record.kind, tuple(record.links[:1])


def _is_known_by_subject(record: Interval | Incident) -> bool:
    """Say whether its subject identifies the record. An incident that has intervals is known by those instead."""
    if isinstance(record, Interval):
        return True
    return record.kind in (IncidentKind.SILENCE, IncidentKind.REROUTE) and not record.merged_into


def counterparts(found: Iterable[AnyRecord], stored: Iterable[AnyRecord]) -> dict[str, AnyRecord]:
    """Map the id of each finding to the stored record of the same fault, where there is one.

    That is the record with the finding's own id. Otherwise it is one that overlaps it, and whose id no finding has.
    """
    findings = {record.id: record for record in found}
    twins: dict[str, AnyRecord] = {}
    others_by_subject: dict[Hashable, list[AnyRecord]] = defaultdict(list)
    for record in stored:
        if record.id in findings:
            twins[record.id] = record
        elif _is_known_by_subject(record):
            others_by_subject[_subject(record)].append(record)
    for finding in findings.values():
        if finding.id in twins:
            continue
        overlapping = [other for other in others_by_subject[_subject(finding)] if _overlap(other, finding)]
        if overlapping:
            twins[finding.id] = overlapping[0]
    return twins


def _stored_incident_ids(
    intervals: list[Interval], incidents: list[Incident], interval_twins: dict[str, Interval], stored: list[Incident]
) -> dict[str, str]:
    """Map the id of each incident that was found to the id that its fault is already stored under."""
    found_ids = {incident.id for incident in incidents}
    stored_ids = {id: twin.id for id, twin in counterparts(incidents, stored).items()}
    for interval in intervals:
        twin = interval_twins.get(interval.id)
        if twin is None or not twin.incident_id or not interval.incident_id:
            continue
        if twin.incident_id not in found_ids:
            stored_ids.setdefault(interval.incident_id, twin.incident_id)
    return stored_ids


def without_doubles(
    found: tuple[list[Interval], list[Incident]],
    stored: tuple[list[Interval], list[Incident]],
    protected: Collection[str],
) -> tuple[list[Interval], list[Incident]]:
    """Return the intervals and incidents to write: those whose fault is not already stored under another id.

    An interval whose incident is dropped moves to the stored incident. The `protected` ids are those that later ticks
    still follow, and they are never written over.
    """
    intervals, incidents = found
    stored_intervals, stored_incidents = stored
    interval_twins = counterparts(intervals, stored_intervals)
    stored_ids = _stored_incident_ids(intervals, incidents, interval_twins, stored_incidents)

    intervals_to_write = []
    for interval in intervals:
        is_double = interval_twins.get(interval.id, interval).id != interval.id
        if is_double or interval.id in protected:
            continue
        incident_id = stored_ids.get(interval.incident_id or "", interval.incident_id)
        intervals_to_write.append(replace(interval, incident_id=incident_id))

    incidents_to_write = []
    for incident in incidents:
        is_double = stored_ids.get(incident.id, incident.id) != incident.id
        if not is_double and incident.id not in protected:
            incidents_to_write.append(incident)
    return intervals_to_write, incidents_to_write
