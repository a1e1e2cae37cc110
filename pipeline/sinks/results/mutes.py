"""The mutes that operators set by a command or a page. A record has the fields of a `Mute`, and who set it."""

import sqlite3
from collections.abc import Iterable

import orjson

from ....conf.settings import Mute
from ...records.findings import Json

SCHEMA = "CREATE TABLE IF NOT EXISTS mutes (id TEXT PRIMARY KEY, record TEXT NOT NULL, unsent INTEGER NOT NULL)"


def mute_of(record: Json) -> Mute:
    return Mute(**{name: record[name] for name in Mute.model_fields if record.get(name) is not None})


class Mutes:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def records(self, unsent: bool = False) -> list[Json]:
        """Oldest first; those that were lifted too."""
        rows = self._db.execute("SELECT record FROM mutes WHERE unsent OR NOT ? ORDER BY rowid", (unsent,))
        return [orjson.loads(text) for (text,) in rows]

    def in_force(self, since: int) -> list[Mute]:
        """Those that are not lifted, and did not end before then."""
        return [x for x in (mute_of(x) for x in self.records() if not x["lifted"]) if (x.end or since) >= since]

    def put(self, record: Json) -> None:
        self._db.execute("REPLACE INTO mutes VALUES (?, ?, 1)", (record["id"], orjson.dumps(record).decode()))

    def adopt(self, records: Iterable[Json]) -> None:
        rows = [(each["id"], orjson.dumps(each).decode()) for each in records]
        self._db.executemany("INSERT OR IGNORE INTO mutes VALUES (?, ?, 0)", rows)

    def mark_sent(self, records: Iterable[Json]) -> None:
        rows = [(each["id"], orjson.dumps(each).decode()) for each in records]
        self._db.executemany("UPDATE mutes SET unsent = 0 WHERE id = ? AND record = ?", rows)
