"""The tables of daily levels."""

import sqlite3
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import orjson
import pyarrow as pa

from ...conf.times import DAY
from ...models.compiled import Array
from ..clients.sqlite import transaction
from ..measurements.mesh import METRICS, Link
from ..measurements.streams import plain_key
from ..records.series import LinkKey, folded, link_key
from ..standing.days import DayRead, DaySource, date_of
from ..standing.levels import COLUMNS, TESTS_OF, Levels, fuller_by_pair, midnight
from .facts import Fact, Facts

_FLOAT32 = "<f4"
_TESTS_OF_METRICS = [COLUMNS.index((metric, "tests")) for metric in METRICS]


def _pack(columns: Array) -> bytes:
    return bytes(pa.compress(columns.tobytes(), "zstd", asbytes=True))


def _unpack(packed: bytes) -> Array:
    """Return one day's levels, as COLUMNS x links."""
    try:
        content = pa.CompressedInputStream(pa.BufferReader(packed), "zstd").read()
        return np.frombuffer(content, _FLOAT32).reshape(len(COLUMNS), -1)
    except (OSError, ValueError):
        raise sqlite3.DatabaseError("a day of levels is malformed") from None


def _pair_numbers(number_by_key: Mapping[LinkKey, int]) -> Array:
    """Return a number for each link, in their order. Links that differ only in their streams get the same one."""
    number_of_pair: dict[LinkKey, int] = {}
    pairs = np.zeros(len(number_by_key), np.int64)
    for key, number in number_by_key.items():
        pairs[number] = number_of_pair.setdefault(plain_key(key), number)
    return pairs


class DayOfResults(NamedTuple):
    """Which series had results on one day."""

    is_tested: Array  # bool, links x metrics; links that came later are not in it
    is_whole: bool  # The day was read to its end.

    def has_any(self, link_numbers: Array, channels: Sequence[int]) -> bool:
        known_numbers = link_numbers[link_numbers < len(self.is_tested)]
        return bool(self.is_tested[known_numbers][:, channels].any())


class StoredLevels:
    """Each day is one row, which holds COLUMNS x links as float32 under zstd.

    A link keeps its number for good, and a new link gets the next one. So an older day may have fewer links.
    """

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def links(self) -> list[Link]:
        """Return the links in the order of their numbers. Each host has the site of its latest day."""
        site_of = dict(self._db.execute("SELECT host, site FROM level_sites"))
        rows = self._db.execute("SELECT src, dest, ip_version, test FROM level_links ORDER BY number")
        return [
            Link(src, dest, ip_version, site_of.get(folded(src)), site_of.get(folded(dest)), test)
            for src, dest, ip_version, test in rows
        ]

    def days(self) -> dict[int, DayRead]:
        """Return how much has been read of each stored day, by its midnight."""
        days = {}
        query = "SELECT day, until, tests, source FROM levels LEFT JOIN level_sources USING (day)"
        for day, until, tests, source_text in self._db.execute(query):
            source = DaySource.from_json(orjson.loads(source_text)) if source_text else None
            days[day] = DayRead(until, tests, source)
        return days

    def days_reaching_beyond(self, time: int) -> list[int]:
        """Return the days whose levels hold anything later than that time."""
        return [day for (day,) in self._db.execute("SELECT day FROM levels WHERE min(until, day + ?) > ?", (DAY, time))]

    def first_day(self) -> int | None:
        """Return the midnight of the oldest stored day."""
        (day,) = self._db.execute("SELECT min(day) FROM levels").fetchone()
        return int(day) if day else None

    def until(self) -> int | None:
        """Return the time up to which there are levels."""
        row = self._db.execute("SELECT min(until, day + ?) FROM levels ORDER BY day DESC LIMIT 1", (DAY,)).fetchone()
        return int(row[0]) if row else None

    def extent(self) -> str:
        """Say which days have levels, as a clause for the end of a message."""
        first, last = self._db.execute("SELECT min(day), max(day) FROM levels WHERE tests").fetchone()
        if not last:
            return "; no day has levels yet"
        return f"; the daily levels run from {date_of(first)} to {date_of(last)}"

    def read(self, start: int, until: int) -> Levels:
        """Return the levels of a period. They begin with the first day that has tests, if that is after `start`."""
        query = "SELECT day, columns FROM levels WHERE day >= ? AND day < ? AND tests ORDER BY day"
        packed_by_day = dict(self._db.execute(query, (midnight(start), until)))
        levels = Levels.empty(self.links(), min(packed_by_day, default=until - 1), until)
        for day, packed in packed_by_day.items():
            columns = _unpack(packed)
            levels.table[:, (day - levels.start) // DAY, : columns.shape[1]] = columns
        return levels

    def results_of_day(self, day: int) -> DayOfResults | None:
        """Return which series had results on the day of this midnight, or None if it has not been read."""
        row = self._db.execute("SELECT until, columns FROM levels WHERE day = ?", (day,)).fetchone()
        if not row:
            return None
        until, packed = row
        tests = _unpack(packed)[_TESTS_OF_METRICS]
        return DayOfResults(is_tested=tests.T > 0, is_whole=until >= day + DAY)

    def add(self, levels: Levels, source: DaySource | None = None) -> None:
        """Store levels in a transaction of their own. A series' stored day gives way only to one with more tests.

        `source` says what their days were read from. Without it, a day keeps the source that it has.
        """
        with transaction(self._db):
            measured = np.flatnonzero(levels.table.any(axis=(0, 1)))
            links = [levels.links[position] for position in measured.tolist()]
            number_by_key = self._number_links(links)
            self._note_sites(links, day=max(levels.days, default=0))
            numbers = np.array([number_by_key[link.key] for link in links], np.int64)
            pairs = _pair_numbers(number_by_key)
            for position, day in enumerate(levels.days):
                new_columns = np.zeros((len(COLUMNS), len(pairs)), _FLOAT32)
                new_columns[:, numbers] = levels.table[:, position, measured]
                self._add_day(day, levels.until, new_columns, pairs)
                if source:
                    self._db.execute("REPLACE INTO level_sources VALUES (?, ?)", (day, orjson.dumps(source.to_json())))
            Facts(self._db).set_to_random(Fact.STANDING_UNSENT)

    def _add_day(self, day: int, until: int, new_columns: Array, pairs: Array) -> None:
        """Join one day's COLUMNS x links with what is stored. The links are in the order of their numbers."""
        columns = np.zeros_like(new_columns)
        row = self._db.execute("SELECT until, columns FROM levels WHERE day = ?", (day,)).fetchone()
        if row:
            stored_until, packed = row
            stored_columns = _unpack(packed)
            columns[:, : stored_columns.shape[1]] = stored_columns
            until = max(stored_until, until)
        columns = fuller_by_pair(columns, new_columns, pairs)
        tests = int(columns[np.unique(TESTS_OF)].sum(dtype=float))
        self._db.execute("REPLACE INTO levels VALUES (?, ?, ?, ?)", (day, until, tests, _pack(columns)))

    def _number_links(self, links: Sequence[Link]) -> dict[LinkKey, int]:
        """Give a number to each new link, and return the numbers of all links. A host keeps its first spelling."""
        number_by_key = {}
        spellings = {}
        rows = self._db.execute("SELECT number, src, dest, ip_version, test FROM level_links")
        for number, src, dest, ip_version, test in rows:
            number_by_key[link_key(src, dest, ip_version, test)] = number
            spellings[folded(src)] = src
            spellings[folded(dest)] = dest
        for link in links:
            if link.key in number_by_key:
                continue
            number = len(number_by_key)
            number_by_key[link.key] = number
            src = spellings.setdefault(folded(link.src), link.src)
            dest = spellings.setdefault(folded(link.dest), link.dest)
            row = (number, src, dest, link.ip_version, link.test)
            self._db.execute("INSERT INTO level_links VALUES (?, ?, ?, ?, ?)", row)
        return number_by_key

    def _note_sites(self, links: Sequence[Link], day: int) -> None:
        """Store the site of each host, unless a later day has named one."""
        rows = set()
        for link in links:
            if link.src_site:
                rows.add((folded(link.src), link.src_site, day))
            if link.dest_site:
                rows.add((folded(link.dest), link.dest_site, day))
        self._db.executemany(
            "INSERT INTO level_sites VALUES (?, ?, ?)"
            " ON CONFLICT DO UPDATE SET site = excluded.site, day = excluded.day WHERE excluded.day >= day",
            rows,
        )

    def read_latest(self, length: int, until: int) -> Levels:
        """Return the levels up to a time, from `length` ms before the last day with tests."""
        (last_day,) = self._db.execute("SELECT max(day) FROM levels WHERE tests AND day < ?", (until,)).fetchone()
        return self.read(max(int(last_day or 0) - length, 0), until)

    def forget(self, days: Iterable[int]) -> None:
        rows = [(day,) for day in days]
        self._db.executemany("DELETE FROM levels WHERE day = ?", rows)
        self._db.executemany("DELETE FROM level_sources WHERE day = ?", rows)
