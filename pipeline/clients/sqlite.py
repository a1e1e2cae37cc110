"""Opening a SQLite file whose format carries a version, and the locks beside it."""

import errno
import fcntl
import sqlite3
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from ...conf import InputError, ServiceError

Migration = Callable[[sqlite3.Connection], None]


def storage_error(error: sqlite3.Error | OSError, folder: Path) -> ServiceError:
    """Trouble with the disk, not with a file's content."""
    name = getattr(error, "sqlite_errorname", None) or errno.errorcode.get(getattr(error, "errno", 0), "")
    if name in ("SQLITE_FULL", "ENOSPC", "EDQUOT"):
        return ServiceError(f"the disk of {folder} is full; free some space")
    if name.startswith(("SQLITE_READONLY", "SQLITE_CANTOPEN", "EROFS", "EACCES")):
        return ServiceError(f"{folder} is read-only for this user; check its permissions, or change state_dir")
    return ServiceError(f"cannot use {folder} ({error}); check that its disk works and has room")


def damaged(path: Path, how: str) -> InputError:
    return InputError(f"{path} is damaged ({how}); restore it, or move it away to rebuild it from the results index")


def damage_in(connection: sqlite3.Connection) -> str | None:
    try:
        verdict = str(connection.execute("PRAGMA quick_check(1)").fetchone()[0])
    except sqlite3.DatabaseError as error:
        return str(error)
    return None if verdict == "ok" else verdict.splitlines()[-1]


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
                if connection.execute("PRAGMA user_version").fetchone()[0] != older:
                    continue  # another process was first
                (migrations or {})[older](connection)
                connection.execute(f"PRAGMA user_version = {older + 1}")
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EROFS):
            raise storage_error(error, path.parent) from None
        raise InputError(f"cannot use {path.parent} as state_dir: {error.strerror}") from None
    except sqlite3.OperationalError as error:
        raise storage_error(error, path.parent) from None
    except sqlite3.DatabaseError as error:
        raise damaged(path, str(error)) from None
    return connection


@contextmanager
def transaction(connection: sqlite3.Connection) -> Iterator[None]:
    """All of the block or none of it, whenever the process dies."""
    connection.execute("BEGIN IMMEDIATE")
    with connection:
        yield


def locked(file: IO[str], patience: float) -> bool:
    """Whether the lock was got within that many seconds."""
    until = time.monotonic() + patience
    while True:
        with suppress(BlockingIOError):
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True
        if time.monotonic() > until:
            return False
        time.sleep(0.02)
