"""A local copy of recent history, so that a tick fetches only new and late documents.

The cache remembers how many documents each slice of time had. One aggregation per index shows which slices
have changed since, and only those are fetched again.
"""

import logging
import sqlite3
import threading
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from ....conf import InputError, Settings
from ....conf.times import HOUR
from ....models.compiled import Array
from ...clients.sqlite import open_database, transaction
from ...measurements.mesh import (
    CHANNELS,
    METRICS,
    OF_THROUGHPUT_TESTS,
    Link,
    LinkKey,
    Mesh,
    Samples,
    Span,
    digest,
    unique_links,
)
from ...measurements.paths import Paths, PathTable
from ...records.series import link_key
from ...tick import ticks_between
from . import blocks, cached_paths
from .reader import SLICE, ArchiveSource, batches

log = logging.getLogger(__name__)
FORMAT = 3
_FEW_DOCUMENTS = 1000
_GROUPS_AT_ONCE = 16
_SCHEMA = (
    """
    CREATE TABLE IF NOT EXISTS origin (digest TEXT NOT NULL);
    CREATE TABLE IF NOT EXISTS links (
        id INTEGER PRIMARY KEY, src TEXT NOT NULL, dest TEXT NOT NULL, ip_version INTEGER NOT NULL, src_site TEXT,
        dest_site TEXT, last_seen INTEGER NOT NULL, test TEXT);
    CREATE TABLE IF NOT EXISTS slices (stream TEXT, time INTEGER, documents INTEGER, PRIMARY KEY (stream, time));
    CREATE TABLE IF NOT EXISTS blocks (
        sparse INTEGER, link_group INTEGER, hour INTEGER, data BLOB NOT NULL, PRIMARY KEY (sparse, link_group, hour));
    CREATE TABLE IF NOT EXISTS late (
        link INTEGER, hour INTEGER, watermark INTEGER, PRIMARY KEY (watermark, hour, link));
    """
    + cached_paths.SCHEMA
)


def _from_format_1(db: sqlite3.Connection) -> None:
    """It had five channels, and a hash of each path. Traceroutes are fetched again; all else stays."""
    db.execute(cached_paths.SCHEMA)
    db.execute("ALTER TABLE links ADD COLUMN test TEXT")
    keys = [link_key(*row) for row in db.execute("SELECT src, dest, ip_version FROM links")]
    if len(set(keys)) < len(keys):  # one link under two spellings: start anew
        db.execute("DELETE FROM origin")
    db.execute("DELETE FROM slices WHERE stream = 'trace'")
    for (row,) in db.execute("SELECT rowid FROM blocks").fetchall():
        data, hour = db.execute("SELECT data, hour FROM blocks WHERE rowid = ?", (row,)).fetchone()
        samples = blocks.unpack(blocks.widened(data, 5), hour).samples()
        block, _ = blocks.pack(samples.where(~samples.is_route), hour, {})
        db.execute("UPDATE blocks SET data = ? WHERE rowid = ?", (block, row))


def _from_format_2(db: sqlite3.Connection) -> None:
    """It had no retransmits, so the throughput tests are fetched again."""
    db.execute("DELETE FROM slices WHERE stream LIKE 'throughput%'")
    for (row,) in db.execute("SELECT rowid FROM blocks").fetchall():
        (data,) = db.execute("SELECT data FROM blocks WHERE rowid = ?", (row,)).fetchone()
        db.execute("UPDATE blocks SET data = ? WHERE rowid = ?", (blocks.widened(data, 6), row))


def _stale(counts: dict[int, int], known: dict[int, int]) -> dict[int, int]:
    """The counts, with -1 for each slice that is up to date. Format 1 counted two slices as one."""
    stale = {}
    for time, count in counts.items():
        first = time // (2 * SLICE) * 2 * SLICE
        as_a_pair = first + SLICE not in known and known.get(first) == counts.get(first, 0) + counts.get(
            first + SLICE, 0
        )
        stale[time] = -1 if known.get(time) == count or as_a_pair else count
    return stale


def discard(path: Path, error: Exception) -> None:
    """All of a cache can be fetched again."""
    log.warning("starting a new cache: %s", error)
    for stale in path.parent.glob(f"{path.name}*"):
        stale.unlink()


class OldCache(Exception):
    """An earlier release wrote it, and no tick has migrated it yet."""


class Cache:
    def __init__(self, settings: Settings, read_only: bool = False) -> None:
        self._settings, self._lock = settings, threading.Lock()
        self._db = open_database(settings.state_dir / "cache.db", _SCHEMA, FORMAT, True) if read_only else self._open()
        if not read_only:
            self._claim()
        elif self._db.execute("PRAGMA user_version").fetchone()[0] < FORMAT:
            raise OldCache
        self._id_of = self._stored_ids()
        self.paths: Paths = cached_paths.stored(self._db)

    def _claim(self) -> None:
        """What came from another archive, or for other links, is of no use."""
        settings = self._settings
        self._db.execute("PRAGMA synchronous = NORMAL")  # a power cut may undo the last fetch, which is then repeated
        archive = settings.archive
        origin = digest(archive.url, archive.profile, archive.indices, archive.fields, settings.links.model_dump())
        if archive.profile == "perfsonar5":  # earlier releases mixed some reverse tests with forward ones
            origin += "/3"
        with transaction(self._db):
            if self._db.execute("SELECT digest FROM origin").fetchone() != (origin,):
                for table in ("origin", "links", "slices", "blocks", "late", "paths"):
                    self._db.execute(f"DELETE FROM {table}")
                self._db.execute("INSERT INTO origin VALUES (?)", (origin,))

    def _stored_ids(self) -> dict[LinkKey, int]:
        return {
            link_key(*row[:4]): row[4] for row in self._db.execute("SELECT src, dest, ip_version, test, id FROM links")
        }

    def _open(self) -> sqlite3.Connection:
        path = self._settings.state_dir / "cache.db"
        try:
            db = open_database(path, _SCHEMA, FORMAT, migrations={1: _from_format_1, 2: _from_format_2})
            for table in ("origin", "links", "paths"):  # the constructor reads these
                db.execute(f"SELECT * FROM {table}").fetchall()
            return db
        except (InputError, sqlite3.DatabaseError) as error:
            discard(path, error)
            return open_database(path, _SCHEMA, FORMAT)

    def close(self) -> None:
        self._db.close()

    def sync(self, archive: ArchiveSource, span: Span, watermark: int | None, check: Callable[[int], None]) -> int:
        """Fetch what has changed; returns the number of documents. `check` is told those so far, and may raise."""
        fetched, first_fill = 0, not self._db.execute("SELECT 1 FROM slices").fetchone()
        for layout in archive.layouts:
            known = dict(self._db.execute("SELECT time, documents FROM slices WHERE stream = ?", (layout.key,)))
            counts = archive.counts(layout, archive.start_of(layout, span) // SLICE * SLICE, span.end)
            for start, end, documents in batches(_stale(counts, known)):
                check(fetched)
                paths = PathTable()
                links, samples = archive.fetch(layout, (start, min(end, span.end), documents), paths)
                # Sites cost a search of their own, so short ticks look for changed ones only once an hour.
                routine = (start - 1) // HOUR == (end - 1) // HOUR and documents > _FEW_DOCUMENTS
                moments = np.unique(_last_seen(links, samples)).tolist()
                known_links = routine and all(link.key in self._id_of for link in links)
                with_sites = [] if known_links else archive.links_at(layout, moments)
                done = [(layout.key, time, count) for time, count in counts.items() if start <= time < end]
                with transaction(self._db):
                    self._add(links, samples, paths.texts, with_sites, None if first_fill else watermark)
                    self._db.executemany("REPLACE INTO slices VALUES (?, ?, ?)", done)
                fetched += documents
        return fetched

    def add(self, mesh: Mesh) -> None:
        """Take measurements that did not come from the archive."""
        with transaction(self._db):
            self._add(mesh.links, mesh.samples(), mesh.paths, mesh.links, None)

    def _add(
        self, links: Sequence[Link], samples: Samples, paths: Paths, with_sites: Sequence[Link], watermark: int | None
    ) -> None:
        if not len(samples.times):
            return
        ids = self._id_of = self._stored_ids()
        for link in unique_links(link for link in links if link.key not in ids):
            ids[link.key] = len(ids)
            self._db.execute(
                "INSERT INTO links VALUES (?, ?, ?, ?, NULL, NULL, 0, ?)", (len(ids) - 1, *link[:3], link.test)
            )
        numbers = [ids[link.key] for link in links]
        seen = zip(_last_seen(links, samples).tolist(), (link.test for link in links), numbers, strict=True)
        self._db.executemany(
            "UPDATE links SET last_seen = max(last_seen, ?), test = coalesce(test, ?) WHERE id = ?", seen
        )
        self._db.executemany(
            "UPDATE links SET src_site = coalesce(?, src_site), dest_site = coalesce(?, dest_site) WHERE id = ?",
            [(link.src_site, link.dest_site, ids[link.key]) for link in with_sites if link.key in ids],
        )

        if paths:
            samples, self.paths = cached_paths.store(self._db, samples, paths)
        samples = samples.renumbered(np.array(numbers, np.int64))
        group, series = np.divmod(samples.series, blocks.GROUP_SIZE * len(CHANNELS))
        hours, groups = samples.times // HOUR, int(group.max()) + 1
        keys = ((hours - hours.min()) * groups + group) * 2 + np.isin(series % len(CHANNELS), OF_THROUGHPUT_TESTS)
        order = np.argsort(keys.astype(np.min_scalar_type(keys.max())), kind="stable")  # small keys sort by radix
        for rows in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
            place = int(keys[rows[0]] % 2), int(group[rows[0]]), int(hours[rows[0]]) * HOUR
            self._merge(place, Samples(series[rows], samples.times[rows], samples.values[rows]), watermark)

    def _merge(self, place: tuple[int, int, int], new: Samples, watermark: int | None) -> None:
        _, group, hour = place
        row = self._db.execute("SELECT data FROM blocks WHERE (sparse, link_group, hour) = (?, ?, ?)", place).fetchone()
        old = blocks.unpack(row[0], hour).samples() if row else Samples.join([])
        block, merged = blocks.pack(Samples.join([old, new]), hour, self.paths)
        self._db.execute("REPLACE INTO blocks VALUES (?, ?, ?, ?)", (*place, block))
        if watermark is not None and watermark - self._settings.schedule.late_window <= hour < watermark:
            gained = np.flatnonzero(_count_before(merged.samples(), watermark) > _count_before(old, watermark))
            marks = [(group * blocks.GROUP_SIZE + link, hour, watermark) for link in gained.tolist()]
            self._db.executemany("INSERT OR IGNORE INTO late VALUES (?, ?, ?)", marks)

    def late(self, watermark: int | None) -> dict[int, set[LinkKey]]:
        """For each tick up to the watermark, the links whose hour has gained samples since the watermark's tick ran."""
        found: dict[int, set[LinkKey]] = defaultdict(set)
        query = "SELECT hour, src, dest, ip_version, test FROM late JOIN links ON link = id WHERE watermark = ?"
        for hour, *link in self._db.execute(query, (watermark,)):
            last = min(hour + HOUR + self._settings.windows.tick - 1, watermark or 0)
            for tick in ticks_between(hour, last, self._settings):
                found[tick].add(link_key(*link))
        return dict(found)

    def forget_before(self, span: Span) -> None:
        with transaction(self._db):
            for sparse, start in enumerate((span.start, span.throughput_start)):
                self._db.execute("DELETE FROM blocks WHERE sparse = ? AND hour <= ?", (sparse, start - HOUR))
                self._db.execute(
                    "DELETE FROM slices WHERE (stream LIKE 'throughput%') = ? AND time < ?",
                    (sparse, start // HOUR * HOUR),
                )
            cached_paths.forget_before(self._db, span.start // HOUR * HOUR)
            self._db.execute("DELETE FROM late WHERE watermark < ?", (span.end,))

    def list_links(self, span: Span) -> list[Link]:
        """Each host has the site of its latest measurement."""
        query = (
            "SELECT src, dest, ip_version, src_site, dest_site, test FROM links WHERE last_seen >= ? ORDER BY last_seen"
        )
        rows = self._db.execute(query, (min(span.start, span.throughput_start),)).fetchall()
        site_of = {row[end]: row[3 + end] for row in rows for end in (0, 1) if row[3 + end]}
        return [Link(row[0], row[1], row[2], site_of.get(row[0]), site_of.get(row[1]), row[5]) for row in rows]

    def read(self, links: Sequence[Link], span: Span) -> Mesh:
        targets: dict[int, Array] = defaultdict(lambda: np.full(blocks.GROUP_SIZE, -1))
        for number, link in enumerate(links):
            if link.key in self._id_of:
                group, place = divmod(self._id_of[link.key], blocks.GROUP_SIZE)
                targets[group][place] = number
        if len(targets) <= _GROUPS_AT_ONCE:
            return self._assemble(links, targets, span)
        # A few links of many groups, as a place has: most of each block is of no use, so hold only some at a time.
        groups = list(targets.items())
        parts = (dict(groups[first : first + _GROUPS_AT_ONCE]) for first in range(0, len(groups), _GROUPS_AT_ONCE))
        return Mesh.build(links, Samples.join([self._assemble(links, x, span).samples() for x in parts]), self.paths)

    def _assemble(self, links: Sequence[Link], targets: dict[int, Array], span: Span) -> Mesh:
        query = (
            "SELECT data, hour FROM blocks WHERE sparse = ? AND link_group = ? AND hour > ? AND hour < ? ORDER BY hour"
        )
        found = []
        with self._lock:
            for group, numbers in targets.items():
                for sparse, start in enumerate((span.start, span.throughput_start)):
                    rows = self._db.execute(query, (sparse, group, start - HOUR, span.end))
                    found += [(data, hour, numbers) for data, hour in rows]
        return blocks.assemble(links, found, self.paths)


def _last_seen(links: Sequence[Link], samples: Samples) -> Array:
    latest = np.zeros(len(links), np.int64)
    np.maximum.at(latest, samples.series // len(CHANNELS), samples.times)
    return latest


def _count_before(samples: Samples, time: int) -> Array:
    link, channel = np.divmod(samples.series, len(CHANNELS))
    return np.bincount(link[(samples.times < time) & (channel < len(METRICS))], minlength=blocks.GROUP_SIZE)
