"""The tables of what operators enter by a command or on a page: mutes, and faults that were missed."""

import sqlite3
from collections.abc import Callable, Iterable
from typing import Generic, TypeVar

import orjson

from ..records.encoding import Json
from ..records.missed import MissedFault
from ..records.mutes import MuteRecord
from .kinds import RecordKind

Entered = TypeVar("Entered", MuteRecord, MissedFault)


class OperatorTable(Generic[Entered]):
    """A table of mutes or of missed faults. Its rows are few, and are never deleted."""

    def __init__(self, db: sqlite3.Connection, kind: RecordKind, from_json: Callable[[Json], Entered]) -> None:
        self.kind = kind
        self._db = db
        self._from_json: Callable[[Json], Entered] = from_json

    def get(self, id: str) -> Entered | None:
        row = self._db.execute(f"SELECT record FROM {self.kind} WHERE id = ?", (id,)).fetchone()
        return self._from_json(orjson.loads(row[0])) if row else None

    def all(self) -> list[Entered]:
        """Return every record, oldest first. Mutes that were lifted are among them."""
        return [self._from_json(document) for document in self.documents()]

    def documents(self, only_unsent: bool = False) -> list[Json]:
        """Return the records just as they are stored, oldest first."""
        query = f"SELECT record FROM {self.kind} WHERE unsent OR NOT ? ORDER BY rowid"
        return [orjson.loads(text) for (text,) in self._db.execute(query, (only_unsent,))]

    def put(self, record: Entered) -> None:
        """Store what an operator has just entered. It is then owed to the results index."""
        self._db.execute(f"REPLACE INTO {self.kind} VALUES (?, ?, 1)", (record.id, _text(record.to_json())))

    def put_from_index(self, record: Entered) -> None:
        """Store a record of the results index. One that was stored already keeps its place in the order."""
        upsert = f"INSERT INTO {self.kind} VALUES (?, ?, 0) ON CONFLICT DO UPDATE SET record = excluded.record"
        self._db.execute(upsert, (record.id, _text(record.to_json())))

    def mark_sent(self, documents: Iterable[Json]) -> None:
        """Mark those that have not changed since they were read."""
        rows = [(document["id"], _text(document)) for document in documents]
        self._db.executemany(f"UPDATE {self.kind} SET unsent = 0 WHERE id = ? AND record = ?", rows)


def _text(document: Json) -> str:
    return orjson.dumps(document).decode()
