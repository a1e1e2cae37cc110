"""The file `hours.db`, which holds the hourly levels and routes of the last weeks.

All of it can be read from the archive again, so it is kept apart from the results, and is in no backup.
"""

from collections.abc import Collection, Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa

from ...conf.times import DAY, HOUR
from ...models.compiled import Array
from ..causes.badness import HOURS_IN_WEEK
from ..causes.hours import NO_ROUTE, Hours
from ..clients.sqlite import damaged, open_database, transaction
from ..measurements.mesh import METRICS, Link
from ..measurements.paths import PathTable

FORMAT = 1
FILE_NAME = "hours.db"
_WEEK = 7 * DAY
_SCHEMA = """
    CREATE TABLE IF NOT EXISTS weeks (
        week INTEGER, src TEXT, dest TEXT, ip_version INTEGER, test TEXT, size INTEGER NOT NULL, packed BLOB NOT NULL,
        PRIMARY KEY (week, src, dest, ip_version, test));
    CREATE TABLE IF NOT EXISTS days (day INTEGER PRIMARY KEY, until INTEGER NOT NULL)"""
_OF_LINK = "week = ? AND src = ? AND dest = ? AND ip_version = ? AND test = ?"
_CODEC = pa.Codec("zstd")
_LEVEL_BYTES = 4 * len(METRICS) * HOURS_IN_WEEK
_ROUTE_BYTES = 2 * 2 * HOURS_IN_WEEK


class _LinkWeek(NamedTuple):
    """One row: a link's week. It has its own paths, so that nothing is left behind when it is deleted."""

    levels: Array  # float32, METRICS x hours
    routes: Array  # int16, 2 x hours: the hours' routes, and their tests'. Each is a position in `paths`, or NO_ROUTE.
    paths: list[str]

    @classmethod
    def empty(cls) -> Self:
        levels = np.full((len(METRICS), HOURS_IN_WEEK), np.nan, np.float32)
        return cls(levels, np.full((2, HOURS_IN_WEEK), NO_ROUTE, np.int16), [])

    @classmethod
    def unpacked(cls, size: int, packed: bytes) -> Self:
        content = _CODEC.decompress(packed, size, asbytes=True)
        levels = np.frombuffer(content[:_LEVEL_BYTES], "<f4").reshape(-1, HOURS_IN_WEEK)
        routes = np.frombuffer(content[_LEVEL_BYTES : _LEVEL_BYTES + _ROUTE_BYTES], "<i2").reshape(2, -1)
        text = content[_LEVEL_BYTES + _ROUTE_BYTES :].decode()
        return cls(levels, routes, text.split("\n") if text else [])

    def packed(self) -> tuple[int, bytes]:
        """Return its size before packing, and the packed bytes."""
        content = self.levels.astype("<f4").tobytes() + self.routes.astype("<i2").tobytes()
        content += "\n".join(self.paths).encode()
        return len(content), _CODEC.compress(content, asbytes=True)

    def with_hours(self, hours: Hours, number: int, of_hours: slice, of_week: slice) -> "_LinkWeek":
        """Return it with some hours of one link written in. Where those have no test, what is stored stays."""
        levels = self.levels.copy()
        new_levels = hours.levels[:, number, of_hours]
        levels[:, of_week] = np.where(np.isnan(new_levels), levels[:, of_week], new_levels)

        routes = self.routes.copy()
        new_routes = np.stack([hours.routes[number, of_hours], hours.test_routes[number, of_hours]])
        position_by_path = {path: position for position, path in enumerate(self.paths)}
        for route in np.unique(new_routes[new_routes != NO_ROUTE]).tolist():
            position = position_by_path.setdefault(hours.paths[route], len(position_by_path))
            routes[:, of_week][new_routes == route] = position
        return _LinkWeek(levels, routes, list(position_by_path))


def _weeks_of(start: int, end: int) -> Iterator[tuple[int, slice, slice]]:
    """Yield each week that a period touches, with the hours that they share: as of the period, and as of the week."""
    for week in range(start // _WEEK * _WEEK, end, _WEEK):
        first = max(start, week)
        stop = min(end, week + _WEEK)
        of_period = slice((first - start) // HOUR, (stop - start) // HOUR)
        yield week, of_period, slice((first - week) // HOUR, (stop - week) // HOUR)


class HourStore:
    """An open `hours.db`. Its weeks are counted from the first of January 1970, so they begin on Thursdays."""

    def __init__(self, state_dir: Path, read_only: bool = False) -> None:
        self.path = state_dir / FILE_NAME
        self._db = open_database(self.path, _SCHEMA, FORMAT, read_only)

    def close(self) -> None:
        self._db.close()

    def days(self) -> dict[int, int]:
        """Return up to when each day has been read, by its midnight."""
        return dict(self._db.execute("SELECT day, until FROM days"))

    def add(self, hours: Hours) -> None:
        """Store the hours in one transaction, and note that their days have been read up to their end."""
        with transaction(self._db):
            for week, of_hours, of_week in _weeks_of(hours.start, hours.end):
                has_level = np.isfinite(hours.levels[:, :, of_hours]).any(axis=(0, 2))
                has_route = (hours.routes[:, of_hours] != NO_ROUTE).any(axis=1)
                for number in np.flatnonzero(has_level | has_route).tolist():
                    key = (week, *hours.links[number].key)
                    stored = self._link_week(key) or _LinkWeek.empty()
                    row = (*key, *stored.with_hours(hours, number, of_hours, of_week).packed())
                    self._db.execute("REPLACE INTO weeks VALUES (?, ?, ?, ?, ?, ?, ?)", row)
            days = range(hours.start // DAY * DAY, hours.end, DAY)
            note = "INSERT INTO days VALUES (?1, ?2) ON CONFLICT DO UPDATE SET until = max(until, ?2)"
            self._db.executemany(note, [(day, min(day + DAY, hours.end)) for day in days])

    def read(self, links: Sequence[Link], start: int, end: int) -> Hours:
        """Return these links' hours between two whole hours. Whatever is not stored is untested."""
        hours = Hours.empty(links, start, end)
        paths = PathTable()
        keys = [link.key for link in links]
        for week, of_hours, of_week in _weeks_of(start, end):
            for number, key in enumerate(keys):
                stored = self._link_week((week, *key))
                if not stored:
                    continue
                hours.levels[:, number, of_hours] = stored.levels[:, of_week]
                codes = np.array([*map(paths.code, stored.paths), NO_ROUTE], np.int32)  # NO_ROUTE indexes the last.
                hours.routes[number, of_hours], hours.test_routes[number, of_hours] = codes[stored.routes[:, of_week]]
        return hours.with_paths(paths)

    def _link_week(self, key: tuple[object, ...]) -> _LinkWeek | None:
        row = self._db.execute(f"SELECT size, packed FROM weeks WHERE {_OF_LINK}", key).fetchone()
        try:
            return _LinkWeek.unpacked(*row) if row else None
        except (OSError, ValueError):
            raise damaged(self.path, "a week of a link is malformed") from None

    def weeks(self) -> list[int]:
        """Return the start of each week of which anything has been read, oldest first."""
        return sorted({day // _WEEK * _WEEK for day in self.days()})

    def forget_weeks(self, weeks: Collection[int]) -> None:
        with transaction(self._db):
            for week in weeks:
                self._db.execute("DELETE FROM weeks WHERE week = ?", (week,))
                self._db.execute("DELETE FROM days WHERE day >= ? AND day < ?", (week, week + _WEEK))


def stored_hours(state_dir: Path, links: Sequence[Link], start: int, end: int) -> Hours:
    """Return these links' stored hours. Without the file, all are untested."""
    if not (state_dir / FILE_NAME).exists():
        return Hours.empty(links, start, end)
    with closing(HourStore(state_dir, read_only=True)) as store:
        return store.read(links, start, end)
