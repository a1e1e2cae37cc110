"""The table of incidents."""

import sqlite3
from collections.abc import Sequence

import orjson

from ...conf.times import iso
from ..records.encoding import Json
from ..records.incident import Incident
from ..records.mark_fields import marked_incident
from .kinds import RecordKind
from .mark_table import MarkTable
from .table import RecordTable


class IncidentTable(RecordTable[Incident]):
    """Whoever writes an incident, its fields `acknowledged` and `judged` are worked out from the stored marks."""

    def __init__(self, db: sqlite3.Connection, marks: MarkTable) -> None:
        super().__init__(db, RecordKind.INCIDENTS, Incident.from_json)
        self._marks = marks

    def recent(self, since: int, until: int, naming: str = "") -> list[Incident]:
        """Return those that began by `until`, and are open or have changed `since`.

        With `naming`, only those whose document has that text somewhere are returned.
        """
        where = """id IN (SELECT id FROM incidents WHERE is_open UNION SELECT id FROM incidents WHERE updated_at >= ?)
            AND start <= ? AND instr(record, ?)"""
        escaped_name = orjson.dumps(naming).decode()[1:-1]  # The quotes are cut off.
        return self._select(where, since, until, escaped_name)

    def naming_places(self, start: int, end: int, given_up_since: int) -> list[Incident]:
        """Return all that may have blamed a site or host at the end of a period, for trouble within it.

        Any that has changed since then may have. So may one that closed for lack of data after `given_up_since`.
        """
        where = """CASE WHEN updated_at > ? THEN TRUE
                WHEN instr(record, '"suspects":[]') THEN FALSE
                WHEN is_open OR max(end, updated_at) > ? THEN TRUE
                ELSE end > ? AND instr(record, '"closed_reason":"no_data"') END
            AND json_extract(record, '$.detected_at') <= ? ORDER BY start, id"""
        return self._select(where, end, start, given_up_since, iso(end))

    def merged_into(self, id: str) -> list[Incident]:
        """Return those that turned out to be parts of this one."""
        return self._select("json_extract(record, '$.merged_into') = ? ORDER BY start, id", id)

    def search(self, words: Sequence[str], until: int, most: int) -> list[Incident]:
        """Return the latest that began by `until`, and have every word in their id, summary or suspects."""
        text = "lower(id || json_extract(record, '$.summary', '$.suspects', '$.suspect_hops', '$.suspect_sites'))"
        conditions = ["start <= ?", *(f"instr({text}, lower(?))" for _ in words)]
        return self._select(" AND ".join(conditions) + " ORDER BY updated_at DESC LIMIT ?", until, *words, most)

    def with_marks(self, incident: Incident) -> Incident:
        """Return a version of an incident with the stored marks that hold for it."""
        return marked_incident(incident, self._marks.of(incident.id))

    def show_marks(self, id: str) -> None:
        """Bring a stored incident's fields up to date with its marks."""
        stored = self.get(id)
        if not stored:
            return
        marked = self.with_marks(stored)
        if marked != stored:
            self.update_marks(marked)

    def _write(self, record: Incident, document: Json, *, unsent: bool) -> None:
        """Write the row. If the version lacked any marks, the results index is owed it."""
        marked = self.with_marks(record)
        if marked == record:
            super()._write(record, document, unsent=unsent)
        else:
            super()._write(marked, marked.to_json(), unsent=True)
