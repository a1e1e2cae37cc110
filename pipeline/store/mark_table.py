"""The table of marks, to which rows are only ever added."""

import sqlite3
from collections.abc import Iterable

import orjson

from ...conf.times import END_OF_TIME
from ..records.mark_record import MarkRecord


class MarkTable:
    """Every list that it returns has the oldest mark first. Writes are part of the caller's transaction."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def of(self, subject: str, until: int = END_OF_TIME) -> list[MarkRecord]:
        """Return the marks that an incident, a problem or a mute had been given by that time."""
        return self._select("subject = ? AND at <= ?", subject, until)

    def all(self, until: int = END_OF_TIME) -> list[MarkRecord]:
        """Return every mark that had been set by that time."""
        return self._select("at <= ?", until)

    def count(self, only_unsent: bool = False) -> int:
        (count,) = self._db.execute("SELECT count(*) FROM marks WHERE unsent OR NOT ?", (only_unsent,)).fetchone()
        return int(count)

    def stamp(self) -> int:
        """Return a number that grows with each mark."""
        (last_row,) = self._db.execute("SELECT max(rowid) FROM marks").fetchone()
        return int(last_row or 0)

    def add(self, marks: Iterable[MarkRecord]) -> list[MarkRecord]:
        """Store those that are new, as owed to the results index, and return them.

        This alone changes no record. `mark_intake.add_marks` also brings the marks' subjects up to date.
        """
        added = []
        for mark in marks:
            row = (mark.id, mark.subject, mark.at, orjson.dumps(mark.to_json()).decode())
            if self._db.execute("INSERT OR IGNORE INTO marks VALUES (?, ?, ?, ?, 1)", row).rowcount:
                added.append(mark)
        return added

    def note_sent(self, ids: Iterable[str]) -> None:
        """Note that the results index has the marks of these ids."""
        self._db.executemany("UPDATE marks SET unsent = 0 WHERE id = ? AND unsent", [(id,) for id in ids])

    def _select(self, where: str, *values: object) -> list[MarkRecord]:
        rows = self._db.execute(f"SELECT record FROM marks WHERE {where} ORDER BY at, id", values)
        return [MarkRecord.from_json(orjson.loads(text)) for (text,) in rows]
