"""The tables that say how things were: each tick's conditions, and each incident's versions and marks."""

import sqlite3
import zlib
from collections.abc import Iterable, Sequence

import numpy as np
import orjson

from ....conf.times import parse_time
from ....models.compiled import Array
from ...measurements.mesh import METRICS, Link
from ...records.findings import TIME_FIELDS, Incident, Json
from ...records.state import as_of
from ...snapshot import Snapshot

SCHEMA = (
    """CREATE TABLE IF NOT EXISTS links (number INTEGER PRIMARY KEY,
        src TEXT, dest TEXT, ip_version INTEGER, src_site TEXT, dest_site TEXT, test TEXT)""",
    "CREATE TABLE IF NOT EXISTS conditions (tick INTEGER PRIMARY KEY, states BLOB NOT NULL)",
    """CREATE TABLE IF NOT EXISTS history (
        id TEXT, time INTEGER, what TEXT, fields TEXT NOT NULL, PRIMARY KEY (id, time, what))""",
)
VERSION = "version"  # the other rows of `history` are marks, under their field's name


class Past:
    """Writes are part of the caller's transaction. What a first run of a tick showed is never overwritten."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    @classmethod
    def of(cls, snapshots: Iterable[Snapshot]) -> "Past":
        past = cls(db := sqlite3.connect(":memory:"))
        db.executescript(";".join(SCHEMA))
        past.add(snapshots)
        return past

    def links(self) -> list[Link]:
        """Every link that a tick has seen, by number."""
        return [Link(*row[1:]) for row in self._db.execute("SELECT * FROM links ORDER BY number")]

    def _numbers(self, links: Sequence[Link]) -> Array:
        known = self.links()
        number_of = {link.key: number for number, link in enumerate(known)}
        numbers = [number_of.setdefault(link.key, len(number_of)) for link in links]
        changed = [(n, *link) for n, link in zip(numbers, links, strict=True) if n >= len(known) or known[n] != link]
        self._db.executemany("REPLACE INTO links VALUES (?, ?, ?, ?, ?, ?, ?)", changed)
        return np.array(numbers, np.int64)

    def add(self, snapshots: Iterable[Snapshot]) -> None:
        links, numbers = None, np.empty(0, np.int64)
        for each in snapshots:
            if each.links is not links:
                links, numbers = each.links, self._numbers(each.links)
            states = np.zeros((numbers.max(initial=-1) + 1, len(METRICS)), np.uint8)
            states[numbers] = each.states
            self._db.execute("INSERT OR IGNORE INTO conditions VALUES (?, ?)", (each.tick, zlib.compress(states.data)))
            for id, fields in each.versions:
                self.note(id, each.tick, VERSION, fields)

    def note(self, id: str, time: int, what: str, fields: Json) -> None:
        row = id, time, what, orjson.dumps(fields).decode()
        self._db.execute(
            f"INSERT OR {'IGNORE' if what == VERSION else 'REPLACE'} INTO history VALUES (?, ?, ?, ?)", row
        )

    def ticks(self, start: int, end: int) -> list[int]:
        query = "SELECT tick FROM conditions WHERE tick BETWEEN ? AND ? ORDER BY tick"
        return [tick for (tick,) in self._db.execute(query, (start, end))]

    def period(self) -> tuple[int | None, int | None]:
        query = "SELECT (SELECT min(tick) FROM conditions), (SELECT max(tick) FROM conditions)"
        first, last = self._db.execute(query).fetchone()
        return first, last

    def states(self, ticks: Sequence[int], links: int) -> Array:
        """Ticks x links x metrics. A tick that is not stored has nothing tested."""
        found = np.zeros((len(ticks), links * len(METRICS)), np.uint8)
        for own, tick in zip(found, ticks, strict=True):
            for (packed,) in self._db.execute("SELECT states FROM conditions WHERE tick = ?", (tick,)):
                states = np.frombuffer(zlib.decompress(packed), np.uint8)[: len(own)]
                own[: len(states)] = states
        return found.reshape(len(ticks), links, len(METRICS))

    def size(self) -> int:
        """It grows with each version and mark."""
        return int(self._db.execute("SELECT max(rowid) FROM history").fetchone()[0] or 0)

    def history(self, id: str) -> list[tuple[int, str, Json]]:
        query = "SELECT time, what, fields FROM history WHERE id = ? ORDER BY time, what DESC"
        return [(time, what, orjson.loads(fields)) for time, what, fields in self._db.execute(query, (id,))]

    def as_it_was(self, incident: Incident, tick: int) -> Incident:
        """With its latest list of links, since versions keep none."""
        if incident.updated_at <= tick and not (incident.acknowledged or incident.judged):
            return incident
        record: Json = {"acknowledged": None, "judged": None}
        for _, what, fields in (row for row in self.history(incident.id) if row[0] <= tick):
            if what == VERSION and fields["recurrences"] != record.get("recurrences", incident.recurrences):
                record["acknowledged"] = None
            record |= fields if what == VERSION else {what: fields}
        times = {name: parse_time(record[name]) for name in TIME_FIELDS if record.get(name)}
        found = as_of(incident, tick).but(**record | times)
        return found.but(end=max(found.end, min(incident.end, tick))) if found.is_open else found

    def forget(self, before: int = 0, after: int = 2**62) -> None:
        """Those ticks, and the history of incidents that are gone."""
        self._db.execute("DELETE FROM conditions WHERE tick < ? OR tick > ?", (before, after))
        self._db.execute("DELETE FROM history WHERE time > ? AND what = ?", (after, VERSION))
        self._db.execute("DELETE FROM history WHERE id NOT IN (SELECT id FROM incidents)")
