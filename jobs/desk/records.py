"""Finding the incident or standing problem that an id means, as it was at the tick that the desk shows."""

from ...conf.times import iso
from ...pipeline.facts.records import RecordsAt
from ...pipeline.records import wording
from ...pipeline.records.incident import Incident
from ...pipeline.records.problems import Problem
from ...pipeline.store.store import Store
from .desk import Desk
from .names import NotFound, resolve


def stored_incident(store: Store, text: str) -> Incident:
    """Return the stored incident whose id is the text, or starts with it."""
    incident = store.incidents.get(text) or store.incidents.get(resolve(text, store.incidents.ids(), "incident"))
    if not incident:  # It has been deleted in this very moment.
        raise NotFound(f"there is no incident {text!r}", text)
    return incident


def stored_problem(store: Store, text: str) -> Problem:
    """Return the stored standing problem whose id is the text, or starts with it."""
    if problem := store.problems.get(text):
        return problem
    problems = store.problems.by_id()
    return problems[resolve(text, list(problems), "standing problem")]


def records_of(desk: Desk) -> RecordsAt:
    """Return the records of the tick that was asked for. If none was, they have every mark up to now.

    The pages use `desk.findings.records` instead. At the last tick they offer forms, and must show what those did.
    """
    return RecordsAt(desk.require_store(), desk.time.tick if desk.time.is_chosen else None)


def incident_called(desk: Desk, text: str, records: RecordsAt | None = None) -> Incident:
    """Return the incident that the text means, from the `records` or else from those of the tick that was asked for."""
    stored = stored_incident(desk.require_store(), text)
    shown = (records or records_of(desk)).incident_as_shown(stored)
    if not shown:
        raise _not_yet("this incident opened later", stored, desk)
    return shown


def problem_called(desk: Desk, text: str, records: RecordsAt | None = None) -> Problem:
    """Do as `incident_called`, for a standing problem."""
    stored = stored_problem(desk.require_store(), text)
    shown = (records or records_of(desk)).problem(stored.id)
    if not shown:
        raise _not_yet("this standing problem was found later", stored, desk)
    return shown


def record_called(desk: Desk, text: str, records: RecordsAt | None = None) -> Incident | Problem:
    """Return the incident or the standing problem whose id is the text, or starts with it."""
    store = desk.require_store()
    problem_ids = store.problems.by_id().keys()
    id = resolve(text, [*problem_ids, *store.incidents.ids()], "incident or standing problem")
    return problem_called(desk, id, records) if id in problem_ids else incident_called(desk, id, records)


def followed_problem(desk: Desk, incident: Incident) -> Problem | None:
    """Return the standing problem that the incident falls in, if it was stored by the shown tick."""
    records = desk.findings.records
    return records.problem(incident.follows.problem_id) if incident.follows and records else None


def _not_yet(what: str, record: Incident | Problem, desk: Desk) -> NotFound:
    """Return the error for a record that the shown tick did not know. It offers the time from which it is known."""
    message = f"{what}, at {wording.moment(record.detected_at)} UTC"
    return NotFound(message, iso(desk.time.tick), [iso(record.detected_at)])
