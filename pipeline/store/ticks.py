"""The table of the ticks' own records."""

import sqlite3

from ...conf.times import iso
from .kinds import RecordKind
from .table import RecordTable
from .tick_record import TickRecord


class TickTable(RecordTable[TickRecord]):
    """It has a row for each tick that the service or a backfill has run."""

    def __init__(self, db: sqlite3.Connection) -> None:
        super().__init__(db, RecordKind.TICKS, TickRecord.from_json)

    def at(self, tick: int) -> TickRecord | None:
        return self.get(iso(tick))

    def first(self) -> int | None:
        """Return the time of the first tick, or None if none has run."""
        (tick,) = self._db.execute("SELECT min(end) FROM ticks").fetchone()
        return int(tick) if tick else None

    def last(self) -> int | None:
        """Return the time of the last tick, or None if none has run."""
        (tick,) = self._db.execute("SELECT max(end) FROM ticks").fetchone()
        return int(tick) if tick else None
