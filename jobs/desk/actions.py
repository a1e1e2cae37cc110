"""What operators do, by a command or on a page: acknowledge, judge, accept, mute and unmute.

An action only writes to the store. Sending it on to the results index and the channels is left to others.
"""

from collections.abc import Sequence
from typing import NamedTuple

from pydantic import ValidationError

from ...conf import InputError, Settings
from ...conf.settings import Mute
from ...conf.times import DAY, MINUTE, SECOND, iso, now, parse_duration
from ...pipeline.measurements.directory import Directory
from ...pipeline.measurements.mesh import Link, digest
from ...pipeline.measurements.selection import any_site, matches
from ...pipeline.records.copying import replace
from ...pipeline.records.encoding import Json
from ...pipeline.records.incident import Incident
from ...pipeline.records.mark_fields import marked_problem
from ...pipeline.records.mark_record import MarkKind, MarkRecord
from ...pipeline.records.marks import Acceptance, Acknowledgement, Judgement
from ...pipeline.records.missed import MissedFault
from ...pipeline.records.mutes import Lifting, MuteRecord
from ...pipeline.records.problems import Problem
from ...pipeline.records.series import folded
from ...pipeline.records.shown_marks import (
    acceptance_mark,
    acknowledgement_mark,
    judgement_mark,
    mark_on_missed_fault,
    marks_on_mute,
)
from ...pipeline.records.vocabulary import Cause, Ruling
from ...pipeline.sinks.notify import notices
from ...pipeline.store.mark_intake import add_marks
from ...pipeline.store.store import Store
from .names import resolve
from .records import stored_incident, stored_problem

LONGEST_NOTE = 2000
_LONGEST_MUTE = 3660 * DAY
_ID_LENGTH = 8


class NewMute(NamedTuple):
    """What `mute` has done."""

    record: MuteRecord
    link_count: int  # It matches so many of the links that were given.


def _checked_text(text: str) -> str:
    """Refuse text that is too long, and replace what UTF-8 cannot hold."""
    if len(text) > LONGEST_NOTE:
        raise InputError(f"a note or reason may have at most {LONGEST_NOTE:,} characters")
    return text.encode(errors="replace").decode()


def _present_second() -> int:
    return now() // SECOND * SECOND


def _time_of_mark(store: Store, subject: str, kind: MarkKind) -> int:
    """Return the present whole second, or the next that is free. Two marks that are alike would have the same id."""
    taken = {mark.at for mark in store.marks.of(subject) if mark.kind == kind}
    at = _present_second()
    while at in taken:
        at += SECOND
    return at


def _as_latest(store: Store, mark: MarkRecord) -> MarkRecord:
    """Return the mark so that it counts as its subject's latest, even after one that a fast clock has dated."""
    positions = [other.position for other in store.marks.of(mark.subject) if other.kind == mark.kind]
    latest_so_far = max(positions, default=0)
    if mark.position > latest_so_far:
        return mark
    return replace(mark, marked_at=latest_so_far + 1)


def _whole_of(store: Store, incident: Incident) -> Incident:
    """Return the incident that this one has become part of, or else this one."""
    while incident.merged_into and (whole := store.incidents.get(incident.merged_into)):
        incident = whole
    return incident


def whole_incident(store: Store, id: str) -> Incident:
    """Return the incident that a mark for this id goes to."""
    return _whole_of(store, stored_incident(store, id))


def unlifted_mute_called(store: Store, id: str) -> MuteRecord:
    unlifted = {record.id: record for record in store.mutes.all() if not record.lifted}
    return unlifted[resolve(id, list(unlifted), "mute")]


def acknowledge(store: Store, settings: Settings, id: str, by: str, note: str, spell: int | None = None) -> Incident:
    """Acknowledge an incident, or the one that it is part of, and return that with its new mark.

    `spell` is the number of recurrences that the operator was looking at.
    """
    with store.transaction():
        named = stored_incident(store, id)
        if spell is not None and spell != named.recurrences:
            raise InputError("this incident has come back since that page was made; look at it as it is now")
        incident = _whole_of(store, named)
        at = _time_of_mark(store, incident.id, MarkKind.ACKNOWLEDGED)
        given = Acknowledgement(by=_checked_text(by), at=at, note=_checked_text(note), severity=incident.severity)
        add_marks(store, [_as_latest(store, acknowledgement_mark(incident, given))])
        incident = store.incidents.with_marks(incident)
    notices.note_acknowledgement(store, settings, incident, given)
    return incident


def judge(
    store: Store, id: str, verdict: Ruling, by: str, note: str, cause: Cause | None = None, place: str | None = None
) -> Incident:
    """Judge an incident, or the one that it is part of, and return that with its new mark."""
    if verdict == Ruling.FALSE_ALARM and (cause or place):
        raise InputError("a false alarm has no true cause or place; say in the note what it was")
    with store.transaction():
        incident = whole_incident(store, id)
        at = _time_of_mark(store, incident.id, MarkKind.JUDGED)
        given = Judgement(
            by=_checked_text(by), at=at, note=_checked_text(note), verdict=verdict, cause=cause, place=place
        )
        add_marks(store, [_as_latest(store, judgement_mark(incident.id, given))])
        return store.incidents.with_marks(incident)


def note_missed(
    store: Store, *, place: str, peer: str | None, metric: str | None, start: int, end: int, by: str, note: str
) -> MissedFault:
    """Store a fault that no incident told of. It counts once however often it is entered, but each mark stays."""
    identity = {"place": place, "peer": peer, "metric": metric, "start": iso(start), "end": iso(end)}
    fault = MissedFault(
        id=digest(identity)[:_ID_LENGTH],
        place=place,
        peer=peer,
        metric=metric,
        start=start,
        end=end,
        by=_checked_text(by),
        at=_present_second(),
        note=_checked_text(note),
    )
    with store.transaction():
        store.missed.put(fault)
        add_marks(store, [mark_on_missed_fault(fault)])
    return fault


def accept(store: Store, id: str, by: str, note: str, undo: bool) -> Problem:
    """Take a standing problem off the list until it gets worse, or with `undo`, put it back."""
    by = _checked_text(by)
    note = _checked_text(note)
    with store.transaction():
        problem = stored_problem(store, id)
        marked_at = max(now(), (problem.marked_at or 0) + 1)  # The later mark counts, whatever the clock says.
        if undo:
            at = _time_of_mark(store, problem.id, MarkKind.UNACCEPTED)
            mark = MarkRecord(
                kind=MarkKind.UNACCEPTED, subject=problem.id, by=by, at=at, note=note, marked_at=marked_at
            )
        else:
            at = _time_of_mark(store, problem.id, MarkKind.ACCEPTED)
            given = Acceptance(by=by, at=at, note=note, measured=problem.measured)
            mark = acceptance_mark(problem.id, given, marked_at)
        add_marks(store, [mark])
        return marked_problem(problem, store.marks.of(problem.id))


def end_after(length: str, start: int | None = None) -> int:
    """Return the end of a mute that lasts for a length such as "4h", from `start` or from now."""
    duration = parse_duration(length)
    if not MINUTE <= duration <= _LONGEST_MUTE:
        raise InputError("a mute lasts from 1m to 3660d; with no end given, it lasts until it is lifted")
    return (start or now()) + duration


def mute(store: Store, settings: Settings, fields: Json, by: str, links: Sequence[Link]) -> NewMute:
    """Set a mute, from the fields of a `Mute` as an operator gave them. It must match one of the links, if any."""
    wanted = _with_hosts_for_sites(parse_mute(fields), links)
    directory = Directory(labels=store.facts.rc_sites())
    if links and (reason := directory.why_no_match(wanted, links)):
        raise InputError(f"that mute matches no link: {reason}")

    id = digest(wanted, by, now())[:_ID_LENGTH]
    new = MuteRecord(id=id, mute=wanted, by=_checked_text(by), at=_present_second())
    with store.transaction():
        repeated = next((record for record in store.mutes.all() if _is_repeated_by(record, new)), None)
        if not repeated:
            add_marks(store, marks_on_mute(new))
    if not repeated:
        notices.note_mute(store, settings, new)

    widened = directory.widened(wanted)
    return NewMute(repeated or new, link_count=sum(matches(widened, link) for link in links))


def _with_hosts_for_sites(mute: Mute, links: Sequence[Link]) -> Mute:
    """Turn a mute of sites into one of hosts, if each is a host without a site. Such a host is shown as a site."""
    if not mute.site or mute.host:
        return mute
    without_site = {folded(link.src) for link in links if not link.src_site}
    without_site |= {folded(link.dest) for link in links if not link.dest_site}
    sites = {site for link in links for site in (link.src_site, link.dest_site)}
    if any_site(mute.site, *sites) or not all(folded(name) in without_site for name in mute.site):
        return mute
    return mute.model_copy(update={"site": [], "host": mute.site})


def parse_mute(fields: Json) -> Mute:
    """Make a `Mute` of the fields that are not empty, or say what is wrong with them."""
    if not any(fields.get(name) for name in ("site", "host", "src", "dest")):
        raise InputError("say what to mute: a site, a host, a source or a destination")
    given = {name: value for name, value in fields.items() if value}
    given["reason"] = _checked_text(fields["reason"])
    try:
        return Mute(**given)
    except ValidationError as error:
        first = error.errors()[0]
        words = [*map(str, first["loc"]), first["msg"].removeprefix("Value error, ")]
        raise InputError(" ".join(words)) from None


def _is_repeated_by(stored: MuteRecord, new: MuteRecord) -> bool:
    """Say whether the new mute only repeats a stored one, as a double click does. It may then end a moment later."""
    if stored.lifted or stored.by != new.by:
        return False
    ends_together = abs((stored.mute.end or 0) - (new.mute.end or 0)) <= MINUTE
    return ends_together and stored.mute.model_dump(exclude={"end"}) == new.mute.model_dump(exclude={"end"})


def unmute(store: Store, settings: Settings, id: str, by: str) -> MuteRecord:
    """Lift the mute that has this id, or one that starts so, and return its record."""
    with store.transaction():
        record = unlifted_mute_called(store, id)
        record = replace(record, lifted=Lifting(by=_checked_text(by), at=_present_second()))
        add_marks(store, marks_on_mute(record))
    notices.note_mute(store, settings, record)
    return record
