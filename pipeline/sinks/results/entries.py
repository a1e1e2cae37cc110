"""What operators enter by a command or a page: mutes, and faults that were missed. Each says who entered it."""

import sqlite3
from collections.abc import Callable, Iterable

import orjson

from ....conf.settings import Mute
from ...clients.sqlite import transaction
from ...records.encoding import Json

MUTES, MISSED = "mutes", "missed"


def schema(table: str) -> str:
    return f"CREATE TABLE IF NOT EXISTS {table} (id TEXT PRIMARY KEY, record TEXT NOT NULL, unsent INTEGER NOT NULL)"


def mute_of(record: Json) -> Mute:
    return Mute(**{name: record[name] for name in Mute.model_fields if record.get(name) is not None})


def in_force(mutes: Iterable[Json], since: int) -> list[Mute]:
    """Those that are not lifted, and did not end before then."""
    return [x for x in (mute_of(x) for x in mutes if not x["lifted"]) if (x.end or since) >= since]


class Entries:
    def __init__(self, db: sqlite3.Connection, table: str) -> None:
        self._db, self.kind = db, table

    def records(self, unsent: bool = False) -> list[Json]:
        """Oldest first; mutes that were lifted too."""
        rows = self._db.execute(f"SELECT record FROM {self.kind} WHERE unsent OR NOT ? ORDER BY rowid", (unsent,))
        return [orjson.loads(text) for (text,) in rows]

    def put(self, record: Json) -> None:
        self._db.execute(f"REPLACE INTO {self.kind} VALUES (?, ?, 1)", (record["id"], orjson.dumps(record).decode()))

    def put_once(self, record: Json, is_same: Callable[[Json], bool]) -> Json:
        """Returns it, or the same one that was there."""
        with transaction(self._db):
            if not (known := next(filter(is_same, self.records()), None)):
                self.put(record)
        return known or record

    def adopt(self, records: Iterable[Json]) -> None:
        """A mute only ever changes by being lifted, so the lifted one is the newer."""
        rows = [(each["id"], orjson.dumps(each).decode(), bool(each.get("lifted"))) for each in records]
        lifted = "record = excluded.record WHERE ? AND json_extract(record, '$.lifted') IS NULL"
        self._db.executemany(f"INSERT INTO {self.kind} VALUES (?, ?, 0) ON CONFLICT DO UPDATE SET {lifted}", rows)

    def mark_sent(self, records: Iterable[Json]) -> None:
        rows = [(each["id"], orjson.dumps(each).decode()) for each in records]
        self._db.executemany(f"UPDATE {self.kind} SET unsent = 0 WHERE id = ? AND record = ?", rows)
