"""The file `hours.db`, which holds the hourly levels and routes of the last weeks.

All of it can be read from the archive again, so it is kept apart from the results, and is in no backup.
"""

import sqlite3
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa

from ...conf import InputError, ServiceError
from ...conf.times import DAY, HOUR
from ...models.compiled import Array
from ..causes.badness import HOURS_IN_WEEK
from ..causes.hours import NO_ROUTE, Hours
from ..clients.sqlite import format_of_file, open_database, storage_error, transaction
from ..measurements.mesh import METRICS, Link
from ..measurements.paths import PathTable

FORMAT = 1
FILE_NAME = "hours.db"
_WEEK = 7 * DAY
_SCHEMA = """
    CREATE TABLE IF NOT EXISTS weeks (
        week INTEGER, src TEXT, dest TEXT, ip_version INTEGER, test TEXT, size INTEGER NOT NULL, packed BLOB NOT NULL,
        PRIMARY KEY (week, src, dest, ip_version, test));
    CREATE TABLE IF NOT EXISTS days (
        day INTEGER PRIMARY KEY, until INTEGER NOT NULL, tests INTEGER NOT NULL, scope TEXT NOT NULL)"""
_OF_LINK = "week = ? AND src = ? AND dest = ? AND ip_version = ? AND test = ?"
_CODEC = pa.Codec("zstd")
_LEVEL_BYTES = 4 * len(METRICS) * HOURS_IN_WEEK
_ROUTE_BYTES = 2 * 2 * HOURS_IN_WEEK  # Each hour has two routes of two bytes.
_UNTRACED = np.full((2, HOURS_IN_WEEK), NO_ROUTE, "<i2")  # These are the routes of a week without traceroutes.
_UNTRACED.setflags(write=False)  # All such weeks share it.


class HoursUnavailable(ServiceError):
    """The stored hours cannot be used at present."""


class DamagedHours(HoursUnavailable):
    """The file is of no more use, and has to be made anew."""

    def __init__(self, path: Path, how: object) -> None:
        super().__init__(f"{path} is damaged ({how}); the service reads it from the archive again")


class DayOfHours(NamedTuple):
    """How far a day's hours have been read, and what its daily levels held at that time."""

    until: int
    tests: int
    scope: str  # This is the scope of the levels' source, or empty if they are of files.


@contextmanager
def _explaining_failures(path: Path) -> Iterator[None]:
    """Raise all that can go wrong with the file as `HoursUnavailable`, so that it is not blamed on the results."""
    try:
        yield
    except (sqlite3.OperationalError, OSError) as error:
        if getattr(error, "sqlite_errorname", None) == "SQLITE_ERROR":  # A table or a column is missing.
            raise DamagedHours(path, error) from None
        raise HoursUnavailable(f"cannot use {path}: {storage_error(error, path.parent)}") from None
    except sqlite3.DatabaseError as error:
        raise DamagedHours(path, error) from None


def _format_of(path: Path) -> int:
    with _explaining_failures(path):
        return format_of_file(path)


class _LinkWeek(NamedTuple):
    """One row: a link's week. It has its own paths, so that nothing is left behind when it is deleted."""

    levels: Array  # float32, METRICS x hours
    routes: Array  # int16, 2 x hours: the hours' routes, and their tests'. Each is a position in `paths`, or NO_ROUTE.
    paths: list[str]

    @classmethod
    def empty(cls) -> Self:
        levels = np.full((len(METRICS), HOURS_IN_WEEK), np.nan, np.float32)
        return cls(levels, _UNTRACED.copy(), [])

    @classmethod
    def unpacked(cls, size: int, packed: bytes) -> Self:
        content = _CODEC.decompress(packed, size, asbytes=True)
        levels = np.frombuffer(content[:_LEVEL_BYTES], "<f4").reshape(-1, HOURS_IN_WEEK)
        if content[_LEVEL_BYTES:] == _UNTRACED.tobytes():
            return cls(levels, _UNTRACED, paths=[])
        routes = np.frombuffer(content[_LEVEL_BYTES : _LEVEL_BYTES + _ROUTE_BYTES], "<i2").reshape(2, -1)
        text = content[_LEVEL_BYTES + _ROUTE_BYTES :].decode()
        paths = text.split("\n") if text else []
        if routes.max() >= len(paths) or routes.min() < NO_ROUTE:
            raise ValueError("a route is none of the paths")
        return cls(levels, routes, paths)

    def packed(self) -> tuple[int, bytes]:
        """Return its size before packing, and the packed bytes."""
        content = self.levels.astype("<f4").tobytes() + self.routes.astype("<i2").tobytes()
        content += "\n".join(self.paths).encode()
        return len(content), _CODEC.compress(content, asbytes=True)

    def routes_in(self, table: PathTable) -> Array:
        """Return its routes as codes of the table."""
        codes = np.array([*map(table.code, self.paths), NO_ROUTE], np.int32)  # NO_ROUTE indexes the last.
        return np.asarray(codes[self.routes])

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

    def before(self, hour: int) -> "_LinkWeek":
        """Return it with only the hours before this one of the week."""
        cut = _LinkWeek.empty()
        cut.levels[:, :hour] = self.levels[:, :hour]
        cut.routes[:, :hour] = self.routes[:, :hour]
        return cut._replace(paths=self.paths)


def _weeks_of(start: int, end: int) -> Iterator[tuple[int, slice, slice]]:
    """Yield each week that a period touches, with two slices of the hours they share: the period's and the week's."""
    for week in range(start // _WEEK * _WEEK, end, _WEEK):
        first = max(start, week)
        stop = min(end, week + _WEEK)
        of_period = slice((first - start) // HOUR, (stop - start) // HOUR)
        yield week, of_period, slice((first - week) // HOUR, (stop - week) // HOUR)


class HourStore:
    """An open `hours.db`. Its weeks are counted from the first of January 1970, so they begin on Thursdays."""

    def __init__(self, state_dir: Path, read_only: bool = False) -> None:
        self.path = state_dir / FILE_NAME
        if (file_format := _format_of(self.path)) > FORMAT:
            raise DamagedHours(self.path, f"it has format {file_format}, and this release knows up to {FORMAT}")
        try:
            self._db = open_database(self.path, _SCHEMA, FORMAT, read_only)
        except (InputError, ServiceError) as error:
            raise HoursUnavailable(f"cannot open {self.path}: {error}") from None

    def close(self) -> None:
        self._db.close()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        with _explaining_failures(self.path), transaction(self._db):
            yield

    def days(self) -> dict[int, DayOfHours]:
        """Return what has been noted of each day, by its midnight."""
        with _explaining_failures(self.path):
            rows = self._db.execute("SELECT day, until, tests, scope FROM days").fetchall()
        return {day: DayOfHours(until, tests, scope) for day, until, tests, scope in rows}

    def note_read(self, days: Mapping[int, DayOfHours]) -> None:
        with self._writing():
            self._db.executemany("REPLACE INTO days VALUES (?, ?, ?, ?)", [(day, *read) for day, read in days.items()])

    def add(self, hours: Hours) -> None:
        """Store the hours. Each week takes a transaction, so that SQLite's log stays small."""
        for week, of_hours, of_week in _weeks_of(hours.start, hours.end):
            has_level = np.isfinite(hours.levels[:, :, of_hours]).any(axis=(0, 2))
            has_route = (hours.routes[:, of_hours] != NO_ROUTE).any(axis=1)
            with self._writing():
                for number in np.flatnonzero(has_level | has_route).tolist():
                    key = (week, *hours.links[number].key)
                    stored = self._link_week(key) or _LinkWeek.empty()
                    self._put(key, stored.with_hours(hours, number, of_hours, of_week))

    def read(self, links: Sequence[Link], start: int, end: int) -> Hours:
        """Return these links' hours between two whole hours. Whatever is not stored is untested."""
        hours = Hours.empty(links, start, end)
        paths = PathTable()
        keys = [link.key for link in links]
        with _explaining_failures(self.path):
            for week, of_hours, of_week in _weeks_of(start, end):
                if not self._has_week(week):
                    continue
                for number, key in enumerate(keys):
                    stored = self._link_week((week, *key))
                    if not stored:
                        continue
                    hours.levels[:, number, of_hours] = stored.levels[:, of_week]
                    if stored.paths:
                        routes, test_routes = stored.routes_in(paths)[:, of_week]
                        hours.routes[number, of_hours] = routes
                        hours.test_routes[number, of_hours] = test_routes
        return hours.with_paths(paths)

    def _has_week(self, week: int) -> bool:
        return self._db.execute("SELECT 1 FROM weeks WHERE week = ? LIMIT 1", (week,)).fetchone() is not None

    def _link_week(self, key: tuple[object, ...]) -> _LinkWeek | None:
        row = self._db.execute(f"SELECT size, packed FROM weeks WHERE {_OF_LINK}", key).fetchone()
        try:
            return _LinkWeek.unpacked(*row) if row else None
        except (OSError, TypeError, ValueError):
            raise DamagedHours(self.path, "a week of a link is malformed") from None

    def _put(self, key: tuple[object, ...], link_week: _LinkWeek) -> None:
        self._db.execute("REPLACE INTO weeks VALUES (?, ?, ?, ?, ?, ?, ?)", (*key, *link_week.packed()))

    def weeks_before(self, time: int) -> list[int]:
        """Return the start of each stored week that had ended by that time, oldest first."""
        query = "SELECT DISTINCT week FROM weeks WHERE week <= ? ORDER BY week"
        with _explaining_failures(self.path):
            return [week for (week,) in self._db.execute(query, (time - _WEEK,))]

    def forget(self, weeks: Collection[int]) -> None:
        with self._writing():
            for week in weeks:
                self._db.execute("DELETE FROM weeks WHERE week = ?", (week,))
                self._db.execute("DELETE FROM days WHERE day >= ? AND day < ?", (week, week + _WEEK))

    def forget_after(self, midnight: int) -> None:
        """Delete the hours from that midnight on."""
        week = midnight // _WEEK * _WEEK
        with self._writing():
            self._db.execute("DELETE FROM days WHERE day >= ?", (midnight,))
            self._db.execute("DELETE FROM weeks WHERE week > ?", (week,))
            query = "SELECT week, src, dest, ip_version, test FROM weeks WHERE week = ?"
            for key in self._db.execute(query, (week,)).fetchall():
                if stored := self._link_week(key):
                    self._put(key, stored.before((midnight - week) // HOUR))


def has_hours(state_dir: Path) -> bool:
    """Say whether the folder has the file. Opening it for writing where there is none would create it."""
    return _format_of(state_dir / FILE_NAME) > 0


def stored_days(state_dir: Path) -> dict[int, DayOfHours]:
    """Return what has been noted of each day. Without the file, none has been read."""
    if not has_hours(state_dir):
        return {}
    with closing(HourStore(state_dir, read_only=True)) as store:
        return store.days()


def stored_hours(state_dir: Path, links: Sequence[Link], start: int, end: int) -> Hours:
    """Return these links' stored hours. Without the file, all are untested."""
    if not has_hours(state_dir):
        return Hours.empty(links, start, end)
    with closing(HourStore(state_dir, read_only=True)) as store:
        return store.read(links, start, end)
