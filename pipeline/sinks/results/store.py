"""The embedded store. A tick's records, state and pending deliveries are committed together or not at all."""

import sqlite3
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import orjson

from ....conf.times import iso, parse_time
from ...clients.sqlite import damage_in, damaged, open_database, transaction
from ...records.copying import replace
from ...records.encoding import Json
from ...records.incident import Incident
from ...records.interval import Interval
from ...records.marks import MarkField
from ...records.problems import Problem
from ...records.record import SCHEMA_VERSION, Record
from ...records.state import State
from ...records.vocabulary import ClosedReason, Status
from ...snapshot import Snapshot
from ...tick import TickResult
from . import entries, past, standing

FORMAT = 4
KINDS = ("intervals", "incidents", "ticks")
LIVE, HANDOVER = "live", "handover"  # lanes: the service's state, and what backfills have left for it
_ENDS = ", ".join(f"rtrim(lower(json_extract(record, '$.{end}')), '.')" for end in ("src", "dest"))
_SINCE_FORMAT_2 = (
    "CREATE TABLE IF NOT EXISTS facts (name TEXT PRIMARY KEY, value TEXT NOT NULL)",
    "INSERT OR IGNORE INTO facts VALUES ('owner', lower(hex(randomblob(8))))",
    "CREATE TABLE IF NOT EXISTS told (channel TEXT, id TEXT, what BLOB NOT NULL, PRIMARY KEY (channel, id))",
    *(f"CREATE INDEX IF NOT EXISTS {kind}_updated ON {kind} (updated_at)" for kind in KINDS),
    *(f"CREATE INDEX IF NOT EXISTS {kind}_open ON {kind} (id) WHERE is_open" for kind in KINDS),
    f"CREATE INDEX IF NOT EXISTS intervals_link ON intervals ({_ENDS})",
    "CREATE INDEX IF NOT EXISTS intervals_incident ON intervals (json_extract(record, '$.incident_id'))",
)
_SINCE_FORMAT_3 = (
    *past.SCHEMA,
    entries.schema(entries.MUTES),
    "CREATE INDEX IF NOT EXISTS incidents_keeper ON incidents (json_extract(record, '$.merged_into'))",
)
_SINCE_FORMAT_4 = (*standing.SCHEMA, past.BLAMED, entries.schema(entries.MISSED))
_CUT_OFF: Json = {"status": Status.CLOSED, "closed_reason": ClosedReason.END_OF_REPLAY}
Told = dict[tuple[str, str], Json | None]  # channel and incident -> what it last heard; None forgets it
Row = tuple[str, str, int]  # id, the record as JSON, its last tick
_SCHEMA = (
    "".join(
        f"""CREATE TABLE IF NOT EXISTS {kind} (
            id TEXT PRIMARY KEY, start INTEGER NOT NULL, end INTEGER NOT NULL, updated_at INTEGER NOT NULL,
            is_open INTEGER NOT NULL, record TEXT NOT NULL, unsent INTEGER NOT NULL);
        CREATE INDEX IF NOT EXISTS {kind}_end ON {kind} (end);
        CREATE INDEX IF NOT EXISTS {kind}_unsent ON {kind} (id) WHERE unsent;"""
        for kind in KINDS
    )
    + """
    CREATE TABLE IF NOT EXISTS checkpoints (lane TEXT PRIMARY KEY, state BLOB NOT NULL);
    CREATE TABLE IF NOT EXISTS outbox (
        position INTEGER PRIMARY KEY AUTOINCREMENT, channel TEXT NOT NULL, key TEXT NOT NULL, payload BLOB NOT NULL,
        UNIQUE (channel, key));"""
    + ";".join(_SINCE_FORMAT_2 + _SINCE_FORMAT_3 + _SINCE_FORMAT_4)
)


def _from_format_1(db: sqlite3.Connection) -> None:
    for statement in _SINCE_FORMAT_2:
        db.execute(statement)
    db.execute("INSERT INTO facts VALUES ('untracked', 'yes')")  # channels were told, but it was not noted


def _from_format_2(db: sqlite3.Connection) -> None:
    for statement in _SINCE_FORMAT_3:
        db.execute(statement)


def _from_format_3(db: sqlite3.Connection) -> None:
    for statement in _SINCE_FORMAT_4:
        db.execute(statement)


def with_marks(record: Json, stored: Json) -> Json:
    """With what was set on its stored version from outside the ticks, and still holds."""
    marks = {name: stored[name] for name in ("run_id", *map(str, MarkField)) if stored.get(name)}
    if "acknowledged" in marks and not Incident.from_json(record).keeps_acknowledgement_of(Incident.from_json(stored)):
        marks["acknowledged"] = None
    if stored.get("model") and stored.get("subject_end") == record.get("subject_end"):
        marks["model"] = stored["model"]
    return record | marks


class Delivery(NamedTuple):
    """Something owed to MLflow or to a notification channel."""

    channel: str
    key: str
    payload: Json


def tick_record(result: TickResult, seconds: float, skipped: list[Json], signature: Json) -> Json:
    counts = {name: count for name, count in result.tally.counts.items() if "." not in name}
    return {
        "id": iso(result.tick),
        "schema_version": SCHEMA_VERSION,
        "tick": iso(result.tick),
        "changes": 0,
        **counts,
        "seconds": round(seconds, 3),
        "skipped": skipped,
        "run_id": None,
        **signature,
    }


class Store:
    def __init__(self, state_dir: Path, read_only: bool = False) -> None:
        self.path = state_dir / "results.db"
        migrations = {} if read_only else {1: _from_format_1, 2: _from_format_2, 3: _from_format_3}
        self._db = open_database(self.path, _SCHEMA, FORMAT, read_only, migrations)
        self.past = past.Past(self._db)
        self.mutes, self.missed = (entries.Entries(self._db, table) for table in (entries.MUTES, entries.MISSED))
        self.levels, self.problems = standing.StoredLevels(self._db), standing.StoredProblems(self._db)

    def check(self) -> None:
        if how := damage_in(self._db):
            raise damaged(self.path, how)

    def fact(self, name: str) -> str | None:
        return next((str(row[0]) for row in self._db.execute("SELECT value FROM facts WHERE name = ?", (name,))), None)

    def rc_sites(self) -> dict[str, str]:
        return dict(orjson.loads(self.fact("rc_sites") or "{}"))

    def told(self) -> Told:
        return {(channel, id): orjson.loads(what) for channel, id, what in self._db.execute("SELECT * FROM told")}

    def close(self) -> None:
        self._db.close()

    def checkpoint(self, lane: str) -> State | None:
        """A lane is one sequence of ticks: the live one, or a backfill."""
        row = self._db.execute("SELECT state FROM checkpoints WHERE lane = ?", (lane,)).fetchone()
        return row and State.from_json(orjson.loads(row[0]))

    def _put(self, kind: str, record: Json, period: tuple[int, int], updated_at: int, unsent: bool) -> None:
        """A replay of the past never overwrites what a later tick knew.

        Of two versions of one tick, the index has the later one unless this store still owes it its own.
        """
        query = f"SELECT record, updated_at, unsent FROM {kind} WHERE id = ?"
        row = self._db.execute(query, (record["id"],)).fetchone()
        if row and (updated_at, unsent) < row[1:]:
            return
        old = orjson.loads(row[0]) if row else {}
        record = with_marks(record, old)
        if kind == "incidents" and record["recurrences"] != old.get("recurrences"):  # it may be back after a rewind
            record |= self.past.marks(record["id"], record["recurrences"])
        self._db.execute(
            f"REPLACE INTO {kind} VALUES (?, ?, ?, ?, ?, ?, ?)",
            (record["id"], *period, updated_at, record.get("status") == "open", orjson.dumps(record).decode(), unsent),
        )

    def _put_all(self, records: Iterable[Record], ticks: Iterable[tuple[int, Json]], unsent: bool) -> None:
        for record in records:
            kind = "intervals" if isinstance(record, Interval) else "incidents"
            self._put(kind, record.to_json(), (record.start, record.end), record.updated_at, unsent)
        for tick, summary in ticks:
            self._put("ticks", summary, (tick, tick), tick, unsent)

    def adopt(self, records: Iterable[Record], ticks: Iterable[tuple[int, Json]]) -> None:
        """Take records that the results index has and this store lacks."""
        with transaction(self._db):
            self._put_all(records, ticks, unsent=False)

    def adopt_lost(self, kind: str, records: Iterable[Json], watermark: int) -> None:
        """Those up to the watermark that this store lacks altogether."""
        with transaction(self._db):
            for each in (each for each in records if not self.record(kind, each["id"])):
                if parse_time(each.get("updated_at") or each["tick"]) > watermark:
                    continue
                if kind == "ticks":
                    self._put_all((), [(parse_time(each["tick"]), each)], unsent=False)
                    continue
                record = (Interval if kind == "intervals" else Incident).from_json(each)
                self._put_all([replace(record, **_CUT_OFF) if record.is_open else record], (), unsent=record.is_open)

    def adopt_marks(self, theirs: Iterable[Json]) -> dict[str, Row]:
        """The newer mark wins. Returns the incidents that have changed."""
        changed = {}
        for other in theirs:
            with transaction(self._db):
                own = self.record("incidents", other["id"])
                for field in (x for x in map(str, MarkField) if own and other.get(x)):
                    if (mark := other[field])["at"] <= ((own or {}).get(field) or {"at": ""})["at"]:
                        continue
                    self.past.note_mark(other, field, mark)
                    if with_marks(own or {}, other).get(field):
                        changed[other["id"]] = self._set_mark(other["id"], field, mark)
        return changed

    def size(self, kind: str) -> int:
        return int(self._db.execute(f"SELECT count(*) FROM {kind}").fetchone()[0])

    def drop_checkpoint(self, lane: str) -> None:
        self._db.execute("DELETE FROM checkpoints WHERE lane = ?", (lane,))

    def commit(
        self,
        records: Iterable[Record],
        ticks: Iterable[tuple[int, Json]] = (),
        deliveries: Iterable[Delivery] = (),
        checkpoints: Mapping[str, State] | None = None,
        told: Told | None = None,
        taken: State | None = None,
        snapshots: Iterable[Snapshot] = (),
        facts: Mapping[str, str] | None = None,
        problems: Iterable[Problem] = (),
    ) -> None:
        """`taken` is the handover that these results have taken in; a newer one stays."""
        with transaction(self._db):
            self._put_all(records, ticks, unsent=True)
            self.past.add(snapshots)
            self.problems.put(problems)
            self._db.executemany("REPLACE INTO facts VALUES (?, ?)", (facts or {}).items())
            self._db.executemany(
                "INSERT OR IGNORE INTO outbox (channel, key, payload) VALUES (?, ?, ?)",
                [(each.channel, each.key, orjson.dumps(each.payload)) for each in deliveries],
            )
            for lane, state in (checkpoints or {}).items():
                self._db.execute("REPLACE INTO checkpoints VALUES (?, ?)", (lane, orjson.dumps(state.to_json())))
            if taken and taken == self.checkpoint(HANDOVER):
                self.drop_checkpoint(HANDOVER)
            if told is not None:
                self._db.execute("DELETE FROM facts WHERE name = 'untracked'")
                self._db.executemany("DELETE FROM told WHERE channel = ? AND id = ?", told)
                rows = [(*key, orjson.dumps(what)) for key, what in told.items() if what]
                self._db.executemany("INSERT INTO told VALUES (?, ?, ?)", rows)

    def later_than(self, kind: str, tick: int) -> list[str]:
        """The ids of what was first written after the tick."""
        rows = self._db.execute(f"SELECT record FROM {kind} WHERE updated_at > ?", (tick,))
        records = (orjson.loads(text) for (text,) in rows)
        return [x["id"] for x in records if parse_time(x.get("detected_at") or x["tick"]) > tick]

    def rewind(self, state: State) -> None:
        """Forget every tick after the state's."""
        with transaction(self._db):
            for kind in KINDS:
                gone = [(id,) for id in self.later_than(kind, state.watermark or 0)]
                self._db.executemany(f"DELETE FROM {kind} WHERE id = ?", gone)
                self._db.execute(f"UPDATE {kind} SET updated_at = ?1 WHERE updated_at > ?1", (state.watermark,))
            for kind, records in (("intervals", state.intervals), ("incidents", state.incidents)):
                self._db.executemany(f"UPDATE {kind} SET updated_at = 0 WHERE id = ?", zip(records))  # to be replaced
                self._put_all(records.values(), (), unsent=True)
            self.past.forget_after(state.watermark or 0)
            self._db.execute("DELETE FROM checkpoints")
            self._db.execute("INSERT INTO checkpoints VALUES (?, ?)", (LIVE, orjson.dumps(state.to_json())))

    def copy_over(self, other: "Store") -> None:
        """Its readers see all of the old or all of the new."""
        self._db.backup(other._db)

    def record(self, kind: str, id: str) -> Json | None:
        rows = self._db.execute(f"SELECT record FROM {kind} WHERE id = ?", (id,))
        return next((orjson.loads(text) for (text,) in rows), None)

    def matching(self, kind: str, **fields: str) -> list[Json]:
        where = " AND ".join(f"json_extract(record, '$.{name}') = ?" for name in fields)
        query = f"SELECT record FROM {kind} WHERE {where} ORDER BY start, id"
        return [orjson.loads(text) for (text,) in self._db.execute(query, [*fields.values()])]

    def intervals_between(self, src: str, dest: str) -> list[Json]:
        """For folded host names."""
        query = f"SELECT record FROM intervals WHERE ({_ENDS}) = (?, ?) ORDER BY start, id"
        return [orjson.loads(text) for (text,) in self._db.execute(query, (src, dest))]

    def recent_incidents(self, since: int, until: int = 2**62, naming: str = "") -> list[Incident]:
        """Those that are open or have changed since; with `naming`, only those whose record has that text."""
        query = """SELECT record FROM incidents WHERE id IN (
            SELECT id FROM incidents WHERE is_open UNION SELECT id FROM incidents WHERE updated_at >= ?)
            AND start <= ? AND instr(record, ?)"""
        rows = self._db.execute(query, (since, until, orjson.dumps(naming).decode()[1:-1]))
        return [Incident.from_json(orjson.loads(text)) for (text,) in rows]

    def incidents_naming_places(self, start: int, end: int) -> list[Incident]:
        """Those that overlap the range, and blame a site or host."""
        query = """SELECT record FROM incidents WHERE end > ? AND start < ?
            AND NOT instr(record, '"suspects":[]') AND json_extract(record, '$.merged_into') IS NULL
            ORDER BY start, id"""
        return [Incident.from_json(orjson.loads(text)) for (text,) in self._db.execute(query, (start, end))]

    def search_incidents(self, words: Sequence[str], until: int, most: int) -> list[Incident]:
        """The latest whose id, summary or suspects have every word."""
        text = "lower(id || json_extract(record, '$.summary', '$.suspects', '$.suspect_hops', '$.suspect_sites'))"
        where = " AND ".join(["start <= ?", *[f"instr({text}, lower(?))"] * len(words)])
        query = f"SELECT record FROM incidents WHERE {where} ORDER BY updated_at DESC LIMIT ?"
        return [Incident.from_json(orjson.loads(x)) for (x,) in self._db.execute(query, (until, *words, most))]

    def first_tick(self) -> int | None:
        return self._db.execute("SELECT min(end) FROM ticks").fetchone()[0] or None

    def ids(self, kind: str = "incidents") -> list[str]:
        return [id for (id,) in self._db.execute(f"SELECT id FROM {kind}")]

    def _set_mark(self, id: str, field: str, mark: Json) -> Row:
        update = "UPDATE incidents SET record = json_set(record, ?, json(?)), unsent = 1 WHERE id = ?"
        self._db.execute(update, (f"$.{field}", orjson.dumps(mark).decode(), id))
        row: Row = self._db.execute("SELECT id, record, updated_at FROM incidents WHERE id = ?", (id,)).fetchone()
        return row

    def mark(self, id: str, field: str, mark: Json) -> None:
        """An operator's word on an incident."""
        with transaction(self._db):
            self._set_mark(id, field, mark)
            self.past.note_mark(self.record("incidents", id) or {"id": id}, field, mark)

    def note(self, name: str, value: str) -> None:
        self._db.execute("REPLACE INTO facts VALUES (?, ?)", (name, value))

    def drop_fact(self, name: str, value: str | None) -> bool:
        """Only if it still has that value."""
        return bool(self._db.execute("DELETE FROM facts WHERE name = ? AND value = ?", (name, value)).rowcount)

    def latest_sent(self, kind: str) -> Json | None:
        rows = self._db.execute(f"SELECT record FROM {kind} WHERE NOT unsent ORDER BY updated_at DESC LIMIT 1")
        return next((orjson.loads(text) for (text,) in rows), None)

    def records(self, kind: str, start: int = 0, end: int = 2**62) -> list[Json]:
        """Those that overlap the range; an open one reaches to the present."""
        query = f"SELECT record FROM {kind} WHERE (end >= ? OR is_open) AND start <= ? ORDER BY start, id"
        return [orjson.loads(record) for (record,) in self._db.execute(query, (start, end))]

    def intervals(self, start: int = 0, end: int = 2**62) -> list[Interval]:
        return [Interval.from_json(record) for record in self.records("intervals", start, end)]

    def incidents(self, start: int = 0, end: int = 2**62) -> list[Incident]:
        return [Incident.from_json(record) for record in self.records("incidents", start, end)]

    def state_at(self, tick: int, start: int) -> State:
        """Just after that tick, from the records that reach past `start`."""
        return State.rebuilt(tick, self.intervals(start, tick), self.incidents(start, tick), self.past.as_it_was)

    def count(self, kind: str, start: int, end: int) -> int:
        unmerged = "json_extract(record, '$.merged_into') IS NULL"
        query = f"SELECT count(*) FROM {kind} WHERE end >= ? AND start <= ? AND {unmerged}"
        return int(self._db.execute(query, (start, end)).fetchone()[0])

    def last_tick(self) -> int | None:
        return self._db.execute("SELECT max(end) FROM ticks").fetchone()[0] or None

    def unsent(self, kind: str, page: int = 2000) -> Iterator[list[Row]]:
        """Pages of records that the results index does not have yet."""
        query, after = f"SELECT id, record, updated_at FROM {kind} WHERE unsent AND id > ? ORDER BY id LIMIT ?", ""
        while rows := self._db.execute(query, (after, page)).fetchall():
            yield rows
            after = rows[-1][0]

    def mark_sent(self, kind: str, rows: Iterable[Row]) -> None:
        """Only if unchanged: a backfill may be writing beside the service."""
        with transaction(self._db):
            self._db.executemany(f"UPDATE {kind} SET unsent = 0 WHERE id = ? AND record = ? AND updated_at = ?", rows)

    def mark_all_unsent(self, kind: str) -> None:
        self._db.execute(f"UPDATE {kind} SET unsent = 1")

    def pending(self, channel: str) -> Iterator[Delivery]:
        """Oldest first."""
        query, after = (
            "SELECT position, key, payload FROM outbox WHERE channel = ? AND position > ? ORDER BY 1 LIMIT 1",
            0,
        )
        while row := self._db.execute(query, (channel, after)).fetchone():
            after = row[0]
            yield Delivery(channel, row[1], orjson.loads(row[2]))

    def delivered(self, deliveries: Iterable[Delivery], instead: Delivery | None = None) -> None:
        with transaction(self._db):
            self._db.executemany("DELETE FROM outbox WHERE channel = ? AND key = ?", [each[:2] for each in deliveries])
            if instead:
                row = (instead.channel, instead.key, orjson.dumps(instead.payload))
                self._db.execute("INSERT OR IGNORE INTO outbox (channel, key, payload) VALUES (?, ?, ?)", row)

    def link_run(self, run_id: str, tick_id: str, interval_ids: Iterable[str]) -> None:
        with transaction(self._db):
            for kind, ids in (("ticks", [tick_id]), ("intervals", interval_ids)):
                update = f"UPDATE {kind} SET record = json_set(record, '$.run_id', ?), unsent = 1 WHERE id = ?"
                self._db.executemany(update, [(run_id, id) for id in ids])

    def link_models(self, models: Iterable[tuple[Json, str]]) -> None:
        """Only where the stored interval still has the scores of the given one."""
        update = """UPDATE intervals SET record = json_set(record, '$.model', ?), unsent = 1
            WHERE id = ? AND json_extract(record, '$.accuracy') IS ? AND json_extract(record, '$.subject_end') IS ?"""
        self._db.executemany(update, [(uri, x["id"], x["accuracy"], x.get("subject_end")) for x, uri in models])

    def backlog(self, with_index: bool) -> dict[str, int]:
        """How much is waiting, by destination."""
        waiting = dict(
            self._db.execute(
                "SELECT channel, count(*) FROM outbox WHERE channel NOT LIKE 'daily:%' GROUP BY channel"
            ).fetchall()
        )
        if not with_index:
            return waiting
        unsent = sum(self._db.execute(f"SELECT count(*) FROM {kind} WHERE unsent").fetchone()[0] for kind in KINDS)
        unsent += sum(len(each.records(unsent=True)) for each in (self.mutes, self.missed))
        return waiting | {"results": unsent}

    def forget_before(self, time: int, keep_unsent: bool) -> None:
        with transaction(self._db):
            for kind in KINDS:
                self._db.execute(
                    f"DELETE FROM {kind} WHERE end < ? AND NOT is_open AND NOT (unsent AND ?)", (time, keep_unsent)
                )
            self.past.forget_before(time)
