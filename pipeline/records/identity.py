"""What makes two findings the same fault, when different runs of ticks have found them.

Two intervals are the same if they are on one series, in one direction, and overlap. Two incidents are the same if they
share such an interval; or, where they have none, if they have one kind and place, and overlap. The record that was
stored first stays, since operators may have heard of it.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import TypeVar

from .findings import REROUTE, SILENCE, Incident, Interval, Record

AnyRecord = TypeVar("AnyRecord", Interval, Incident)


def _overlap(one: Record, other: Record) -> bool:
    return one.start <= other.end and other.start <= one.end


def _subject(record: Interval | Incident) -> object:
    if isinstance(record, Interval):
        return record.series, record.direction
    names = [each["hop"] for each in record.hops_left[:1]] or record.suspects[:1] or record.links[:1]
    return record.kind, repr(names) if record.where.kind != "archive" else None


def counterparts(found: Iterable[AnyRecord], stored: Iterable[AnyRecord]) -> dict[str, AnyRecord]:
    """For each finding, the stored record of the same fault: under its own id, or under one that no finding has."""
    own, matches = {each.id: each for each in found}, dict[str, AnyRecord]()
    foreign: dict[object, list[AnyRecord]] = defaultdict(list)
    for each in stored:
        if each.id in own:
            matches[each.id] = each
        elif isinstance(each, Interval) or (each.kind in (SILENCE, REROUTE) and not each.merged_into):
            foreign[_subject(each)].append(each)
    for id, each in own.items():
        if id not in matches and (twin := next((x for x in foreign[_subject(each)] if _overlap(x, each)), None)):
            matches[id] = twin
    return matches


def without_doubles(
    found: tuple[list[Interval], list[Incident]],
    stored: tuple[list[Interval], list[Incident]],
    protected: Collection[str],
) -> tuple[list[Interval], list[Incident]]:
    """The findings to write. `protected` records are followed by later ticks, and stay as they are."""
    (intervals, incidents), ids = found, {each.id for each in found[1]}
    of_intervals, of_incidents = counterparts(intervals, stored[0]), counterparts(incidents, stored[1])
    homes = {id: twin.id for id, twin in of_incidents.items()}
    for interval in intervals:
        twin = of_intervals.get(interval.id)
        if twin and twin.incident_id and interval.incident_id and twin.incident_id not in ids:
            homes.setdefault(interval.incident_id, twin.incident_id)
    new_intervals = (x for x in intervals if of_intervals.get(x.id, x).id == x.id and x.id not in protected)
    return (
        [each.but(incident_id=homes.get(each.incident_id or "", each.incident_id)) for each in new_intervals],
        [each for each in incidents if homes.get(each.id, each.id) == each.id and each.id not in protected],
    )
