"""Defines the tables of cache.db, and migrates the formats that earlier releases wrote.

origin   one row, which names the archive and the links that the cache was filled from
links    every link, with its id
slices   how many documents each slice of time had when it was fetched, for each layout
blocks   the measurements; throughput is `sparse`, and has blocks of its own because it is kept for longer
late     the hours in which a link gained samples after the tick at `watermark` had run
paths    every traceroute path, with its code

main_streams has each pair's main number of streams. Stored results depend on it, so it outlasts a change of origin.
"""

import sqlite3

from ...records.series import link_key
from . import blocks, cached_paths

FORMAT = 4
TABLES = ("origin", "links", "slices", "blocks", "late", "paths")  # those that are emptied when the origin changes
_MAIN_STREAMS = """
    CREATE TABLE IF NOT EXISTS main_streams (
        src TEXT, dest TEXT, ip_version INTEGER, streams INTEGER NOT NULL, PRIMARY KEY (src, dest, ip_version));
"""
SCHEMA = (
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
    + _MAIN_STREAMS
    + cached_paths.SCHEMA
)
_CHANNELS_OF_FORMAT_1 = 5
_CHANNELS_OF_FORMAT_2 = 6


def _from_format_1(db: sqlite3.Connection) -> None:
    """Migrate format 1, which had only a hash of each path. Traceroutes are dropped, to be fetched again."""
    db.execute(cached_paths.SCHEMA)
    db.execute("ALTER TABLE links ADD COLUMN test TEXT")
    keys = [link_key(*row) for row in db.execute("SELECT src, dest, ip_version FROM links")]
    if len(set(keys)) < len(keys):  # one link is stored under two spellings
        db.execute("DELETE FROM origin")  # a cache without an origin is emptied when it is opened
    db.execute("DELETE FROM slices WHERE stream = 'trace'")
    for (row_id,) in db.execute("SELECT rowid FROM blocks").fetchall():
        data, hour = db.execute("SELECT data, hour FROM blocks WHERE rowid = ?", (row_id,)).fetchone()
        samples = blocks.unpack(blocks.widened(data, _CHANNELS_OF_FORMAT_1), hour)
        block, _ = blocks.pack(samples.where(~samples.is_route), hour, paths={})
        db.execute("UPDATE blocks SET data = ? WHERE rowid = ?", (block, row_id))


def _from_format_2(db: sqlite3.Connection) -> None:
    """Migrate format 2, which had no retransmits. The throughput tests will be fetched again."""
    db.execute("DELETE FROM slices WHERE stream LIKE 'throughput%'")
    for (row_id,) in db.execute("SELECT rowid FROM blocks").fetchall():
        (data,) = db.execute("SELECT data FROM blocks WHERE rowid = ?", (row_id,)).fetchone()
        db.execute("UPDATE blocks SET data = ? WHERE rowid = ?", (blocks.widened(data, _CHANNELS_OF_FORMAT_2), row_id))


def _from_format_3(db: sqlite3.Connection) -> None:
    """Migrate format 3, which had one series for all numbers of streams.

    The throughput tests of a perfSONAR 5 archive will be fetched again, and each then moves to its own link.
    """
    db.execute(_MAIN_STREAMS)
    is_of_perfsonar5 = db.execute("SELECT 1 FROM origin WHERE digest LIKE '%/3'").fetchone()
    if is_of_perfsonar5:
        db.execute("DELETE FROM slices WHERE stream LIKE 'throughput%'")


MIGRATIONS = {1: _from_format_1, 2: _from_format_2, 3: _from_format_3}  # each leads from its format to the next
