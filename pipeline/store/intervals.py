"""The table of intervals."""

import sqlite3
from collections.abc import Iterator

import orjson

from ...conf.times import END_OF_TIME
from ..records.encoding import Json, optional_iso
from ..records.interval import Interval
from ..records.series import LinkKey
from .kinds import RecordKind
from .schema import FOLDED_ENDS
from .table import RecordTable


class IntervalTable(RecordTable[Interval]):
    """Besides what ticks write, an interval gets the id of its MLflow run and the URI of its model."""

    def __init__(self, db: sqlite3.Connection) -> None:
        super().__init__(db, RecordKind.INTERVALS, Interval.from_json)

    def between_hosts_of(self, link: LinkKey, start: int = 0, end: int = END_OF_TIME) -> list[Interval]:
        """Return the intervals from the link's source to its destination, of any IP version and kind of test.

        Only those that overlap the period are read, earliest first. An open one reaches to the present.
        """
        src, dest, _, _ = link
        where = f"({FOLDED_ENDS}) = (?, ?) AND (end >= ? OR is_open) AND start <= ? ORDER BY start, id"
        return self._select(where, src, dest, start, end)

    def latest_first(self, link: LinkKey, begun_by: int) -> Iterator[Interval]:
        """Yield the link's intervals that had begun by then, going back in time. Each is read when it is needed."""
        src, dest, _, _ = link
        query = f"SELECT record FROM intervals WHERE ({FOLDED_ENDS}) = (?, ?) AND start <= ? ORDER BY start DESC"
        for (text,) in self._db.execute(query, (src, dest, begun_by)):
            interval = Interval.from_json(orjson.loads(text))
            if interval.link_key == link:
                yield interval

    def of_incident(self, incident_id: str) -> list[Interval]:
        return self._select("json_extract(record, '$.incident_id') = ? ORDER BY start, id", incident_id)

    def link_model(self, scored: Interval, uri: str) -> None:
        """Give an interval the URI of its model, unless the stored one has been scored again since."""
        update = """UPDATE intervals SET record = json_set(record, '$.model', ?), unsent = 1
            WHERE id = ? AND json_extract(record, '$.accuracy') IS ? AND json_extract(record, '$.subject_end') IS ?"""
        self._db.execute(update, (uri, scored.id, scored.accuracy, optional_iso(scored.subject_end)))

    def _with_stored_marks(self, document: Json, stored: Json) -> Json:
        """Keep the stored run, and also the stored model while the scores are the same."""
        document = super()._with_stored_marks(document, stored)
        has_same_scores = all(stored.get(name) == document.get(name) for name in ("subject_end", "accuracy"))
        if stored.get("model") and has_same_scores:
            return document | {"model": stored["model"]}
        return document
