"""What each notification channel last heard of each incident."""

import sqlite3

import orjson

from ..records.encoding import Json

# It maps a channel's name and an incident's id to the gist of the last message. In a change, None forgets that.
Announced = dict[tuple[str, str], Json | None]


class Announcements:
    """The table `told`, which has a row for each channel and each open incident that it has heard of."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def all(self) -> Announced:
        rows = self._db.execute("SELECT channel, id, what FROM told")
        return {(channel, id): orjson.loads(gist) for channel, id, gist in rows}

    def update(self, changes: Announced) -> None:
        """Store the changes, as part of the caller's transaction."""
        self._db.executemany("DELETE FROM told WHERE channel = ? AND id = ?", changes.keys())
        rows = [(channel, id, orjson.dumps(gist)) for (channel, id), gist in changes.items() if gist]
        self._db.executemany("INSERT INTO told VALUES (?, ?, ?)", rows)
