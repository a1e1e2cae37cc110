"""The windows that the service's studies have flagged, and how far each study has come."""

import sqlite3
from collections.abc import Collection, Iterable, Iterator

import orjson

from ..records.flagged_window import FlaggedWindow
from .facts import Fact, Facts
from .kinds import RecordKind
from .schema import STUDIES_TABLE
from .table import RecordTable

_NAMES_ONE_OF = """EXISTS (SELECT 1 FROM json_each(record, '$.{field}')
    WHERE value IN (SELECT value FROM json_each(:places)))"""


class StudyTable(RecordTable[FlaggedWindow]):
    """It has a row for each flagged window. Writes are part of the caller's transaction."""

    def __init__(self, db: sqlite3.Connection, read_only: bool) -> None:
        super().__init__(db, RecordKind.STUDIES, FlaggedWindow.from_json)
        self._facts = Facts(db)
        if not db.execute("SELECT 1 FROM sqlite_master WHERE name = ?", (self.kind,)).fetchone():
            self._create(read_only)

    def _create(self, read_only: bool) -> None:
        """Give the table to an early file of format 5. A reader gets an empty one that is not in the file."""
        if read_only:
            self._db.executescript(STUDIES_TABLE.replace("CREATE TABLE", "CREATE TEMP TABLE"))
        else:
            self._db.executescript(f"BEGIN IMMEDIATE; {STUDIES_TABLE}; COMMIT")

    def studied_until(self) -> dict[str, int]:
        """Return the end of each study's last window, flagged or not, by the study's name."""
        return dict(orjson.loads(self._facts.get(Fact.STUDIED_UNTIL) or "{}"))

    def add(self, study: str, flagged: Iterable[FlaggedWindow], until: int) -> None:
        """Store what a study has flagged among its windows up to that time, and note that it has come so far."""
        for window in flagged:
            self.put(window)
        self._note_studied_until(self.studied_until() | {study: until})

    def forget_after(self, tick: int) -> None:
        """Delete the later windows, so that each study does them again."""
        self.rewind(tick, ())
        if studied_until := self.studied_until():
            self._note_studied_until({study: min(until, tick) for study, until in studied_until.items()})

    def _note_studied_until(self, until_by_study: dict[str, int]) -> None:
        self._facts.set(Fact.STUDIED_UNTIL, orjson.dumps(until_by_study).decode())

    def latest_first(
        self, before: tuple[int, str], until: int, study: str | None, places: Collection[str] | None
    ) -> Iterator[FlaggedWindow]:
        """Yield the windows that had ended by `until`, and whose end and id sort below `before`.

        `study` narrows them to one study, and `places` to the studies of one of these sites or hosts.
        """
        conditions = ["(end, id) < (:end, :id)", "end <= :until"]
        if study is not None:
            conditions.append("json_extract(record, '$.study') = :study")
        if places is not None:
            conditions.append(f"({_NAMES_ONE_OF.format(field='sites')} OR {_NAMES_ONE_OF.format(field='hosts')})")
        end, id = before
        names = orjson.dumps(list(places or ())).decode()
        query = f"SELECT record FROM {self.kind} WHERE {' AND '.join(conditions)} ORDER BY end DESC, id DESC"
        for (text,) in self._db.execute(query, {"end": end, "id": id, "until": until, "study": study, "places": names}):
            yield FlaggedWindow.from_json(orjson.loads(text))
