"""Which days of levels and which standing problems have changed since the results index last had them all."""

import sqlite3

from ..clients.sqlite import transaction
from .facts import Fact, Facts


class StandingUnsent:
    """The table `standing_unsent`, which triggers fill. It only counts: what is sent is found by comparing."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def count(self) -> int:
        (count,) = self._db.execute("SELECT count(*) FROM standing_unsent").fetchone()
        return int(count)

    def last_change(self) -> str | None:
        """Return a name for the last change, or None if the index has had it."""
        return Facts(self._db).get(Fact.STANDING_UNSENT)

    def note_sent(self, last_change: str | None) -> None:
        """Note that the index has everything, unless there has been a change since that one."""
        with transaction(self._db):
            if Facts(self._db).drop_if_unchanged(Fact.STANDING_UNSENT, last_change):
                self._db.execute("DELETE FROM standing_unsent")
