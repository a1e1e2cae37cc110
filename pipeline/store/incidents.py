"""The table of incidents, and the marks that operators set on them."""

import sqlite3
from collections.abc import Sequence

import orjson

from ..clients.sqlite import transaction
from ..records.encoding import Json
from ..records.incident import Incident
from ..records.marks import Acknowledgement, Judgement
from .history import History, field_of
from .kinds import RecordKind
from .table import RecordTable


class IncidentTable(RecordTable[Incident]):
    """Besides what ticks write, an incident gets an acknowledgement and a judgement."""

    def __init__(self, db: sqlite3.Connection, history: History) -> None:
        super().__init__(db, RecordKind.INCIDENTS, Incident.from_json)
        self._history = history

    def recent(self, since: int, until: int, naming: str = "") -> list[Incident]:
        """Return those that began by `until`, and are open or have changed `since`.

        With `naming`, only those whose document has that text somewhere are returned.
        """
        where = """id IN (SELECT id FROM incidents WHERE is_open UNION SELECT id FROM incidents WHERE updated_at >= ?)
            AND start <= ? AND instr(record, ?)"""
        escaped_name = orjson.dumps(naming).decode()[1:-1]  # The quotes are cut off.
        return self._select(where, since, until, escaped_name)

    def naming_places(self, start: int, end: int) -> list[Incident]:
        """Return those that overlap the period and blame a site or host, unless they were merged into others."""
        where = """end > ? AND start < ?
            AND NOT instr(record, '"suspects":[]') AND json_extract(record, '$.merged_into') IS NULL
            ORDER BY start, id"""
        return self._select(where, start, end)

    def merged_into(self, id: str) -> list[Incident]:
        """Return those that turned out to be parts of this one."""
        return self._select("json_extract(record, '$.merged_into') = ? ORDER BY start, id", id)

    def search(self, words: Sequence[str], until: int, most: int) -> list[Incident]:
        """Return the latest that began by `until`, and have every word in their id, summary or suspects."""
        text = "lower(id || json_extract(record, '$.summary', '$.suspects', '$.suspect_hops', '$.suspect_sites'))"
        conditions = ["start <= ?", *(f"instr({text}, lower(?))" for _ in words)]
        return self._select(" AND ".join(conditions) + " ORDER BY updated_at DESC LIMIT ?", until, *words, most)

    def mark(self, incident: Incident, mark: Acknowledgement | Judgement) -> None:
        """Set an operator's mark, in a transaction of its own. The rest stays, as a tick may have just changed it."""
        update = "UPDATE incidents SET record = json_set(record, ?, json(?)), unsent = 1 WHERE id = ?"
        with transaction(self._db):
            self._db.execute(update, (f"$.{field_of(mark)}", orjson.dumps(mark.to_json()).decode(), incident.id))
            self._history.add_mark(self.get(incident.id) or incident, mark)

    def with_marks(self, incident: Incident) -> Incident:
        """Return a tick's version of an incident, with the stored marks that hold for it."""
        stored = self._document(incident.id) or {}
        return Incident.from_json(self._with_stored_marks(incident.to_json(), stored))

    def _with_stored_marks(self, document: Json, stored: Json) -> Json:
        """Keep the stored judgement, and the stored acknowledgement unless it has lapsed."""
        marks = {}
        if stored.get("acknowledged"):
            still_holds = Incident.from_json(document).keeps_acknowledgement_of(Incident.from_json(stored))
            marks["acknowledged"] = stored["acknowledged"] if still_holds else None
        if stored.get("judged"):
            marks["judged"] = stored["judged"]
        return document | marks

    def _write(self, record: Incident, document: Json, *, replacing: Json, unsent: bool) -> None:
        """Write the row. A spell that is new here gets the marks that it had before, if a rewind has undone it."""
        if record.recurrences != replacing.get("recurrences"):
            earlier_marks = self._history.marks(record.id, spell=record.recurrences)
            document = document | {str(field_of(mark)): mark.to_json() for mark in earlier_marks if mark}
        super()._write(record, document, replacing=replacing, unsent=unsent)
