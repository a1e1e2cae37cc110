"""The list of events on an incident's page: what ticks made of it, its marks, and the incidents that it took in."""

from collections.abc import Iterator
from dataclasses import dataclass

from ....conf.times import iso
from ....pipeline.records import wording
from ....pipeline.records.encoding import Json
from ....pipeline.records.incident import Incident
from ....pipeline.records.mark_fields import as_acknowledgement, as_judgement
from ....pipeline.records.mark_record import MarkKind
from ....pipeline.records.vocabulary import Status
from ....pipeline.store.history import PastVersion
from ....pipeline.store.store import Store
from ....pipeline.tuning import EASED

_SEVERITY_NOISE = 2  # A severity that moves no more than this is no event, even across the edge of a band.


@dataclass(frozen=True, kw_only=True)
class Event:
    time: int
    what: str
    text: str
    id: str | None = None  # This is the other incident, if two were merged.
    at: str | None = None  # The pages can be shown at this time, if a tick made the event.


def history_of(store: Store, incident: Incident) -> list[Event]:
    """Return the events, oldest first."""
    events = [*_events_of_ticks(_whole_versions(store, incident)), *_events_of_marks(store, incident)]
    for part in store.incidents.merged_into(incident.id):
        events.append(Event(time=part.updated_at, what="Took in", text=part.summary, id=part.id))
    return sorted(events, key=lambda event: event.time)


def _whole_versions(store: Store, incident: Incident) -> list[PastVersion]:
    """Return the incident's versions from its opening to the present, each with every field.

    The first two releases kept no versions, and a lost state takes them along. The record stands in for what is gone.
    """
    latest = incident.to_json()
    opening = latest | {"status": Status.OPEN, "closed_reason": None, "merged_into": None, "summary": ""}
    versions = [PastVersion(stored.time, opening | stored.fields) for stored in store.history.of(incident.id)]
    if not versions or versions[0].time > incident.detected_at:
        versions.insert(0, PastVersion(incident.detected_at, opening))
    if versions[-1].fields["status"] != latest["status"]:
        versions.append(PastVersion(incident.updated_at, latest))
    return versions


def _events_of_ticks(versions: list[PastVersion]) -> Iterator[Event]:
    told = None
    for time, fields in versions:
        change = _change(fields, told)
        if not change:
            continue
        told = fields
        text = "" if change.startswith("Closed") else fields["summary"]
        yield Event(time=time, what=change, text=text, id=fields["merged_into"], at=iso(time))


def _change(version: Json, told: Json | None) -> str | None:
    """Name what has happened since the last version that the list tells of, or return None if nothing much has."""
    if version["merged_into"]:
        return "Merged"
    if version["status"] != Status.OPEN:
        return f"Closed ({version['closed_reason'].replace('_', ' ')})"
    if told is None:
        return "Opened"
    if told["status"] != Status.OPEN:
        return "Came back"

    rise = version["severity"] - told["severity"]
    is_other_band = wording.severity_band(version["severity"]) != wording.severity_band(told["severity"])
    if abs(rise) >= EASED or (is_other_band and abs(rise) > _SEVERITY_NOISE):
        return "Worsened" if rise > 0 else "Eased"
    blames_another = any(version[name][:1] != told[name][:1] for name in ("suspects", "suspect_hops"))
    if blames_another or version["cause"] != told["cause"]:
        return "Restated"
    return None


def _events_of_marks(store: Store, incident: Incident) -> Iterator[Event]:
    """Yield every mark that the incident was ever given, also those of its earlier spells."""
    for mark in store.marks.of(incident.id):
        what = mark.kind.capitalize()
        given = as_judgement(mark) if mark.kind == MarkKind.JUDGED else as_acknowledgement(mark)
        yield Event(time=mark.at, what=what, text=wording.mark(what, given))
