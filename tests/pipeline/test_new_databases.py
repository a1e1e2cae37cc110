"""An SQLite file that one process is making, while others open it too."""

import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from meshsift.conf import ServiceError
from meshsift.pipeline.clients import sqlite
from meshsift.pipeline.store.facts import Fact
from meshsift.pipeline.store.store import Store, store_path


@pytest.fixture
def maker(tmp_path):
    """The connection of a process that has begun to make the store, and holds its write lock."""
    with closing(sqlite.connect(store_path(tmp_path))) as connection:
        connection.execute("BEGIN IMMEDIATE")
        yield connection


def test_a_second_maker_waits_for_the_first(tmp_path, maker):
    release = threading.Timer(0.2, maker.rollback)
    release.start()
    try:
        with closing(Store(tmp_path)) as store:
            assert store.ticks.documents() == []
    finally:
        release.join()

    with closing(sqlite.connect(store_path(tmp_path))) as connection:
        assert connection.execute("PRAGMA journal_mode").fetchone() == ("wal",)


def test_a_lock_that_is_never_given_up_is_named_as_the_cause(tmp_path, maker, monkeypatch):
    monkeypatch.setattr(sqlite, "_BUSY_TIMEOUT_SECONDS", 0.05)

    with pytest.raises(ServiceError, match=r"another process holds a database in .* locked"):
        Store(tmp_path)


def test_a_reader_finds_a_half_made_store_empty_and_leaves_it_as_it_is(tmp_path, maker):
    with closing(Store(tmp_path, read_only=True)) as store:
        assert store.ticks.documents() == []
        assert store.incidents.overlapping() == []
        with pytest.raises(sqlite3.OperationalError, match="readonly"):
            store.facts.set(Fact.OWNER, "a reader")

    assert store_path(tmp_path).stat().st_size == 0


def test_makers_that_start_together_all_get_the_same_store(tmp_path):
    makers = 3
    start = threading.Barrier(makers, timeout=60)

    def owner_of(folder):
        start.wait()
        with closing(Store(folder)) as store:
            return store.facts.get(Fact.OWNER)

    with ThreadPoolExecutor(makers) as pool:
        for attempt in range(20):
            owners = set(pool.map(owner_of, [tmp_path / str(attempt)] * makers))
            assert len(owners) == 1
