"""The earlier versions of each interval and incident, and every mark that was ever set on an incident."""

import sqlite3
from collections.abc import Iterable
from typing import NamedTuple

import orjson

from ...conf.times import SECOND
from ..records.copying import replace
from ..records.encoding import Json
from ..records.incident import Incident
from ..records.marks import Acknowledgement, Judgement, MarkField
from ..records.state import AnyRecord, as_of
from .kinds import END_OF_TIME
from .snapshots import DRIFT, Snapshot

VERSION = "version"  # A row of this sort has the fields that a tick changed. Any other is a mark.


class HistoryRow(NamedTuple):
    """A version of a record, or a mark on it."""

    time: int
    what: str  # It is `VERSION`, or a `MarkField`.
    fields: Json


class Marks(NamedTuple):
    """The marks that hold for one spell of an incident."""

    acknowledged: Acknowledgement | None = None
    judged: Judgement | None = None


def field_of(mark: Acknowledgement | Judgement) -> MarkField:
    """Return the field of an incident that holds this sort of mark."""
    return MarkField.JUDGED if isinstance(mark, Judgement) else MarkField.ACKNOWLEDGED


class History:
    """The table `history`. Writes are part of the caller's transaction."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def add_versions(self, snapshots: Iterable[Snapshot]) -> None:
        """Store the versions that the ticks made. What the first run of a tick made is never overwritten."""
        for snapshot in snapshots:
            rows = [(id, snapshot.tick, VERSION, orjson.dumps(fields).decode()) for id, fields in snapshot.versions]
            self._db.executemany("INSERT OR IGNORE INTO history VALUES (?, ?, ?, ?)", rows)

    def add_mark(self, incident: Incident, mark: Acknowledgement | Judgement) -> None:
        """Store a mark with the number of the spell that it is for, so that it finds its way back after a rewind."""
        fields = mark.to_json() | {"spell": incident.recurrences}
        row = (incident.id, mark.at, field_of(mark), orjson.dumps(fields).decode())
        self._db.execute("REPLACE INTO history VALUES (?, ?, ?, ?)", row)

    def marks(self, id: str, spell: int, until: int = END_OF_TIME) -> Marks:
        """Return the incident's latest judgement, and the latest acknowledgement of that spell, up to a time."""
        query = "SELECT what, fields FROM history WHERE id = ? AND time <= ? AND what != ? ORDER BY time"
        acknowledged = None
        judged = None
        for what, text in self._db.execute(query, (id, until, VERSION)):
            fields = orjson.loads(text)
            if what == MarkField.JUDGED:
                judged = Judgement.from_json(fields)
            elif fields.get("spell", spell) == spell:
                acknowledged = Acknowledgement.from_json(fields)
        return Marks(acknowledged, judged)

    def of(self, id: str) -> list[HistoryRow]:
        """Return a record's versions and marks, oldest first. A version also has the fields that it did not change."""
        query = "SELECT time, what, fields FROM history WHERE id = ? ORDER BY time, what DESC"
        rows = []
        version: Json = {}
        for time, what, text in self._db.execute(query, (id,)):
            if what == VERSION:
                version = version | orjson.loads(text)
                rows.append(HistoryRow(time, what, version))
            else:
                rows.append(HistoryRow(time, what, orjson.loads(text)))
        return rows

    def stamp(self) -> int:
        """Return a number that grows with each version and mark."""
        (last_row,) = self._db.execute("SELECT max(rowid) FROM history").fetchone()
        return int(last_row or 0)

    def as_it_was(self, record: AnyRecord, tick: int) -> AnyRecord:
        """Return the record as it stood just after a tick, with the marks that its spell of then has now.

        Where no version is kept, the answer is a guess from the record alone.
        """
        guess = as_of(record, tick)
        if guess is record:  # No later tick has changed it.
            return record
        versions = [row for row in self.of(record.id) if row.what == VERSION]
        earlier = [version.fields for version in versions if version.time <= tick]
        later = [version.fields for version in versions if version.time > tick]
        if not earlier:
            return guess

        then = record.from_json(guess.to_json() | earlier[-1])
        if then.is_open:
            next_version = record.from_json(guess.to_json() | later[0]) if later else record
            then = _lasting_until(tick, then, next_version)
        if isinstance(then, Incident) and isinstance(record, Incident) and then.recurrences != record.recurrences:
            return replace(then, acknowledged=self.marks(then.id, then.recurrences).acknowledged)
        return then

    def as_shown(self, incident: Incident, tick: int) -> Incident:
        """Return the incident as a page showed it just after a tick: without the marks that came later."""
        then = self.as_it_was(incident, tick)
        if not (then.acknowledged or then.judged):
            return then
        marks = self.marks(then.id, then.recurrences, until=tick)
        return replace(then, acknowledged=marks.acknowledged, judged=marks.judged)

    def forget_before(self, time: int) -> None:
        """Delete what is older than that time, of the records that are no longer stored."""
        stored_ids = "SELECT id FROM incidents UNION ALL SELECT id FROM intervals"
        self._db.execute(f"DELETE FROM history WHERE time < ? AND id NOT IN ({stored_ids})", (time,))

    def forget_after(self, tick: int) -> None:
        """Delete the versions of later ticks. Marks stay, for the records that a rerun brings back."""
        self._db.execute("DELETE FROM history WHERE time > ? AND what = ?", (tick, VERSION))


def _lasting_until(tick: int, version: AnyRecord, next_version: AnyRecord) -> AnyRecord:
    """Bring an open version up to the tick. A record that merely lasts longer makes no new version.

    If the next version had ended before the tick, the fields that drift had their final values by then.
    """
    final_values: Json = {}
    if next_version.end < tick:
        final_values = {name: getattr(next_version, name) for name in DRIFT[type(version)]}
    # A sample at the very time of the tick belongs to the next one.
    latest_end = tick if isinstance(version, Incident) else tick - SECOND
    end = max(version.end, min(next_version.end, latest_end))
    return replace(replace(version, **final_values), end=end, updated_at=tick)
