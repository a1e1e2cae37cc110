"""Small named values that the store keeps as text."""

import sqlite3
from collections.abc import Mapping
from typing import NewType

import orjson

from ..records.vocabulary import Word
from .seen_time import SeenTime


class Fact(Word):
    """The name of a fact. Times are stored as ms in decimal."""

    OWNER = "owner"  # A random name for this store, which goes on each tick's record.
    UNTRACKED = "untracked"  # It is set while nothing says what the channels heard from release 0.1.
    RC_SITES = "rc_sites"  # The RC site of each host, as JSON.
    SITES = "sites"  # The sites that the directory gives to hosts, as JSON.
    DOWNTIMES = "downtimes"  # The mutes that calendars added to the last tick, as JSON.
    SETTINGS = "settings"  # The settings that the last tick was judged by, as JSON.
    SERVICE = "service"  # Whether the service stays between ticks, and where it answers, as JSON.
    EXPERIMENT = "experiment"  # The id of the MLflow experiment that has the records' runs.
    NEWEST_MEASUREMENT = "newest measurement"  # The time of the newest measurement that a live tick has seen.
    BLIND_SINCE = "blind"  # The archive could not be read from this time on. It is empty while it can.
    REWINDS = "rewinds"  # Their count is part of each later message's key, or a receiver would drop what is told again.
    AUDITED_AT = "audited"  # The time of the last audit. It is empty if another is due.
    AUDIT_NOTES = "audit notes"  # What the last audit could not tell, a line each.
    OWED_DAYS = "owed days"  # The days of levels that the service has set out to read, and has not yet, as JSON.
    STANDING_UNSENT = "standing unsent"  # It gets a new random value whenever levels or standing problems change.
    SEEN_TIME = "seen time"  # The stretches of time that the service has seen pass, as JSON. Retention counts these.
    # Each of these two has the snapshot and the cut-offs of a retention that has begun and not ended, as JSON.
    SNAPSHOT_OF_RESULTS = "snapshot of results"
    SNAPSHOT_OF_STANDING = "snapshot of standing"
    RESTORED = "restored"  # It is set from a restore until the store and the results index have been made equal.
    STUDIED_UNTIL = "studied until"  # The end of each study's last window, as JSON.
    TRIAL = "trial"  # It marks the results of `meshsift try`, which the next trial may replace.


ChannelFact = NewType("ChannelFact", str)  # This names a fact that each notification channel has.
FactName = Fact | ChannelFact


def pause_of(channel: str) -> ChannelFact:
    """Name the fact that holds the start and end of the pause that the channel's receiver asked for."""
    return ChannelFact(f"pause of {channel}")


def review_of(channel: str) -> ChannelFact:
    """Name the fact that holds the ends of the weeks whose reviews were queued for the channel, parted by spaces."""
    return ChannelFact(f"review of {channel}")


class Facts:
    """The table of facts."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def get(self, name: FactName) -> str | None:
        row = self._db.execute("SELECT value FROM facts WHERE name = ?", (name,)).fetchone()
        return str(row[0]) if row else None

    def number(self, name: FactName) -> int:
        """Return a fact that is a time or a count, or 0 if it is missing or empty."""
        return int(self.get(name) or 0)

    def seen_time(self) -> SeenTime:
        return SeenTime.from_text(self.get(Fact.SEEN_TIME))

    def owed_days(self) -> list[int]:
        """Return the days whose levels the service has set out to read, and has not read yet."""
        return list(orjson.loads(self.get(Fact.OWED_DAYS) or "[]"))

    def rc_sites(self) -> dict[str, str]:
        return dict(orjson.loads(self.get(Fact.RC_SITES) or "{}"))

    def set(self, name: FactName, value: str) -> None:
        self._db.execute("REPLACE INTO facts VALUES (?, ?)", (name, value))

    def set_all(self, values: Mapping[Fact, str]) -> None:
        self._db.executemany("REPLACE INTO facts VALUES (?, ?)", values.items())

    def set_to_random(self, name: Fact) -> None:
        """Give the fact a value that it has never had, so that a reader can tell that something changed."""
        self._db.execute("REPLACE INTO facts VALUES (?, hex(randomblob(8)))", (name,))

    def drop(self, name: Fact) -> None:
        self._db.execute("DELETE FROM facts WHERE name = ?", (name,))

    def drop_if_unchanged(self, name: Fact, value: str | None) -> bool:
        """Drop the fact if it still has that value, and say whether it did."""
        return bool(self._db.execute("DELETE FROM facts WHERE name = ? AND value = ?", (name, value)).rowcount)
