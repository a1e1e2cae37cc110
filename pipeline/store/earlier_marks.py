"""Fills the table of marks from the places where format 4 and those before it kept them."""

import sqlite3
from collections.abc import Iterator

import orjson

from ..records.copying import replace
from ..records.encoding import Json
from ..records.incident import Incident
from ..records.mark_fields import marked_incident
from ..records.mark_record import MarkKind, MarkRecord
from ..records.marks import Acknowledgement, Judgement, MarkField
from ..records.missed import MissedFault
from ..records.mutes import MuteRecord
from ..records.problems import Problem
from ..records.shown_marks import (
    judgement_mark,
    mark_on_missed_fault,
    marks_on_incident,
    marks_on_mute,
    marks_on_problem,
)
from .mark_table import MarkTable

_IS_MARKED = "json_extract(record, '$.acknowledged') IS NOT NULL OR json_extract(record, '$.judged') IS NOT NULL"
_IS_A_MARK = f"what IN ('{MarkField.ACKNOWLEDGED}', '{MarkField.JUDGED}')"


def gather_earlier_marks(db: sqlite3.Connection) -> None:
    """Add the marks that records show, and move in those that only an incident's history still had."""
    table = MarkTable(db)
    for document in _documents(db, f"incidents WHERE {_IS_MARKED}"):
        table.add(marks_on_incident(Incident.from_json(document)))
    for document in _documents(db, "problems"):
        table.add(marks_on_problem(Problem.from_json(document)))
    for document in _documents(db, "mutes"):
        table.add(marks_on_mute(MuteRecord.from_json(document)))
    for document in _documents(db, "missed"):
        table.add([mark_on_missed_fault(MissedFault.from_json(document))])

    for (id,) in db.execute(f"SELECT DISTINCT id FROM history WHERE {_IS_A_MARK}").fetchall():
        _move_from_history(db, table, id)
    db.execute(f"DELETE FROM history WHERE {_IS_A_MARK}")


def _documents(db: sqlite3.Connection, rows: str, *values: object) -> Iterator[Json]:
    for (text,) in db.execute(f"SELECT record FROM {rows}", values).fetchall():
        yield orjson.loads(text)


def _move_from_history(db: sqlite3.Connection, table: MarkTable, id: str) -> None:
    """Add the marks in one incident's history, and show in its record those that a later one had overwritten."""
    document = next(_documents(db, "incidents WHERE id = ?", id), None)
    incident = Incident.from_json(document) if document else None
    for what, text in db.execute(f"SELECT what, fields FROM history WHERE id = ? AND {_IS_A_MARK}", (id,)).fetchall():
        fields = orjson.loads(text)
        if what == MarkField.JUDGED:
            table.add([judgement_mark(id, Judgement.from_json(fields))])
        else:
            table.add([_acknowledgement_in_history(db, id, fields, incident)])
    if not document or not incident:
        return

    marked = marked_incident(incident, table.of(id))
    if marked != incident:
        shown = marked.to_json()
        text = orjson.dumps(document | {str(name): shown[name] for name in MarkField}).decode()
        db.execute("UPDATE incidents SET record = ?, unsent = 1 WHERE id = ?", (text, id))


def _acknowledgement_in_history(db: sqlite3.Connection, id: str, fields: Json, incident: Incident | None) -> MarkRecord:
    """Return the mark for a row of the history. It must not bring back an acknowledgement that has lapsed."""
    given = Acknowledgement.from_json(fields)
    mark = MarkRecord(
        kind=MarkKind.ACKNOWLEDGED,
        subject=id,
        by=given.by,
        at=given.at,
        note=given.note,
        spell=fields["spell"] if "spell" in fields else _spell_at(db, id, given.at),
        on_lone_link=incident is not None and incident.is_lone,
        severity=given.severity,
    )
    if not incident or incident.acknowledged or mark.spell != incident.recurrences:
        return mark
    # It seems to be of the present spell, yet has lapsed. So the link has grown into a place, or it is of the last.
    if incident.is_lone:
        return replace(mark, spell=incident.recurrences - 1)
    return replace(mark, on_lone_link=True)


def _spell_at(db: sqlite3.Connection, id: str, time: int) -> int:
    """Return how often the incident had come back by that time. Format 3 did not store that with a mark."""
    query = "SELECT max(json_extract(fields, '$.recurrences')) FROM history WHERE id = ? AND time <= ?"
    (spell,) = db.execute(query, (id, time)).fetchone()
    return int(spell or 0)
