"""What each past tick showed: the state of every series, and the sites that were blamed."""

import sqlite3
import zlib
from collections.abc import Iterable, Sequence
from typing import Self

import numpy as np
import orjson

from ...models.compiled import Array
from ..measurements.mesh import METRICS, Link
from .memos import TickMemo
from .schema import BLAMED_TABLE, CONDITIONS_TABLE, LINKS_TABLE

_TABLES_BY_TICK = ("conditions", "blamed")


class Past:
    """The tables `links`, `conditions` and `blamed`. Writes are part of the caller's transaction.

    A link keeps its number for good. A tick's conditions are one compressed array of link numbers x metrics.
    """

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    @classmethod
    def of(cls, memos: Iterable[TickMemo]) -> Self:
        """Hold the memos of a replay in memory, for a report that has no store."""
        db = sqlite3.connect(":memory:")
        db.executescript(";".join((LINKS_TABLE, CONDITIONS_TABLE, BLAMED_TABLE)))
        past = cls(db)
        past.add(memos)
        return past

    def add(self, memos: Iterable[TickMemo]) -> None:
        """Store the memos. What the first run of a tick showed is never overwritten."""
        links = None
        numbers = np.empty(0, np.int64)
        for memo in memos:
            if memo.links is not links:  # The ticks of one run share their list of links.
                links = memo.links
                numbers = self._number_links(links)
            states = np.zeros((numbers.max(initial=-1) + 1, len(METRICS)), np.uint8)
            states[numbers] = memo.states
            packed_states = zlib.compress(states.data)
            self._db.execute("INSERT OR IGNORE INTO conditions VALUES (?, ?)", (memo.tick, packed_states))
            blamed = orjson.dumps(memo.blamed)
            self._db.execute("INSERT OR IGNORE INTO blamed VALUES (?, ?)", (memo.tick, blamed))

    def _number_links(self, links: Sequence[Link]) -> Array:
        """Return the number of each link. A new link gets the next one, and a changed site or spelling is stored."""
        known = self.links()
        number_by_key = {link.key: number for number, link in enumerate(known)}
        numbers = []
        changed_rows = []
        for link in links:
            number = number_by_key.setdefault(link.key, len(number_by_key))
            numbers.append(number)
            if number >= len(known) or known[number] != link:
                changed_rows.append((number, *link))
        self._db.executemany("REPLACE INTO links VALUES (?, ?, ?, ?, ?, ?, ?)", changed_rows)
        return np.array(numbers, np.int64)

    def links(self) -> list[Link]:
        """Return every link that a tick has seen, in the order of their numbers."""
        query = "SELECT src, dest, ip_version, src_site, dest_site, test FROM links ORDER BY number"
        return [Link(*row) for row in self._db.execute(query)]

    def ticks(self, start: int, end: int) -> list[int]:
        """Return the ticks that have a memo, from `start` to `end` inclusive."""
        query = "SELECT tick FROM conditions WHERE tick BETWEEN ? AND ? ORDER BY tick"
        return [tick for (tick,) in self._db.execute(query, (start, end))]

    def period(self) -> tuple[int | None, int | None]:
        """Return the first and the last tick that have a memo."""
        query = "SELECT (SELECT min(tick) FROM conditions), (SELECT max(tick) FROM conditions)"
        first, last = self._db.execute(query).fetchone()
        return first, last

    def states(self, ticks: Sequence[int], link_count: int) -> Array:
        """Return ticks x links x metrics, for the first `link_count` links. A tick that is not stored is untested."""
        states = np.zeros((len(ticks), link_count * len(METRICS)), np.uint8)
        for tick, states_at_tick in zip(ticks, states, strict=True):
            row = self._db.execute("SELECT states FROM conditions WHERE tick = ?", (tick,)).fetchone()
            if row:
                stored = np.frombuffer(zlib.decompress(row[0]), np.uint8)[: len(states_at_tick)]
                states_at_tick[: len(stored)] = stored
        return states.reshape(len(ticks), link_count, len(METRICS))

    def blamed(self, tick: int) -> dict[str, int] | None:
        """Return how each blamed site was shown, or None for a tick of a release that did not store it."""
        row = self._db.execute("SELECT sites FROM blamed WHERE tick = ?", (tick,)).fetchone()
        return dict(orjson.loads(row[0])) if row else None

    def forget_before(self, time: int) -> None:
        for table in _TABLES_BY_TICK:
            self._db.execute(f"DELETE FROM {table} WHERE tick < ?", (time,))

    def forget_after(self, tick: int) -> None:
        for table in _TABLES_BY_TICK:
            self._db.execute(f"DELETE FROM {table} WHERE tick > ?", (tick,))
