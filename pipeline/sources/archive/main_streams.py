"""Knows which number of streams is the main one of each pair in an archive.

It is chosen by the pair's recent tests when the pair is first met. The cache then keeps the choice, so that a series
stays what it is when tasks are added or struck.
"""

import sqlite3
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing, suppress
from pathlib import Path

from ....conf import InputError, ServiceError
from ...clients.sqlite import open_database
from ...measurements.mesh import Link
from ...measurements.streams import main_streams, plain_key
from ...records.series import TCP, LinkKey, streams_of
from .cache_schema import FORMAT, SCHEMA

_TESTS_TO_SETTLE = 10  # Before a pair has so many, they may all have been run by hand.

# This gives links that name their streams, with their numbers of tests.
TestCounter = Callable[[], Iterable[tuple[Link, int]]]


def _stored(cache_path: Path) -> dict[LinkKey, int]:
    """Return the choices that a cache has kept. One that is absent, damaged or of an earlier release has none."""
    if not cache_path.exists():
        return {}
    with (
        suppress(InputError, ServiceError, sqlite3.DatabaseError),
        closing(open_database(cache_path, SCHEMA, FORMAT, read_only=True)) as db,
    ):
        rows = db.execute("SELECT src, dest, ip_version, streams FROM main_streams")
        return {(src, dest, ip_version, ""): streams for src, dest, ip_version, streams in rows}
    return {}


class MainStreams:
    """The main number of streams of each pair that has been met, by the key of its plain link."""

    def __init__(self, cache_path: Path) -> None:
        self._settled = _stored(cache_path)
        self._chosen = dict(self._settled)

    def named(self, link: Link, counters: Sequence[TestCounter]) -> Link:
        """Return the plain link for one with its pair's main number of streams, and any other as it is.

        For a new pair the counters are asked in turn, until one has it.
        """
        streams = streams_of(link.test)
        if not streams:
            return link
        pair = plain_key(link.key)
        for count_tests in counters:
            if pair not in self._chosen:
                self._choose(count_tests())
        is_main = self._chosen.setdefault(pair, streams) == streams
        return link._replace(test=TCP) if is_main else link

    def _choose(self, counted: Iterable[tuple[Link, int]]) -> None:
        """Choose for each of the counted pairs that is new."""
        tests_by_pair: dict[LinkKey, Counter[int]] = defaultdict(Counter)
        for link, tests in counted:
            if streams := streams_of(link.test):
                tests_by_pair[plain_key(link.key)][streams] += tests
        for pair, tests_by_streams in tests_by_pair.items():
            chosen = self._chosen.setdefault(pair, main_streams(tests_by_streams))
            if tests_by_streams.total() >= _TESTS_TO_SETTLE:
                self._settled[pair] = chosen

    def store(self, db: sqlite3.Connection, links: Iterable[Link]) -> None:
        """Keep the settled choices for these links' pairs in the cache."""
        rows = []
        for pair in {plain_key(link.key) for link in links} & self._settled.keys():
            src, dest, ip_version, _ = pair
            rows.append((src, dest, ip_version, self._settled[pair]))
        db.executemany("INSERT OR IGNORE INTO main_streams VALUES (?, ?, ?, ?)", rows)
