"""The embedded store. A tick's records, state and pending deliveries are committed together or not at all."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import orjson

from ....conf.times import iso
from ...clients.sqlite import open_database, transaction
from ...records.findings import SCHEMA_VERSION, Incident, Interval, Json, Record
from ...records.state import State
from ...tick import TickResult

FORMAT = 1
KINDS = ("intervals", "incidents", "ticks")
LIVE = "live"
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
        UNIQUE (channel, key))"""
)


class Delivery(NamedTuple):
    """Something owed to MLflow or to a notification channel."""

    channel: str
    key: str
    payload: Json


def tick_record(result: TickResult, seconds: float, skipped: list[Json]) -> Json:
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
    }


class Store:
    def __init__(self, state_dir: Path) -> None:
        self._db = open_database(state_dir / "results.db", _SCHEMA, FORMAT)

    def close(self) -> None:
        self._db.close()

    def checkpoint(self, lane: str) -> State | None:
        """A lane is one sequence of ticks: the live one, or a backfill."""
        row = self._db.execute("SELECT state FROM checkpoints WHERE lane = ?", (lane,)).fetchone()
        return row and State.from_json(orjson.loads(row[0]))

    def _put(self, kind: str, record: Json, period: tuple[int, int], updated_at: int, unsent: bool) -> None:
        """A replay of the past never overwrites what a later tick knew, nor a run id with none."""
        self._db.execute(
            f"""INSERT INTO {kind} VALUES (?, ?, ?, ?, ?, ?, ?) ON CONFLICT (id) DO UPDATE SET
                start = excluded.start, end = excluded.end, updated_at = excluded.updated_at,
                is_open = excluded.is_open, unsent = excluded.unsent,
                record = CASE WHEN json_extract(record, '$.run_id') IS NULL THEN excluded.record
                    ELSE json_set(excluded.record, '$.run_id', json_extract(record, '$.run_id')) END
                WHERE excluded.updated_at + excluded.unsent > updated_at""",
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

    def commit(
        self,
        records: Iterable[Record],
        ticks: Iterable[tuple[int, Json]] = (),
        deliveries: Iterable[Delivery] = (),
        checkpoint: tuple[str, State] | None = None,
    ) -> None:
        with transaction(self._db):
            self._put_all(records, ticks, unsent=True)
            self._db.executemany(
                "INSERT OR IGNORE INTO outbox (channel, key, payload) VALUES (?, ?, ?)",
                [(each.channel, each.key, orjson.dumps(each.payload)) for each in deliveries],
            )
            if checkpoint:
                saved = orjson.dumps(checkpoint[1].to_json())
                self._db.execute("REPLACE INTO checkpoints VALUES (?, ?)", (checkpoint[0], saved))

    def records(self, kind: str, start: int = 0, end: int = 2**62) -> list[Json]:
        """Those that overlap the range; an open one reaches to the present."""
        query = f"SELECT record FROM {kind} WHERE (end >= ? OR is_open) AND start <= ? ORDER BY start, id"
        return [orjson.loads(record) for (record,) in self._db.execute(query, (start, end))]

    def intervals(self, start: int = 0, end: int = 2**62) -> list[Interval]:
        return [Interval.from_json(record) for record in self.records("intervals", start, end)]

    def incidents(self, start: int = 0, end: int = 2**62) -> list[Incident]:
        return [Incident.from_json(record) for record in self.records("incidents", start, end)]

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

    def backlog(self, with_index: bool) -> dict[str, int]:
        """How much is waiting, by destination."""
        waiting = dict(self._db.execute("SELECT channel, count(*) FROM outbox GROUP BY channel").fetchall())
        unsent = sum(self._db.execute(f"SELECT count(*) FROM {kind} WHERE unsent").fetchone()[0] for kind in KINDS)
        return waiting | ({"results": unsent} if with_index else {})

    def forget_before(self, time: int, keep_unsent: bool) -> None:
        with transaction(self._db):
            for kind in KINDS:
                self._db.execute(
                    f"DELETE FROM {kind} WHERE end < ? AND NOT is_open AND NOT (unsent AND ?)", (time, keep_unsent)
                )
