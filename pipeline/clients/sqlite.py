"""Opens SQLite files whose format carries a version, explains their failures, and takes the locks beside them."""

import errno
import fcntl
import sqlite3
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import IO

from ...conf import InputError, ServiceError

Migration = Callable[[sqlite3.Connection], None]
_NEW_FILE_VERSION = 0  # SQLite gives this `user_version` to a file in which none was set.
_BUSY_TIMEOUT_SECONDS = 60
_LOCK_POLL_SECONDS = 0.02
_DISK_FULL_ERRORS = ("SQLITE_FULL", "ENOSPC", "EDQUOT")
_READ_ONLY_ERROR_PREFIXES = ("SQLITE_READONLY", "SQLITE_CANTOPEN", "EROFS", "EACCES")


def _error_name(error: sqlite3.Error | OSError) -> str:
    """Return the symbolic name of an error, such as SQLITE_FULL or ENOSPC. It is empty if there is none."""
    sqlite_name = getattr(error, "sqlite_errorname", None)
    if sqlite_name:
        return str(sqlite_name)
    return errno.errorcode.get(getattr(error, "errno", 0), "")


def _is_busy(error: sqlite3.Error | OSError) -> bool:
    """Say whether the error means that another connection holds a lock on the file."""
    return _error_name(error).startswith("SQLITE_BUSY")


def storage_error(error: sqlite3.Error | OSError, folder: Path) -> ServiceError:
    """Return the error to raise for trouble with the folder's disk, as opposed to a file's content."""
    name = _error_name(error)
    if name in _DISK_FULL_ERRORS:
        return ServiceError(f"the disk of {folder} is full; free some space")
    if name.startswith(_READ_ONLY_ERROR_PREFIXES):
        return ServiceError(f"{folder} is read-only for this user; check its permissions, or choose another folder")
    if _is_busy(error):
        return ServiceError(f"another process holds a database in {folder} locked; wait for it to finish, or stop it")
    return ServiceError(f"cannot use {folder} ({error}); check that its disk works and has room")


def damaged(path: Path, how: str) -> InputError:
    """Return the error to raise for a file whose content is damaged."""
    return InputError(
        f"{path} is damaged ({how}); put a backup in its place with `meshsift restore`,"
        " or move it away to rebuild it from the results index"
    )


def damage_in(connection: sqlite3.Connection) -> str | None:
    """Return the first damage that SQLite's quick check finds, or None if the file is sound."""
    try:
        (report,) = connection.execute("PRAGMA quick_check(1)").fetchone()
    except sqlite3.DatabaseError as error:
        return str(error)
    if report == "ok":
        return None
    return str(report).splitlines()[-1]


def open_database(
    path: Path,
    schema: str,
    version: int,
    read_only: bool = False,
    migrations: Mapping[int, Migration] | None = None,
    before_migrating: Callable[[int], None] | None = None,
) -> sqlite3.Connection:
    """Open a file for the format `version`. A new file gets the schema, and one of a later format is refused.

    Several processes may open a new file at once. A reader of a file that has no tables yet gets an empty
    stand-in, and must open the file again to see what is written later.

    `migrations[n]` brings a file from format `n` to the next. Without migrations, an older file is opened as it is.
    `before_migrating` is called with the file's format before it is changed, and while no other process can write.
    """
    with _explaining_failures(path):
        connection = connect(path, read_only)
        file_version = format_version(connection)
        if file_version > version:
            raise InputError(
                f"{path} has format {file_version} and this meshsift knows up to {version}; upgrade meshsift"
            )
        if file_version == _NEW_FILE_VERSION:
            if read_only:
                connection.close()
                return _empty_in_memory(schema, version)
            _create_schema(connection, schema, version)
        elif migrations:
            _migrate(connection, migrations, range(file_version, version), before_migrating)
    return connection


@contextmanager
def _explaining_failures(path: Path) -> Iterator[None]:
    """Turn the errors of opening a file into ones that tell the user what to do."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EROFS):
            raise storage_error(error, path.parent) from None
        raise InputError(f"cannot use {path.parent} as state_dir: {error.strerror}") from None
    except sqlite3.OperationalError as error:
        raise storage_error(error, path.parent) from None
    except sqlite3.DatabaseError as error:
        raise damaged(path, str(error)) from None


def connect(path: Path, read_only: bool = False) -> sqlite3.Connection:
    """Open a file as it is, whatever its format."""
    if read_only:
        return sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True, timeout=_BUSY_TIMEOUT_SECONDS)
    path.parent.mkdir(parents=True, exist_ok=True)
    return sqlite3.connect(path, timeout=_BUSY_TIMEOUT_SECONDS, isolation_level=None, check_same_thread=False)


def format_version(connection: sqlite3.Connection) -> int:
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    return int(version)


def format_of_file(path: Path) -> int:
    """Return a file's format without changing it. It is 0 if there is no file, or if it has no tables yet."""
    if not path.exists():
        return _NEW_FILE_VERSION
    with closing(connect(path, read_only=True)) as connection:
        return format_version(connection)


def _create_schema(connection: sqlite3.Connection, schema: str, version: int) -> None:
    connection.execute("PRAGMA page_size = 32768")
    _switch_to_write_ahead_log(connection)
    connection.executescript(f"BEGIN IMMEDIATE; {schema}; PRAGMA user_version = {version}; COMMIT")


def _switch_to_write_ahead_log(connection: sqlite3.Connection) -> None:
    """Let readers and a writer use the file at the same time.

    SQLite does not wait for a lock when it changes the journal mode, so this tries again while another holds one.
    """
    give_up_at = time.monotonic() + _BUSY_TIMEOUT_SECONDS
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL")
        except sqlite3.OperationalError as error:
            if not _is_busy(error) or time.monotonic() > give_up_at:
                raise
            time.sleep(_LOCK_POLL_SECONDS)
        else:
            return


def _empty_in_memory(schema: str, version: int) -> sqlite3.Connection:
    """Return a database with empty tables that refuses writes. It stands in for a file that has no tables yet."""
    connection = sqlite3.connect(":memory:")
    connection.executescript(f"{schema}; PRAGMA user_version = {version}; PRAGMA query_only = ON")
    return connection


def _migrate(
    connection: sqlite3.Connection,
    migrations: Mapping[int, Migration],
    outdated_versions: range,
    before_migrating: Callable[[int], None] | None,
) -> None:
    """Bring the file up to date one format at a time. Each step happens whole or not at all."""
    for version in outdated_versions:
        with transaction(connection):
            if format_version(connection) != version:
                continue  # Another process has taken this step in the meantime.
            if before_migrating and version == outdated_versions[0]:
                before_migrating(version)
            migrations[version](connection)
            connection.execute(f"PRAGMA user_version = {version + 1}")


@contextmanager
def transaction(connection: sqlite3.Connection) -> Iterator[None]:
    """Store all of the block's changes or none of them, even if the process dies."""
    connection.execute("BEGIN IMMEDIATE")
    with connection:
        yield


def locked(file: IO[str], patience: float) -> bool:
    """Try for `patience` seconds to take an exclusive lock on the file, and tell whether that succeeded."""
    give_up_at = time.monotonic() + patience
    while True:
        with suppress(BlockingIOError):
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True
        if time.monotonic() > give_up_at:
            return False
        time.sleep(_LOCK_POLL_SECONDS)
