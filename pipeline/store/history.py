"""The earlier versions of each interval and incident."""

import re
import sqlite3
from collections.abc import Iterable
from typing import NamedTuple

import orjson

from ...conf.times import SECOND
from ..records.copying import replace
from ..records.encoding import Json
from ..records.incident import Incident
from ..records.interval import Interval
from ..records.mark_fields import marked_incident
from ..records.parts import Spell
from ..records.state import AnyRecord, as_of
from ..records.vocabulary import ClosedReason, Status
from .mark_table import MarkTable
from .memos import DRIFT, TickMemo

_VERSION = "version"  # Every row has this as its `what`. Up to format 4, marks had rows here too.
# A summary ends with such sentences. `phrases` writes them.
_SENTENCE_ON_MERGE = re.compile(r" Now part of incident \w*\.$")
_SENTENCE_ON_RECURRENCE = re.compile(r" It has come back [^.]*\.")


class PastVersion(NamedTuple):
    """A record as a tick left it. After a lost state or an upgrade, only the fields that changed since are known."""

    time: int
    fields: Json


class History:
    """The table `history`. A row has the fields that a tick changed. Writes are part of the caller's transaction."""

    def __init__(self, db: sqlite3.Connection, marks: MarkTable) -> None:
        self._db = db
        self._marks = marks

    def add_versions(self, memos: Iterable[TickMemo]) -> None:
        """Store the versions that the ticks made. What the first run of a tick made is never overwritten."""
        for memo in memos:
            rows = [(id, memo.tick, _VERSION, orjson.dumps(fields).decode()) for id, fields in memo.versions]
            self._db.executemany("INSERT OR IGNORE INTO history VALUES (?, ?, ?, ?)", rows)

    def of(self, id: str) -> list[PastVersion]:
        """Return a record's versions, oldest first. A version also has the fields that it did not change."""
        versions = []
        fields: Json = {}
        for time, text in self._db.execute("SELECT time, fields FROM history WHERE id = ? ORDER BY time", (id,)):
            fields = fields | orjson.loads(text)
            versions.append(PastVersion(time, fields))
        return versions

    def stamp(self) -> int:
        """Return a number that grows with each version."""
        (last_row,) = self._db.execute("SELECT max(rowid) FROM history").fetchone()
        return int(last_row or 0)

    def as_it_was(self, record: AnyRecord, tick: int) -> AnyRecord:
        """Return the record as it stood just after a tick, with the marks that its spell of then has now.

        Where no version is kept, the answer is a guess from the record alone.
        """
        guess = as_of(record, tick)
        if guess is record:  # No later tick has changed it.
            return record
        versions = self.of(record.id)
        earlier = [version.fields for version in versions if version.time <= tick]
        later = [version.fields for version in versions if version.time > tick]
        if not earlier:
            return guess

        then = record.from_json(guess.to_json() | earlier[-1])
        if then.is_open:
            next_version = record.from_json(guess.to_json() | later[0]) if later else record
            then = _lasting_until(tick, then, next_version)
        if isinstance(then, Incident):
            return marked_incident(then, self._marks.of(then.id))
        return then

    def as_shown(self, incident: Incident, tick: int) -> Incident:
        """Return the incident as a page showed it just after a tick: without the marks that came later."""
        then = self.as_it_was(incident, tick)
        if incident.updated_at > tick and not self._has_whole_version(incident):
            then = _without_later_news(then, incident, tick)
        return marked_incident(then, self._marks.of(incident.id, until=tick))

    def interval_as_shown(self, interval: Interval, tick: int) -> Interval:
        """Return the interval as it stood just after a tick, without the scores that later ticks gave it.

        Versions keep the single scores, such as `auc`, but not the long lists or the recipe. Those of then are lost.
        """
        then = self.as_it_was(interval, tick)
        was_scored_later = (interval.subject_end or 0) > tick or then.subject_end != interval.subject_end
        if not was_scored_later:
            return then
        return replace(then, detectors=[], importances=[], roc=[], recipe=None, model=None, run_id=None)

    def _has_whole_version(self, incident: Incident) -> bool:
        """Say whether the incident's versions are kept from its opening on. Only that first one has every field."""
        query = "SELECT 1 FROM history WHERE id = ? AND time <= ?"
        return self._db.execute(query, (incident.id, incident.detected_at)).fetchone() is not None

    def forget_before(self, time: int) -> None:
        """Delete what is older than that time, of the records that are no longer stored."""
        stored_ids = "SELECT id FROM incidents UNION ALL SELECT id FROM intervals"
        self._db.execute(f"DELETE FROM history WHERE time < ? AND id NOT IN ({stored_ids})", (time,))

    def forget_after(self, tick: int) -> None:
        """Delete the versions of later ticks."""
        self._db.execute("DELETE FROM history WHERE time > ?", (tick,))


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


def _without_later_news(guess: Incident, latest: Incident, tick: int) -> Incident:
    """Take from a guess what its latest version shows to have happened after the tick. Its figures stay the latest."""
    summary = guess.summary
    if guess.is_open and guess.merged_into:
        guess = replace(guess, merged_into=None)
        summary = _SENTENCE_ON_MERGE.sub("", summary)
    if guess.silent_since and guess.silent_since > tick:
        guess = replace(guess, silent_since=None)
    if guess.recurrences < latest.recurrences:
        summary = _SENTENCE_ON_RECURRENCE.sub("", summary)
        guess = _ended_with(guess, latest.spells[len(guess.earlier_spells)], tick)
    return replace(guess, summary=summary)


def _ended_with(guess: Incident, spell: Spell, tick: int) -> Incident:
    """Close a guess that is of the time between this spell and the next."""
    if not guess.is_open or spell.end >= tick:
        return guess
    return replace(guess, status=Status.CLOSED, closed_reason=ClosedReason.RECOVERED, end=spell.end)
