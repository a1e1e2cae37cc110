"""Which intervals, incidents, ticks and flagged windows the results index has yet to be sent."""

import sqlite3
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import orjson

from ..clients.sqlite import transaction
from ..records.encoding import Json
from .kinds import RecordKind

_PAGE_SIZE = 2000


class UnsentRow(NamedTuple):
    """A record as it was when it was read for sending."""

    id: str
    text: str  # This is its JSON.
    updated_at: int


class Unsent:
    """The column `unsent` of one table of records."""

    def __init__(self, db: sqlite3.Connection, kind: RecordKind) -> None:
        self._db = db
        self._table = kind

    def count(self) -> int:
        (count,) = self._db.execute(f"SELECT count(*) FROM {self._table} WHERE unsent").fetchone()
        return int(count)

    def pages(self) -> Iterator[list[UnsentRow]]:
        """Yield the unsent records a page at a time, in the order of their ids."""
        query = f"SELECT id, record, updated_at FROM {self._table} WHERE unsent AND id > ? ORDER BY id LIMIT ?"
        last_id = ""
        while page := [UnsentRow(*row) for row in self._db.execute(query, (last_id, _PAGE_SIZE))]:
            yield page
            last_id = page[-1].id

    def read_again(self, row: UnsentRow) -> UnsentRow:
        """Return the record as it is now, or as it was if it has since been deleted."""
        query = f"SELECT id, record, updated_at FROM {self._table} WHERE id = ?"
        current = self._db.execute(query, (row.id,)).fetchone()
        return UnsentRow(*current) if current else row

    def mark_sent(self, rows: Iterable[UnsentRow]) -> None:
        """Mark those that have not changed since they were read. A backfill may be writing beside the service."""
        update = f"UPDATE {self._table} SET unsent = 0 WHERE id = ? AND record = ? AND updated_at = ?"
        with transaction(self._db):
            self._db.executemany(update, rows)

    def mark_all(self) -> None:
        """Have every record sent again."""
        self._db.execute(f"UPDATE {self._table} SET unsent = 1")

    def sent_ids(self) -> set[str]:
        return {id for (id,) in self._db.execute(f"SELECT id FROM {self._table} WHERE NOT unsent")}

    def latest_sent(self) -> Json | None:
        """Return the stored form of the most recently changed record that has been sent."""
        query = f"SELECT record FROM {self._table} WHERE NOT unsent ORDER BY updated_at DESC LIMIT 1"
        row = self._db.execute(query).fetchone()
        return dict(orjson.loads(row[0])) if row else None
