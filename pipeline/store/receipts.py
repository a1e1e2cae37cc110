"""The weekly reviews that have been delivered. They are noted outside `results.db`, which a restore may replace."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple, Self

from ...conf.times import iso, parse_time
from ..clients.sqlite import open_database, transaction
from ..records.encoding import Json
from ..records.record import SCHEMA_VERSION

_FILE_NAME = "receipts.db"
_FORMAT = 1
_SCHEMA = """CREATE TABLE IF NOT EXISTS receipts (
    key TEXT PRIMARY KEY, channel TEXT NOT NULL, week_end INTEGER NOT NULL, unsent INTEGER NOT NULL)"""


class Receipt(NamedTuple):
    """A channel has taken the review of one site for one week."""

    key: str  # This is the key of that message.
    channel: str
    week_end: int

    def to_json(self) -> Json:
        return {"id": self.key, "schema_version": SCHEMA_VERSION, "channel": self.channel, "end": iso(self.week_end)}

    @classmethod
    def from_json(cls, stored: Json) -> Self:
        return cls(stored["id"], stored["channel"], parse_time(stored["end"]))


def has_receipts(state_dir: Path) -> bool:
    return (state_dir / _FILE_NAME).exists()


class Receipts:
    """An open `receipts.db`, to which rows are only ever added."""

    def __init__(self, state_dir: Path) -> None:
        self._db = open_database(state_dir / _FILE_NAME, _SCHEMA, _FORMAT)

    def close(self) -> None:
        self._db.close()

    def __contains__(self, key: str) -> bool:
        return self._db.execute("SELECT 1 FROM receipts WHERE key = ?", (key,)).fetchone() is not None

    def since(self, week_end: int) -> list[Receipt]:
        """Return those of the week that ended then, and of later weeks."""
        rows = self._db.execute("SELECT key, channel, week_end FROM receipts WHERE week_end >= ?", (week_end,))
        return [Receipt(*row) for row in rows]

    def unsent(self) -> list[Receipt]:
        """Return those that the results index is owed."""
        return [Receipt(*row) for row in self._db.execute("SELECT key, channel, week_end FROM receipts WHERE unsent")]

    def put(self, receipts: Iterable[Receipt], *, unsent: bool) -> None:
        with transaction(self._db):
            self._db.executemany("REPLACE INTO receipts VALUES (?, ?, ?, ?)", [(*row, unsent) for row in receipts])
