"""Reading back the marks that a record's fields show. Earlier releases kept their marks nowhere else."""

from collections.abc import Iterable, Sequence

from .incident import Incident
from .mark_record import MarkKind, MarkRecord
from .marks import Acceptance, Acknowledgement, Judgement
from .missed import MissedFault
from .mutes import MuteRecord
from .problems import Problem

UNKNOWN_AUTHOR = ""  # Earlier releases did not note who listed a problem again.


def acknowledgement_mark(incident: Incident, given: Acknowledgement) -> MarkRecord:
    """Return the mark for an acknowledgement of the incident as it is now."""
    return MarkRecord(
        kind=MarkKind.ACKNOWLEDGED,
        subject=incident.id,
        by=given.by,
        at=given.at,
        note=given.note,
        spell=incident.recurrences,
        on_lone_link=incident.is_lone,
        severity=given.severity,
    )


def judgement_mark(id: str, given: Judgement) -> MarkRecord:
    """Return the mark for a judgement of the incident of this id."""
    return MarkRecord(
        kind=MarkKind.JUDGED,
        subject=id,
        by=given.by,
        at=given.at,
        note=given.note,
        verdict=given.verdict,
        cause=given.cause,
        place=given.place,
    )


def acceptance_mark(id: str, given: Acceptance, marked_at: int | None = None) -> MarkRecord:
    """Return the mark for an acceptance of the problem of this id."""
    return MarkRecord(
        kind=MarkKind.ACCEPTED,
        subject=id,
        by=given.by,
        at=given.at,
        note=given.note,
        measured=given.measured,
        marked_at=marked_at,
    )


def marks_on_incident(incident: Incident) -> list[MarkRecord]:
    marks = []
    if acknowledged := incident.acknowledged:
        marks += [acknowledgement_mark(incident, given) for given in (*acknowledged.earlier, acknowledged)]
    if judged := incident.judged:
        marks += [judgement_mark(incident.id, given) for given in (*judged.earlier, judged)]
    return marks


def every_mark(
    stored: Iterable[MarkRecord], incidents: Iterable[Incident], missed: Iterable[MissedFault] = ()
) -> list[MarkRecord]:
    """Return the stored marks, and those that only these records show. Each comes once, and the oldest is first."""
    shown = [mark for incident in incidents for mark in marks_on_incident(incident)]
    shown += [mark_on_missed_fault(fault) for fault in missed]
    by_id = {mark.id: mark for mark in (*shown, *stored)}  # A stored mark says more than its copy, so it wins.
    return sorted(by_id.values(), key=lambda mark: mark.position)


def marks_on_problem(problem: Problem, known: Sequence[MarkRecord] = ()) -> list[MarkRecord]:
    """Return the problem's acceptances, or else the mark that listed it again, unless that one is `known` in full."""
    if accepted := problem.accepted:
        earlier = [acceptance_mark(problem.id, given) for given in accepted.earlier]
        return [*earlier, acceptance_mark(problem.id, accepted, problem.marked_at)]
    if not problem.marked_at or any(mark.marked_at == problem.marked_at for mark in known):
        return []
    at = problem.marked_at
    return [MarkRecord(kind=MarkKind.UNACCEPTED, subject=problem.id, by=UNKNOWN_AUTHOR, at=at, marked_at=at)]


def marks_on_mute(record: MuteRecord) -> list[MarkRecord]:
    mute = record.mute
    marks = [
        MarkRecord(kind=MarkKind.MUTED, subject=record.id, by=record.by, at=record.at, note=mute.reason, mute=mute)
    ]
    if record.lifted:
        marks.append(MarkRecord(kind=MarkKind.UNMUTED, subject=record.id, by=record.lifted.by, at=record.lifted.at))
    return marks


def mark_on_missed_fault(fault: MissedFault) -> MarkRecord:
    return MarkRecord(kind=MarkKind.MISSED, subject=fault.id, by=fault.by, at=fault.at, note=fault.note)
