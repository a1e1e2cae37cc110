"""The tables that say how things were: each tick's conditions, and each record's versions and marks."""

import sqlite3
import zlib
from collections.abc import Iterable, Sequence

import numpy as np
import orjson

from ....conf.times import parse_time
from ....models.compiled import Array
from ...measurements.mesh import METRICS, Link
from ...records.copying import replace
from ...records.encoding import Json
from ...records.incident import Incident
from ...records.marks import Acknowledgement, Judgement
from ...records.state import AnyRecord, as_of
from ...snapshot import DRIFT, Snapshot

SCHEMA = (
    """CREATE TABLE IF NOT EXISTS links (number INTEGER PRIMARY KEY,
        src TEXT, dest TEXT, ip_version INTEGER, src_site TEXT, dest_site TEXT, test TEXT)""",
    "CREATE TABLE IF NOT EXISTS conditions (tick INTEGER PRIMARY KEY, states BLOB NOT NULL)",
    """CREATE TABLE IF NOT EXISTS history (
        id TEXT, time INTEGER, what TEXT, fields TEXT NOT NULL, PRIMARY KEY (id, time, what))""",
)
BLAMED = "CREATE TABLE IF NOT EXISTS blamed (tick INTEGER PRIMARY KEY, sites TEXT NOT NULL)"
VERSION = "version"  # the fields that changed. The other rows of `history` are marks, under their field's name


class Past:
    """Writes are part of the caller's transaction. What a first run of a tick showed is never overwritten."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    @classmethod
    def of(cls, snapshots: Iterable[Snapshot]) -> "Past":
        past = cls(db := sqlite3.connect(":memory:"))
        db.executescript(";".join((*SCHEMA, BLAMED)))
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
            self._db.execute("INSERT OR IGNORE INTO blamed VALUES (?, ?)", (each.tick, orjson.dumps(each.blamed)))
            rows = [(id, each.tick, VERSION, orjson.dumps(fields).decode()) for id, fields in each.versions]
            self._db.executemany("INSERT OR IGNORE INTO history VALUES (?, ?, ?, ?)", rows)

    def note_mark(self, incident: Json, field: str, mark: Json) -> None:
        """With the spell that it is for, so that it finds its way back after a rewind."""
        row = (
            incident["id"],
            parse_time(mark["at"]),
            field,
            orjson.dumps(mark | {"spell": incident.get("recurrences", 0)}).decode(),
        )
        self._db.execute("REPLACE INTO history VALUES (?, ?, ?, ?)", row)

    def marks(self, id: str, spell: int, until: int = 2**62) -> Json:
        """The latest of each kind. An acknowledgement is for one spell."""
        query = "SELECT what, fields FROM history WHERE id = ? AND time <= ? AND what != ? ORDER BY time"
        rows = [(what, orjson.loads(text)) for what, text in self._db.execute(query, (id, until, VERSION))]
        return {what: mark for what, mark in rows if mark.pop("spell", spell) == spell or what == "judged"}

    def blamed(self, tick: int) -> dict[str, int] | None:
        """None for a tick of an earlier release."""
        rows = self._db.execute("SELECT sites FROM blamed WHERE tick = ?", (tick,))
        return next((orjson.loads(text) for (text,) in rows), None)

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
        """Each version comes with all that the earlier ones said."""
        query = "SELECT time, what, fields FROM history WHERE id = ? ORDER BY time, what DESC"
        rows, said = [], Json()
        for time, what, text in self._db.execute(query, (id,)):
            said = said | orjson.loads(text) if what == VERSION else said
            rows.append((time, what, said if what == VERSION else orjson.loads(text)))
        return rows

    def as_it_was(self, record: AnyRecord, tick: int) -> AnyRecord:
        """Just after that tick, with the marks that its spell has now. Where no version is kept, it is a best guess."""
        guess = as_of(record, tick)
        versions = (
            [(time, x) for time, what, x in self.history(record.id) if what == VERSION] if guess is not record else []
        )
        if not (earlier := [fields for time, fields in versions if time <= tick]):
            return guess
        found = record.from_json(guess.to_json() | earlier[-1])
        if found.is_open:  # it may have lasted longer since, which makes no version
            later = next((record.from_json(guess.to_json() | x) for time, x in versions if time > tick), record)
            drifted: Json = {name: getattr(later, name) for name in DRIFT[type(record)]} if later.end < tick else {}
            seen = tick if isinstance(found, Incident) else tick - 1000  # a sample at the tick itself is the next one's
            found = replace(replace(found, **drifted), end=max(found.end, min(later.end, seen)), updated_at=tick)
        if isinstance(found, Incident) and found.recurrences != getattr(record, "recurrences", 0):
            mark = self.marks(found.id, found.recurrences).get("acknowledged")
            return replace(found, acknowledged=Acknowledgement.from_json(mark) if mark else None)
        return found

    def as_shown(self, incident: Incident, tick: int) -> Incident:
        """As it was, without the marks that came later."""
        found = self.as_it_was(incident, tick)
        if not (found.acknowledged or found.judged):
            return found
        marks = self.marks(found.id, found.recurrences, tick)
        return replace(
            found,
            acknowledged=Acknowledgement.from_json(marks["acknowledged"]) if "acknowledged" in marks else None,
            judged=Judgement.from_json(marks["judged"]) if "judged" in marks else None,
        )

    def forget_before(self, time: int) -> None:
        """Also the history of records that are gone."""
        for table in ("conditions", "blamed"):
            self._db.execute(f"DELETE FROM {table} WHERE tick < ?", (time,))
        kept = "SELECT id FROM incidents UNION ALL SELECT id FROM intervals"
        self._db.execute(f"DELETE FROM history WHERE time < ? AND id NOT IN ({kept})", (time,))

    def forget_after(self, tick: int) -> None:
        """Marks stay, for the records that a rerun brings back."""
        for table in ("conditions", "blamed"):
            self._db.execute(f"DELETE FROM {table} WHERE tick > ?", (tick,))
        self._db.execute("DELETE FROM history WHERE time > ? AND what = ?", (tick, VERSION))
