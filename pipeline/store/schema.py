"""The tables of `results.db`, by the format that brought them, and the migrations from each format to the next."""

import sqlite3
from collections.abc import Iterable

from ..clients.sqlite import Migration
from .earlier_marks import gather_earlier_marks
from .kinds import TICK_KINDS, RecordKind

FORMAT = 5
# An interval's two hosts, folded. A query must spell them just so, or SQLite will not use the index on them.
FOLDED_ENDS = ", ".join(f"rtrim(lower(json_extract(record, '$.{end}')), '.')" for end in ("src", "dest"))
PROBLEM_END = "json_extract(record, '$.end')"  # The same holds for this.


def _record_table(kind: RecordKind) -> str:
    return f"""CREATE TABLE IF NOT EXISTS {kind} (
            id TEXT PRIMARY KEY, start INTEGER NOT NULL, end INTEGER NOT NULL, updated_at INTEGER NOT NULL,
            is_open INTEGER NOT NULL, record TEXT NOT NULL, unsent INTEGER NOT NULL);
        CREATE INDEX IF NOT EXISTS {kind}_end ON {kind} (end);
        CREATE INDEX IF NOT EXISTS {kind}_unsent ON {kind} (id) WHERE unsent"""


def _operator_table(kind: RecordKind) -> str:
    return f"CREATE TABLE IF NOT EXISTS {kind} (id TEXT PRIMARY KEY, record TEXT NOT NULL, unsent INTEGER NOT NULL)"


def _noting_changes(kind: RecordKind, key: str) -> tuple[str, str]:
    """Return the triggers that keep the table `standing_unsent` up to date with the levels or the problems."""
    return (
        f"""CREATE TRIGGER IF NOT EXISTS {kind}_written AFTER INSERT ON {kind}
            BEGIN REPLACE INTO standing_unsent VALUES ('{kind}', new.{key}); END""",
        f"""CREATE TRIGGER IF NOT EXISTS {kind}_deleted AFTER DELETE ON {kind}
            BEGIN DELETE FROM standing_unsent WHERE kind = '{kind}' AND key = old.{key}; END""",
    )


LINKS_TABLE = """CREATE TABLE IF NOT EXISTS links (number INTEGER PRIMARY KEY,
        src TEXT, dest TEXT, ip_version INTEGER, src_site TEXT, dest_site TEXT, test TEXT)"""
CONDITIONS_TABLE = "CREATE TABLE IF NOT EXISTS conditions (tick INTEGER PRIMARY KEY, states BLOB NOT NULL)"
BLAMED_TABLE = "CREATE TABLE IF NOT EXISTS blamed (tick INTEGER PRIMARY KEY, sites TEXT NOT NULL)"
STUDIES_TABLE = _record_table(RecordKind.STUDIES)  # A file that lacks it is given it when it is opened.

_SINCE_FORMAT_1 = (
    *(_record_table(kind) for kind in TICK_KINDS),
    "CREATE TABLE IF NOT EXISTS checkpoints (lane TEXT PRIMARY KEY, state BLOB NOT NULL)",
    """CREATE TABLE IF NOT EXISTS outbox (
        position INTEGER PRIMARY KEY AUTOINCREMENT, channel TEXT NOT NULL, key TEXT NOT NULL, payload BLOB NOT NULL,
        UNIQUE (channel, key))""",
)
_SINCE_FORMAT_2 = (
    "CREATE TABLE IF NOT EXISTS facts (name TEXT PRIMARY KEY, value TEXT NOT NULL)",
    "INSERT OR IGNORE INTO facts VALUES ('owner', lower(hex(randomblob(8))))",
    "CREATE TABLE IF NOT EXISTS told (channel TEXT, id TEXT, what BLOB NOT NULL, PRIMARY KEY (channel, id))",
    *(f"CREATE INDEX IF NOT EXISTS {kind}_updated ON {kind} (updated_at)" for kind in TICK_KINDS),
    *(f"CREATE INDEX IF NOT EXISTS {kind}_open ON {kind} (id) WHERE is_open" for kind in TICK_KINDS),
    f"CREATE INDEX IF NOT EXISTS intervals_link ON intervals ({FOLDED_ENDS})",
    "CREATE INDEX IF NOT EXISTS intervals_incident ON intervals (json_extract(record, '$.incident_id'))",
)
_SINCE_FORMAT_3 = (
    LINKS_TABLE,
    CONDITIONS_TABLE,
    """CREATE TABLE IF NOT EXISTS history (
        id TEXT, time INTEGER, what TEXT, fields TEXT NOT NULL, PRIMARY KEY (id, time, what))""",
    _operator_table(RecordKind.MUTES),
    "CREATE INDEX IF NOT EXISTS incidents_keeper ON incidents (json_extract(record, '$.merged_into'))",
)
_SINCE_FORMAT_4 = (
    """CREATE TABLE IF NOT EXISTS level_links (
        number INTEGER PRIMARY KEY, src TEXT NOT NULL, dest TEXT NOT NULL, ip_version INTEGER NOT NULL, test TEXT)""",
    "CREATE TABLE IF NOT EXISTS level_sites (host TEXT PRIMARY KEY, site TEXT NOT NULL, day INTEGER NOT NULL)",
    """CREATE TABLE IF NOT EXISTS levels (
        day INTEGER PRIMARY KEY, until INTEGER NOT NULL, tests INTEGER NOT NULL, columns BLOB NOT NULL)""",
    "CREATE TABLE IF NOT EXISTS problems (id TEXT PRIMARY KEY, is_open INTEGER NOT NULL, record TEXT NOT NULL)",
    BLAMED_TABLE,
    _operator_table(RecordKind.MISSED),
)
_SINCE_FORMAT_5 = (
    """CREATE TABLE IF NOT EXISTS marks (
        id TEXT PRIMARY KEY, subject TEXT NOT NULL, at INTEGER NOT NULL, record TEXT NOT NULL,
        unsent INTEGER NOT NULL)""",
    "CREATE INDEX IF NOT EXISTS marks_subject ON marks (subject, at)",
    f"CREATE INDEX IF NOT EXISTS intervals_link_time ON intervals ({FOLDED_ENDS}, start, end, is_open)",
    "CREATE INDEX IF NOT EXISTS problems_open ON problems (id) WHERE is_open",
    f"CREATE INDEX IF NOT EXISTS problems_end ON problems ({PROBLEM_END}) WHERE NOT is_open",
    "DROP INDEX IF EXISTS intervals_link",
    "CREATE TABLE IF NOT EXISTS level_sources (day INTEGER PRIMARY KEY, source TEXT NOT NULL)",
    "CREATE TABLE IF NOT EXISTS standing_unsent (kind TEXT, key, PRIMARY KEY (kind, key))",
    """CREATE TABLE IF NOT EXISTS problem_versions (
        id TEXT, time INTEGER, record BLOB NOT NULL, PRIMARY KEY (id, time))""",
    "CREATE TABLE IF NOT EXISTS audits (time INTEGER PRIMARY KEY, notes TEXT NOT NULL)",
    *_noting_changes(RecordKind.LEVELS, key="day"),
    *_noting_changes(RecordKind.PROBLEMS, key="id"),
)
SCHEMA = ";".join(
    (*_SINCE_FORMAT_1, *_SINCE_FORMAT_2, *_SINCE_FORMAT_3, *_SINCE_FORMAT_4, *_SINCE_FORMAT_5, STUDIES_TABLE)
)

# Format 1 did not note what each channel had heard. This fact says so, until the next tick has worked it out.
_NOTE_UNTRACKED = "INSERT INTO facts VALUES ('untracked', 'yes')"


def _migration(statements: Iterable[str]) -> Migration:
    """Return a migration that runs the statements."""

    def migrate(db: sqlite3.Connection) -> None:
        for statement in statements:
            db.execute(statement)

    return migrate


def _to_format_5(db: sqlite3.Connection) -> None:
    _migration(_SINCE_FORMAT_5)(db)
    gather_earlier_marks(db)


# Each brings a file from the format of its key to the next.
MIGRATIONS = {
    1: _migration((*_SINCE_FORMAT_2, _NOTE_UNTRACKED)),
    2: _migration(_SINCE_FORMAT_3),
    3: _migration(_SINCE_FORMAT_4),
    4: _to_format_5,
}
