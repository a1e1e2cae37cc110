"""What the tables of intervals, incidents, ticks and flagged windows have in common."""

import sqlite3
from collections.abc import Callable, Iterable
from typing import Generic, TypeVar

import orjson

from ...conf.times import END_OF_TIME, parse_time
from ..records.encoding import Json
from ..records.flagged_window import FlaggedWindow
from ..records.incident import Incident
from ..records.interval import Interval
from ..records.vocabulary import Status
from .kinds import RecordKind
from .merging import Origin, Version
from .tick_record import TickRecord
from .unsent import Unsent

Stored = TypeVar("Stored", Interval, Incident, TickRecord, FlaggedWindow)
OfTicks = TypeVar("OfTicks", Interval, Incident, TickRecord)  # These change, and so have versions to merge.
_IS_EXPIRED = "end < ? AND NOT is_open AND NOT (unsent AND ?)"


class RecordTable(Generic[Stored]):
    """A table with a row for each record: its JSON, and the columns that it is searched by.

    A record's JSON is called its document. Writes are part of the caller's transaction.
    """

    def __init__(self, db: sqlite3.Connection, kind: RecordKind, from_json: Callable[[Json], Stored]) -> None:
        self.kind = kind
        self.unsent = Unsent(db, kind)
        self._db = db
        self._from_json: Callable[[Json], Stored] = from_json

    def get(self, id: str) -> Stored | None:
        document = self._document(id)
        return self._from_json(document) if document else None

    def version(self: "RecordTable[OfTicks]", id: str) -> Version[OfTicks] | None:
        """Return the record together with whether it has been sent, which is what `merge` needs."""
        row = self._db.execute(f"SELECT record, unsent FROM {self.kind} WHERE id = ?", (id,)).fetchone()
        if not row:
            return None
        text, is_unsent = row
        return Version(self._from_json(orjson.loads(text)), Origin.LOCAL if is_unsent else Origin.SENT)

    def overlapping(self, start: int = 0, end: int = END_OF_TIME) -> list[Stored]:
        """Return the records that overlap the period, earliest first. An open one reaches to the present."""
        return [self._from_json(document) for document in self.documents(start, end)]

    def documents(self, start: int = 0, end: int = END_OF_TIME) -> list[Json]:
        """Return the same records as `overlapping`, just as they are stored."""
        return self._select_documents("(end >= ? OR is_open) AND start <= ? ORDER BY start, id", start, end)

    def positions(self, before: tuple[int, str], changed_after: int) -> list[tuple[int, str]]:
        """Return the start and id of each record that is open or has changed since a time, the latest first.

        Only those are returned that sort below `before`.
        """
        where = "(start, id) < (?, ?) AND (is_open OR updated_at > ?) ORDER BY start DESC, id DESC"
        return self._db.execute(f"SELECT start, id FROM {self.kind} WHERE {where}", (*before, changed_after)).fetchall()

    def open(self) -> list[Stored]:
        return self._select("is_open")

    def ids(self) -> list[str]:
        return [id for (id,) in self._db.execute(f"SELECT id FROM {self.kind}")]

    def size(self) -> int:
        (count,) = self._db.execute(f"SELECT count(*) FROM {self.kind}").fetchone()
        return int(count)

    def count(self, start: int, end: int) -> int:
        """Count the unmerged records whose `start` and `end` overlap the period. An open one reaches no further."""
        is_unmerged = "json_extract(record, '$.merged_into') IS NULL"
        query = f"SELECT count(*) FROM {self.kind} WHERE end >= ? AND start <= ? AND {is_unmerged}"
        (count,) = self._db.execute(query, (start, end)).fetchone()
        return int(count)

    def created_after(self, tick: int) -> list[str]:
        """Return the ids of the records that a later tick was the first to write."""
        changed = self._select_documents("updated_at > ?", tick)
        return [document["id"] for document in changed if _created_at(document) > tick]

    def put(self, record: Stored) -> None:
        """Store what a tick has made of a record. What was set on it from outside the ticks is kept.

        A replay of the past never overwrites what a later tick knew.
        """
        stored: Json = {}
        row = self._db.execute(f"SELECT record, updated_at FROM {self.kind} WHERE id = ?", (record.id,)).fetchone()
        if row:
            text, updated_at = row
            if record.updated_at < updated_at:
                return
            stored = orjson.loads(text)
        document = self._with_stored_marks(record.to_json(), stored)
        self._write(record, document, unsent=True)

    def overwrite(self, record: Stored, *, unsent: bool) -> None:
        """Store the record in place of whatever version there is."""
        self._write(record, record.to_json(), unsent=unsent)

    def update_marks(self, record: Stored) -> None:
        """Store a record whose marks alone have changed, and note that the results index is owed it."""
        text = orjson.dumps(record.to_json()).decode()
        self._db.execute(f"UPDATE {self.kind} SET record = ?, unsent = 1 WHERE id = ?", (text, record.id))

    def link_run(self, ids: Iterable[str], run_id: str) -> None:
        """Give these records the id of their MLflow run."""
        update = f"UPDATE {self.kind} SET record = json_set(record, '$.run_id', ?), unsent = 1 WHERE id = ?"
        self._db.executemany(update, [(run_id, id) for id in ids])

    def rewind(self, tick: int, records_then: Iterable[Stored]) -> None:
        """Delete what later ticks created, and put back the given records as they were just after the tick.

        Any other row that a later tick changed keeps its record. Its column `updated_at` is lowered, so that the ticks
        can replace it when they run again.
        """
        self._db.executemany(f"DELETE FROM {self.kind} WHERE id = ?", [(id,) for id in self.created_after(tick)])
        self._db.execute(f"UPDATE {self.kind} SET updated_at = ?1 WHERE updated_at > ?1", (tick,))
        for record in records_then:
            # `put` would not replace a version that seems to be later.
            self._db.execute(f"UPDATE {self.kind} SET updated_at = 0 WHERE id = ?", (record.id,))
            self.put(record)

    def count_changed_after(self, tick: int) -> int:
        (count,) = self._db.execute(f"SELECT count(*) FROM {self.kind} WHERE updated_at > ?", (tick,)).fetchone()
        return int(count)

    def ends_before(self, time: int, keep_unsent: bool) -> list[int]:
        """Return the end of each record that `forget_before` would delete."""
        rows = self._db.execute(f"SELECT end FROM {self.kind} WHERE {_IS_EXPIRED}", (time, keep_unsent))
        return [end for (end,) in rows]

    def forget_before(self, time: int, keep_unsent: bool) -> None:
        """Delete the closed records that ended before that time."""
        self._db.execute(f"DELETE FROM {self.kind} WHERE {_IS_EXPIRED}", (time, keep_unsent))

    def _with_stored_marks(self, document: Json, stored: Json) -> Json:
        """Return a tick's document with what was set on the stored one from outside the ticks, and still holds.

        It works on documents, since a tick of a large mesh cannot afford to decode thousands of stored records.
        """
        if stored.get("run_id"):
            return document | {"run_id": stored["run_id"]}
        return document

    def _write(self, record: Stored, document: Json, *, unsent: bool) -> None:
        is_open = document.get("status") == Status.OPEN
        row = (record.id, *_period_of(record), record.updated_at, is_open, orjson.dumps(document).decode(), unsent)
        self._db.execute(f"REPLACE INTO {self.kind} VALUES (?, ?, ?, ?, ?, ?, ?)", row)

    def _document(self, id: str) -> Json | None:
        documents = self._select_documents("id = ?", id)
        return documents[0] if documents else None

    def _select_documents(self, where: str, *values: object) -> list[Json]:
        rows = self._db.execute(f"SELECT record FROM {self.kind} WHERE {where}", values)
        return [orjson.loads(text) for (text,) in rows]

    def _select(self, where: str, *values: object) -> list[Stored]:
        rows = self._db.execute(f"SELECT record FROM {self.kind} WHERE {where}", values)
        return [self._from_json(orjson.loads(text)) for (text,) in rows]


def _period_of(record: Interval | Incident | TickRecord | FlaggedWindow) -> tuple[int, int]:
    """Return the record's start and end. A tick takes no time."""
    if isinstance(record, TickRecord):
        return record.tick, record.tick
    return record.start, record.end


def _created_at(document: Json) -> int:
    """Return the tick that first wrote a record, which may be a tick's own."""
    return parse_time(document.get("detected_at") or document["tick"])
