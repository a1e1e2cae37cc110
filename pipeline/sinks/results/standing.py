"""The tables of daily levels and standing problems."""

import sqlite3
from collections.abc import Iterable, Sequence

import numpy as np
import orjson
import pyarrow as pa

from ....conf.times import DAY, iso
from ....models.compiled import Array
from ...clients.sqlite import transaction
from ...measurements.mesh import Link
from ...records.copying import replace
from ...records.problems import Problem, worst_first
from ...records.series import folded, link_key
from ...standing.levels import COLUMNS, TESTS_OF, Levels, fuller, midnight

SCHEMA = (
    """CREATE TABLE IF NOT EXISTS level_links (
        number INTEGER PRIMARY KEY, src TEXT NOT NULL, dest TEXT NOT NULL, ip_version INTEGER NOT NULL, test TEXT)""",
    "CREATE TABLE IF NOT EXISTS level_sites (host TEXT PRIMARY KEY, site TEXT NOT NULL, day INTEGER NOT NULL)",
    """CREATE TABLE IF NOT EXISTS levels (
        day INTEGER PRIMARY KEY, until INTEGER NOT NULL, tests INTEGER NOT NULL, columns BLOB NOT NULL)""",
    "CREATE TABLE IF NOT EXISTS problems (id TEXT PRIMARY KEY, is_open INTEGER NOT NULL, record TEXT NOT NULL)",
)
AUDITED, UNDECIDED = "audited", "audit notes"  # facts: the time of the last audit, and what it could not tell
UNSENT = "standing unsent"  # a fact: the results index may lack something of these tables
_CHANGED = f"REPLACE INTO facts VALUES ('{UNSENT}', hex(randomblob(8)))"


def _columns(packed: bytes) -> Array:
    try:
        return np.frombuffer(pa.CompressedInputStream(pa.BufferReader(packed), "zstd").read(), "<f4").reshape(
            len(COLUMNS), -1
        )
    except (OSError, ValueError):
        raise sqlite3.DatabaseError("a day of levels is malformed") from None


class StoredLevels:
    """A day is one row: COLUMNS x links, as float32 under zstd. A new link gets the next number."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def links(self) -> list[Link]:
        """Each host has the site of its latest day."""
        site = dict(self._db.execute("SELECT host, site FROM level_sites"))
        rows = self._db.execute("SELECT src, dest, ip_version, test FROM level_links ORDER BY number")
        return [Link(a, b, version, site.get(folded(a)), site.get(folded(b)), test) for a, b, version, test in rows]

    def days(self) -> dict[int, tuple[int, int]]:
        """For each stored day: up to when its measurements were read, and how many tests it has."""
        return {day: (until, tests) for day, until, tests in self._db.execute("SELECT day, until, tests FROM levels")}

    def _numbers(self, links: Sequence[Link], day: int) -> tuple[Array, int]:
        """Also how many links are known then."""
        rows = self._db.execute("SELECT number, src, dest, ip_version, test FROM level_links")
        number_of = {link_key(*row[1:]): row[0] for row in rows}
        spelt = {folded(x): x for row in self._db.execute("SELECT src, dest FROM level_links") for x in row}
        for link in (link for link in links if link.key not in number_of):
            number_of[link.key], hosts = len(number_of), (spelt.setdefault(folded(x), x) for x in (link.src, link.dest))
            row = number_of[link.key], *hosts, link.ip_version, link.test
            self._db.execute("INSERT INTO level_links VALUES (?, ?, ?, ?, ?)", row)
        self._db.executemany(
            "INSERT INTO level_sites VALUES (?, ?, ?)"
            " ON CONFLICT DO UPDATE SET site = excluded.site, day = excluded.day WHERE excluded.day >= day",
            {(link.key[end], link[3 + end], day) for link in links for end in (0, 1) if link[3 + end]},
        )
        return np.array([number_of[link.key] for link in links], np.int64), len(number_of)

    def add(self, levels: Levels) -> None:
        """What is stored of a series and day gives way only to a reading with more tests."""
        with transaction(self._db):
            used = np.flatnonzero(levels.table.any(axis=(0, 1)))
            numbers, count = self._numbers([levels.links[n] for n in used.tolist()], max(levels.days, default=0))
            for at, day in enumerate(levels.days):
                columns, until = np.zeros((len(COLUMNS), count), "<f4"), levels.until
                for known, packed in self._db.execute("SELECT until, columns FROM levels WHERE day = ?", (day,)):
                    stored, until = _columns(packed), max(known, until)
                    columns[:, : stored.shape[1]] = stored
                columns[:, numbers] = fuller(columns[:, numbers], levels.table[:, at, used])
                row = (
                    day,
                    until,
                    int(columns[np.unique(TESTS_OF)].sum(dtype=float)),
                    pa.compress(columns.tobytes(), "zstd", asbytes=True),
                )
                self._db.execute("REPLACE INTO levels VALUES (?, ?, ?, ?)", row)
            self._db.execute(_CHANGED)

    def until(self) -> int | None:
        """The time up to which there are levels."""
        found = self._db.execute("SELECT max(min(until, day + ?)) FROM levels", (DAY,)).fetchone()[0]
        return found and int(found)

    def extent(self) -> str:
        """For the end of a message."""
        first, last = self._db.execute("SELECT min(day), max(day) FROM levels WHERE tests").fetchone()
        return (
            f"; the daily levels run from {iso(first)[:10]} to {iso(last)[:10]}" if last else "; no day has levels yet"
        )

    def read(self, start: int, until: int) -> Levels:
        """From the first day that has tests, if that is later than `start`."""
        query = "SELECT day, columns FROM levels WHERE day >= ? AND day < ? AND tests ORDER BY day"
        rows = self._db.execute(query, (midnight(start), until)).fetchall()
        levels = Levels.empty(self.links(), rows[0][0] if rows else until - 1, until)
        for day, packed in rows:
            columns = _columns(packed)
            levels.table[:, (day - levels.start) // DAY, : columns.shape[1]] = columns
        return levels

    def oldest_kept(self, keep: int) -> int:
        """Counted from the last day that has tests: a wrong clock makes empty days, and those must delete nothing."""
        return midnight(int(self._db.execute("SELECT max(day) FROM levels WHERE tests").fetchone()[0] or 0) - keep)

    def forget(self, before: int = 0, after: int = 2**62) -> None:
        self._db.execute("DELETE FROM levels WHERE day < ? OR min(until, day + ?) > ?", (before, DAY, after))


def with_newer_mark(problem: Problem, other: Problem) -> Problem:
    is_newer = (other.marked_at or 0) > (problem.marked_at or 0)
    return replace(problem, accepted=other.accepted, marked_at=other.marked_at) if is_newer else problem


class StoredProblems:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def _select(self, where: str, *values: object) -> list[Problem]:
        rows = self._db.execute(f"SELECT record FROM problems WHERE {where}", values)
        return sorted((Problem.from_json(orjson.loads(text)) for (text,) in rows), key=worst_first)

    def by_id(self) -> dict[str, Problem]:
        return {each.id: each for each in self._select("1")}

    def open(self) -> list[Problem]:
        """The worst first."""
        return self._select("is_open")

    def stamp(self) -> int:
        """It changes with each audit and mark."""
        return int(self._db.execute("SELECT max(rowid) FROM problems").fetchone()[0] or 0)

    def open_at(self, time: int) -> list[Problem]:
        """With the figures of their last audit."""
        return sorted((x for x in (*self.open(), *self.ended_since(iso(time))) if x.start < time), key=worst_first)

    def ended_since(self, time: str) -> list[Problem]:
        return self._select("NOT is_open AND json_extract(record, '$.end') > ?", time)

    def put(self, problems: Iterable[Problem]) -> None:
        """Part of the caller's transaction. Of two versions the later audit wins, and the later mark."""
        for new in problems:
            known = next(iter(self._select("id = ?", new.id)), new)
            kept = with_newer_mark(*((known, new) if known.updated_at > new.updated_at else (new, known)))
            row = kept.id, kept.is_open, orjson.dumps(kept.to_json()).decode()
            self._db.execute("REPLACE INTO problems VALUES (?, ?, ?)", row)
            self._db.execute(_CHANGED)

    def forget(self, ids: Iterable[str]) -> None:
        self._db.executemany("DELETE FROM problems WHERE id = ?", [(id,) for id in ids])
