"""Keeps a local copy of recent history, so that a tick fetches only new and late documents.

The cache remembers how many documents each slice of time had. One aggregation per index shows which slices
have changed since, and only those are fetched again.

The watermark, where it is asked for, is the time of the last tick that has run. Samples from before it are late.
"""

import logging
import sqlite3
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ....conf import InputError, Settings
from ....conf.times import HOUR
from ....models.compiled import Array
from ...clients.sqlite import open_database, transaction
from ...measurements.mesh import CHANNELS, METRICS, OF_THROUGHPUT_TESTS, Link, Mesh, Samples, Span, digest
from ...measurements.paths import Paths, PathTable
from ...measurements.streams import plain_key
from ...measurements.ticks import ticks_between
from ...records.series import LinkKey, link_key
from . import blocks, cached_links, cached_paths
from .cache_schema import FORMAT, MIGRATIONS, SCHEMA, TABLES
from .layout import Layout
from .profiles import is_perfsonar5
from .reader import ArchiveSource
from .slices import SLICE, UP_TO_DATE, Batch, batches

log = logging.getLogger(__name__)
_FEW_DOCUMENTS = 1000
_GROUPS_AT_ONCE = 16


class OldCache(Exception):
    """An earlier release wrote the cache, and no tick has migrated it yet."""


class _BlockKey(NamedTuple):
    """The key of a row in the table `blocks`."""

    sparse: bool  # whether it holds the results of throughput tests
    group: int
    hour: int  # its start


def discard(path: Path, reason: Exception | str) -> None:
    """Delete a cache that cannot be used, and log why. Its measurements are fetched again."""
    log.warning("starting a new cache: %s", reason)
    for ending in ("", "-wal", "-shm", "-journal"):
        path.with_name(path.name + ending).unlink(missing_ok=True)


def _open_for_writing(path: Path) -> sqlite3.Connection:
    """Open the cache and migrate it, or start a new one if it is damaged."""
    try:
        db = open_database(path, SCHEMA, FORMAT, migrations=MIGRATIONS)
        for table in ("origin", "links", "paths"):  # these are read at once, so their damage has to show here
            db.execute(f"SELECT * FROM {table}").fetchall()
    except (InputError, sqlite3.DatabaseError) as error:
        discard(path, error)
        db = open_database(path, SCHEMA, FORMAT)
    db.execute("PRAGMA synchronous = NORMAL")  # a power cut may undo the last fetch, which is then repeated
    return db


def _open_for_reading(path: Path) -> sqlite3.Connection:
    """Open the cache without changing it. Raise OldCache if it would have to be migrated."""
    db = open_database(path, SCHEMA, FORMAT, read_only=True)
    (stored_format,) = db.execute("PRAGMA user_version").fetchone()
    if stored_format < FORMAT:
        raise OldCache
    return db


def _origin(settings: Settings) -> str:
    """Return a name for all the settings that decide what the cache holds."""
    archive = settings.archive
    origin = digest(archive.url, archive.profile, archive.indices, archive.fields, settings.links.model_dump())
    if is_perfsonar5(archive):  # caches without this mark mix some reverse tests with forward ones
        origin += "/3"
    return origin


def _is_cached_as_a_pair(time: int, counts: dict[int, int], cached: dict[int, int]) -> bool:
    """Tell whether a slice is up to date by a count from format 1, whose slices were twice as long."""
    first = time // (2 * SLICE) * (2 * SLICE)
    second = first + SLICE
    return second not in cached and cached.get(first) == counts.get(first, 0) + counts.get(second, 0)


def _counts_to_fetch(counts: dict[int, int], cached: dict[int, int]) -> dict[int, int]:
    """Return the archive's counts of documents, with UP_TO_DATE for each slice of which the cache has as many."""
    to_fetch = {}
    for time, count in counts.items():
        is_up_to_date = cached.get(time) == count or _is_cached_as_a_pair(time, counts, cached)
        to_fetch[time] = UP_TO_DATE if is_up_to_date else count
    return to_fetch


def _by_block(samples: Samples) -> Iterator[tuple[_BlockKey, Samples]]:
    """Split samples whose links are numbered by id into blocks, in which they are numbered within their group."""
    groups, series = np.divmod(samples.series, blocks.GROUP_SIZE * len(CHANNELS))
    hours = samples.times // HOUR
    is_sparse = np.isin(series % len(CHANNELS), OF_THROUGHPUT_TESTS)
    # One number stands for the hour, the group and the sparseness. In a small type, numpy sorts it by radix.
    block_numbers = ((hours - hours.min()) * (int(groups.max()) + 1) + groups) * 2 + is_sparse
    order = np.argsort(block_numbers.astype(np.min_scalar_type(block_numbers.max())), kind="stable")
    block_starts = np.flatnonzero(np.diff(block_numbers[order])) + 1
    for rows in np.split(order, block_starts):
        first = rows[0]
        key = _BlockKey(sparse=bool(is_sparse[first]), group=int(groups[first]), hour=int(hours[first]) * HOUR)
        yield key, Samples(series[rows], samples.times[rows], samples.values[rows])


def _count_before(samples: Samples, time: int) -> Array:
    """Return how many values of delay, loss and throughput each link of a block has from before this time."""
    links, channels = np.divmod(samples.series, len(CHANNELS))
    counts = (samples.times < time) & (channels < len(METRICS))
    return np.bincount(links[counts], minlength=blocks.GROUP_SIZE)


def _starts_by_sparseness(span: Span) -> dict[bool, int]:
    """Return where a span starts for the ordinary blocks, and for the sparse ones."""
    return {False: span.start, True: span.throughput_start}


class Cache:
    """The file cache.db in the state folder. It is a source of measurements, which `sync` fills from an archive."""

    def __init__(self, settings: Settings, read_only: bool = False) -> None:
        self._settings = settings
        self._lock = threading.Lock()  # several threads may read blocks
        path = settings.state_dir / "cache.db"
        if read_only:
            self._db = _open_for_reading(path)
        else:
            self._db = _open_for_writing(path)
            self._empty_unless_from(_origin(settings))
        self._id_of = cached_links.stored_ids(self._db)
        self.paths: Paths = cached_paths.stored(self._db)

    def close(self) -> None:
        self._db.close()

    def sync(self, archive: ArchiveSource, span: Span, watermark: int | None, check: Callable[[int], None]) -> int:
        """Fetch what has changed in the span, and return the number of documents fetched.

        Before each batch, `check` is told that number so far. It may raise to stop; what was fetched is kept.
        """
        # Later slices do not count. A fast clock leaves those, and has had all earlier ones deleted.
        is_first_fill = not self._db.execute("SELECT 1 FROM slices WHERE time < ?", (span.end,)).fetchone()
        if is_first_fill:
            watermark = None  # all is new to the cache, but none of it is late
        fetched = 0
        for layout in archive.layouts:
            cached = dict(self._db.execute("SELECT time, documents FROM slices WHERE stream = ?", (layout.key,)))
            counts = archive.counts(layout, layout.start_of(span) // SLICE * SLICE, span.end)
            for batch in batches(_counts_to_fetch(counts, cached)):
                check(fetched)
                paths = PathTable()
                links, samples = archive.fetch(layout, batch._replace(end=min(batch.end, span.end)), paths)
                links_with_sites = self._look_up_sites(archive, layout, batch, links, samples)
                with transaction(self._db):
                    self._add(links, samples, paths.texts, links_with_sites, watermark)
                    archive.main_streams.store(self._db, links)
                    self._note_fetched(layout, batch, counts)
                fetched += batch.documents
        return fetched

    def add(self, mesh: Mesh) -> None:
        """Take measurements that did not come from the archive."""
        with transaction(self._db):
            self._add(mesh.links, mesh.samples(), mesh.paths, links_with_sites=mesh.links, watermark=None)

    def late(self, watermark: int | None) -> dict[int, set[LinkKey]]:
        """Return, for each tick up to the watermark, the links that have gained late samples in that tick's hour."""
        links_by_tick: dict[int, set[LinkKey]] = defaultdict(set)
        query = "SELECT hour, src, dest, ip_version, test FROM late JOIN links ON link = id WHERE watermark = ?"
        for hour, src, dest, ip_version, test in self._db.execute(query, (watermark,)):
            # The first tick at or after the end of the hour is the last to find something new in it.
            last_tick = min(hour + HOUR + self._settings.windows.tick - 1, watermark or 0)
            for tick in ticks_between(hour, last_tick, self._settings):
                links_by_tick[tick].add(link_key(src, dest, ip_version, test))
        return dict(links_by_tick)

    def forget_before(self, span: Span) -> None:
        """Delete the whole hours before the span, and the notes on late samples from before its end."""
        with transaction(self._db):
            for sparse, start in _starts_by_sparseness(span).items():
                self._db.execute("DELETE FROM blocks WHERE sparse = ? AND hour <= ?", (sparse, start - HOUR))
                self._db.execute(
                    "DELETE FROM slices WHERE (stream LIKE 'throughput%') = ? AND time < ?",
                    (sparse, start // HOUR * HOUR),
                )
            cached_paths.forget_before(self._db, span.start // HOUR * HOUR)
            self._db.execute("DELETE FROM late WHERE watermark < ?", (span.end,))

    def list_links(self, span: Span) -> list[Link]:
        """Return the links that have been measured since the span began."""
        return cached_links.seen_since(self._db, min(span.start, span.throughput_start))

    def read(self, links: Sequence[Link], span: Span) -> Mesh:
        """Return a mesh of exactly these links, with their measurements of every hour that the span touches."""
        targets = self._targets_by_group(links)
        if len(targets) <= _GROUPS_AT_ONCE:
            return self._assemble(links, targets, span)

        # A place has a few links in each of many groups. Most of each block is then of no use, so few are held at once.
        groups = list(targets)
        parts = []
        for first in range(0, len(groups), _GROUPS_AT_ONCE):
            part_targets = {group: targets[group] for group in groups[first : first + _GROUPS_AT_ONCE]}
            parts.append(self._assemble(links, part_targets, span).samples())
        samples = Samples.join(parts)
        del parts  # as large as the samples, and building the mesh needs as much again
        return Mesh.build(links, samples, self.paths)

    def _empty_unless_from(self, origin: str) -> None:
        """Empty a cache that has another origin. What came from another archive, or for other links, is of no use."""
        with transaction(self._db):
            if self._db.execute("SELECT digest FROM origin").fetchone() == (origin,):
                return
            for table in TABLES:
                self._db.execute(f"DELETE FROM {table}")
            self._db.execute("INSERT INTO origin VALUES (?)", (origin,))

    def _look_up_sites(
        self, archive: ArchiveSource, layout: Layout, batch: Batch, links: list[Link], samples: Samples
    ) -> list[Link]:
        """Return a batch's links with their newest sites, or nothing if that is not worth a search of its own.

        It is not while a large batch has only known links and stays within an hour. So short ticks look for changed
        sites once an hour.
        """
        is_within_an_hour = (batch.start - 1) // HOUR == (batch.end - 1) // HOUR
        is_routine = is_within_an_hour and batch.documents > _FEW_DOCUMENTS
        has_new_links = any(link.key not in self._id_of for link in links)
        if is_routine and not has_new_links:
            return []
        moments = np.unique(cached_links.last_seen(links, samples)).tolist()
        return archive.links_at(layout, moments)

    def _note_fetched(self, layout: Layout, batch: Batch, counts: dict[int, int]) -> None:
        """Remember how many documents each slice of the batch had."""
        rows = [(layout.key, time, count) for time, count in counts.items() if batch.start <= time < batch.end]
        self._db.executemany("REPLACE INTO slices VALUES (?, ?, ?)", rows)

    def _add(
        self,
        links: Sequence[Link],
        samples: Samples,
        paths: Paths,
        links_with_sites: Sequence[Link],
        watermark: int | None,
    ) -> None:
        """Store samples with their links and paths. The caller has begun a transaction."""
        if not len(samples.times):
            return
        self._id_of = cached_links.store(self._db, links, samples)
        cached_links.store_sites(self._db, links_with_sites, self._id_of)
        if paths:
            samples, self.paths = cached_paths.store(self._db, samples, paths)
        self._take_from_plain_links(links, samples)
        ids = np.array([self._id_of[link.key] for link in links], np.int64)
        samples = samples.renumbered(ids)
        for key, block_samples in _by_block(samples):
            self._merge(key, block_samples, watermark)

    def _take_from_plain_links(self, links: Sequence[Link], samples: Samples) -> None:
        """Remove from each plain link the tests that have another number of streams. Format 3 kept them there."""
        plain_ids = np.full(len(links), -1)
        for number, link in enumerate(links):
            if plain_key(link.key) != link.key:
                plain_ids[number] = self._id_of.get(plain_key(link.key), -1)
        if not (plain_ids >= 0).any():
            return
        misplaced = samples.renumbered(plain_ids)
        if not len(misplaced.times):
            return
        for key, unwanted in _by_block(misplaced):
            old = self._stored(key)
            # Within a block, one number can stand for a series and a time.
            is_unwanted = np.isin(old.series * HOUR + old.times, unwanted.series * HOUR + unwanted.times)
            if is_unwanted.any():
                self._replace(key, old.where(~is_unwanted))

    def _stored(self, key: _BlockKey) -> Samples:
        """Return the samples in one block."""
        row = self._db.execute("SELECT data FROM blocks WHERE (sparse, link_group, hour) = (?, ?, ?)", key).fetchone()
        return blocks.unpack(row[0], key.hour) if row else Samples.join([])

    def _replace(self, key: _BlockKey, samples: Samples) -> Mesh:
        """Write one block anew, and return what it holds once repeats are dropped."""
        block, held = blocks.pack(samples, key.hour, self.paths)
        self._db.execute("REPLACE INTO blocks VALUES (?, ?, ?, ?)", (*key, block))
        return held

    def _merge(self, key: _BlockKey, new: Samples, watermark: int | None) -> None:
        """Add samples to one block. Note the links that gain late ones, if the hour is recent enough to score again."""
        old = self._stored(key)
        merged = self._replace(key, Samples.join([old, new]))

        if watermark is None or not watermark - self._settings.schedule.late_window <= key.hour < watermark:
            return
        has_gained = _count_before(merged.samples(), watermark) > _count_before(old, watermark)
        link_ids = key.group * blocks.GROUP_SIZE + np.flatnonzero(has_gained)
        rows = [(link_id, key.hour, watermark) for link_id in link_ids.tolist()]
        self._db.executemany("INSERT OR IGNORE INTO late VALUES (?, ?, ?)", rows)

    def _targets_by_group(self, links: Sequence[Link]) -> dict[int, Array]:
        """Return, for each group that has some of these links, the number in `links` of each of its own, or -1."""
        targets: dict[int, Array] = defaultdict(lambda: np.full(blocks.GROUP_SIZE, -1))
        for number, link in enumerate(links):
            if link.key in self._id_of:
                group, place = divmod(self._id_of[link.key], blocks.GROUP_SIZE)
                targets[group][place] = number
        return targets

    def _assemble(self, links: Sequence[Link], targets: dict[int, Array], span: Span) -> Mesh:
        """Return the mesh of the links, with the measurements that the blocks of these groups have in the span."""
        query = (
            "SELECT data, hour FROM blocks WHERE sparse = ? AND link_group = ? AND hour > ? AND hour < ? ORDER BY hour"
        )
        starts = _starts_by_sparseness(span)
        stored = []
        with self._lock:
            for group, group_targets in targets.items():
                for sparse, start in starts.items():
                    rows = self._db.execute(query, (sparse, group, start - HOUR, span.end))
                    stored += [blocks.StoredBlock(data, hour, group_targets) for data, hour in rows]
        return blocks.assemble(links, stored, self.paths)
