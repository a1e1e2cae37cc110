"""The table of intervals."""

import sqlite3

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

    def between_hosts_of(self, link: LinkKey) -> list[Interval]:
        """Return the intervals from the link's source to its destination, of any IP version and kind of test."""
        src, dest, _, _ = link
        return self._select(f"({FOLDED_ENDS}) = (?, ?) ORDER BY start, id", src, dest)

    def of_incident(self, incident_id: str) -> list[Interval]:
        return self._select("json_extract(record, '$.incident_id') = ? ORDER BY start, id", incident_id)

    def link_model(self, scored: Interval, uri: str) -> None:
        """Give an interval the URI of its model, unless the stored one has been scored again since."""
        update = """UPDATE intervals SET record = json_set(record, '$.model', ?), unsent = 1
            WHERE id = ? AND json_extract(record, '$.accuracy') IS ? AND json_extract(record, '$.subject_end') IS ?"""
        self._db.execute(update, (uri, scored.id, scored.accuracy, optional_iso(scored.subject_end)))

    def _with_stored_marks(self, document: Json, stored: Json) -> Json:
        """Keep the stored run, and also the stored model while the scores are of the same window."""
        document = super()._with_stored_marks(document, stored)
        if stored.get("model") and stored.get("subject_end") == document.get("subject_end"):
            return document | {"model": stored["model"]}
        return document
