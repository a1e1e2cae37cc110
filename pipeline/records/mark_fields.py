"""Working out the present state of an incident, a standing problem or a mute from its marks.

Each function takes the marks of one subject, oldest first. Those up to some time give the state at that time.
"""

from collections.abc import Sequence
from typing import TypeVar

from .copying import replace
from .incident import Incident
from .mark_record import MarkKind, MarkRecord
from .marks import Acceptance, Acknowledgement, Judgement
from .mutes import Lifting, MuteRecord
from .problems import Problem

FieldMark = TypeVar("FieldMark", Acknowledgement, Judgement, Acceptance)


def as_acknowledgement(mark: MarkRecord) -> Acknowledgement:
    return Acknowledgement(by=mark.by, at=mark.at, note=mark.note, severity=mark.severity or 0)


def as_judgement(mark: MarkRecord) -> Judgement:
    assert mark.verdict is not None
    return Judgement(by=mark.by, at=mark.at, note=mark.note, verdict=mark.verdict, cause=mark.cause, place=mark.place)


def _as_acceptance(mark: MarkRecord) -> Acceptance:
    return Acceptance(by=mark.by, at=mark.at, note=mark.note, measured=mark.measured)


def _in_order(marks: Sequence[MarkRecord]) -> list[MarkRecord]:
    return sorted(marks, key=lambda mark: mark.position)


def _latest_with_earlier(marks: list[FieldMark]) -> FieldMark | None:
    """Return the last of the marks, with the others as its `earlier` ones."""
    if not marks:
        return None
    return replace(marks[-1], earlier=marks[:-1])


def _acknowledges(mark: MarkRecord, incident: Incident) -> bool:
    """Say whether the mark is an acknowledgement that holds for the incident as it is now.

    It is for one spell. One that was given for a lone link says nothing of a place that has taken the link in.
    """
    if mark.kind != MarkKind.ACKNOWLEDGED or mark.spell != incident.recurrences:
        return False
    return incident.is_lone or not mark.on_lone_link


def marked_incident(incident: Incident, marks: Sequence[MarkRecord]) -> Incident:
    """Return the incident with every judgement, and with the acknowledgements that hold for it."""
    marks = _in_order(marks)
    acknowledged = _latest_with_earlier([as_acknowledgement(mark) for mark in marks if _acknowledges(mark, incident)])
    judged = _latest_with_earlier([as_judgement(mark) for mark in marks if mark.kind == MarkKind.JUDGED])
    if acknowledged == incident.acknowledged and judged == incident.judged:
        return incident
    return replace(incident, acknowledged=acknowledged, judged=judged)


def marked_problem(problem: Problem, marks: Sequence[MarkRecord]) -> Problem:
    """Return the problem with the acceptances that have come since it was last listed again."""
    acceptances: list[Acceptance] = []
    marked_at = None
    for mark in _in_order(marks):
        marked_at = mark.position
        if mark.kind == MarkKind.ACCEPTED:
            acceptances.append(_as_acceptance(mark))
        elif mark.kind == MarkKind.UNACCEPTED:
            acceptances = []
    return replace(problem, accepted=_latest_with_earlier(acceptances), marked_at=marked_at)


def marked_mute(marks: Sequence[MarkRecord]) -> MuteRecord | None:
    """Return the mute that the marks have set, if they have. The first person to lift it has lifted it."""
    setting = next((mark for mark in marks if mark.kind == MarkKind.MUTED), None)
    if not setting or not setting.mute:
        return None
    liftings = [Lifting(by=mark.by, at=mark.at) for mark in marks if mark.kind == MarkKind.UNMUTED]
    lifted = liftings[0] if liftings else None
    return MuteRecord(id=setting.subject, mute=setting.mute, by=setting.by, at=setting.at, lifted=lifted)
