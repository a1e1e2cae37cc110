"""Opening a SQLite file whose format carries a version."""

import sqlite3
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from ...conf import InputError

Migration = Callable[[sqlite3.Connection], None]


def open_database(
    path: Path, schema: str, version: int, read_only: bool = False, migrations: Mapping[int, Migration] | None = None
) -> sqlite3.Connection:
    """Each of `migrations` brings a file from its format to the next, whole or not at all."""
    try:
        if read_only:
            connection = sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True, timeout=60)
        else:
            path.parent.mkdir(parents=True, exist_ok=True)
            connection = sqlite3.connect(path, timeout=60, isolation_level=None, check_same_thread=False)
        found = connection.execute("PRAGMA user_version").fetchone()[0]
        if found > version:
            raise InputError(f"{path} has format {found} and this meshsift knows up to {version}; upgrade meshsift")
        if found == 0 and not read_only:
            connection.execute("PRAGMA page_size = 32768")
            connection.execute("PRAGMA journal_mode = WAL")
            connection.executescript(f"BEGIN IMMEDIATE; {schema}; PRAGMA user_version = {version}; COMMIT")
        for older in range(found, version) if found and migrations else ():
            with transaction(connection):
                (migrations or {})[older](connection)
                connection.execute(f"PRAGMA user_version = {older + 1}")
    except OSError as error:
        raise InputError(f"cannot use {path.parent} as state_dir: {error.strerror}") from None
    except sqlite3.DatabaseError as error:
        raise InputError(f"cannot open {path} ({error}); check state_dir, or move a damaged file away") from None
    return connection


@contextmanager
def transaction(connection: sqlite3.Connection) -> Iterator[None]:
    """All of the block or none of it, whenever the process dies."""
    connection.execute("BEGIN IMMEDIATE")
    with connection:
        yield
