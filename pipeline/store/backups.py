"""Backups of `results.db`, and the checks that one must pass before it is restored.

A backup is a plain SQLite file, in the format of the store that it was made from. SQLite notices a broken page, but
not a changed byte within a record. So a backup also has a checksum, in the header's field `application_id`.
That field is 0 in a store, and in a copy that was made by other means.
"""

import os
import shutil
import sqlite3
import struct
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from ...conf import InputError, ServiceError
from ...conf.times import iso
from ..clients.sqlite import connect, damage_in, damaged, format_version, storage_error
from ..records.wording import counted
from .facts import Fact, Facts
from .schema import FORMAT

SCRATCH_PREFIX = ".unfinished-backup-"  # A copy is made in a temporary folder whose name starts so.
_SQLITE_SIGNATURE = b"SQLite format 3\0"
_CHECKSUM = struct.Struct(">I")
_CHECKSUM_OFFSET = 68
_HEADER_SIZE = _CHECKSUM_OFFSET + _CHECKSUM.size
_BYTES_AT_ONCE = 2**20
_TABLES_OF_EVERY_FORMAT = {"intervals", "incidents", "ticks", "checkpoints", "outbox"}


def write_backup(store_path: Path, target: Path) -> None:
    """Copy the store as one commit has left it, even while a service writes to it. Its format stays as it is.

    The target appears whole or not at all, so a failure never harms an earlier backup of that name.
    """
    with _scratch_file_in(target.parent) as copy:
        _require_room_for(store_path, target.parent)
        _copy_database(store_path, copy)
        _write_checksum(copy)
        shutil.copymode(store_path, copy)
        copy.replace(target)
        _flush_folder(target.parent)


def is_backup(path: Path) -> bool:
    """Say whether `write_backup` wrote the file, and nothing has changed it since."""
    checksum = _stored_checksum(path)
    return checksum != 0 and checksum == _checksum_of(path)


@contextmanager
def checked_copy(backup: Path, folder: Path) -> Iterator[sqlite3.Connection]:
    """Yield a temporary copy of a backup, made in that folder. Raise an `InputError` if it is not fit to restore.

    The backup itself is only read. A plain copy of a store will do too, with the log `NAME-wal` if that is beside it.
    """
    if not backup.is_file():
        raise InputError(f"cannot restore {backup}: there is no such file")
    if not _header_of(backup).startswith(_SQLITE_SIGNATURE):
        raise InputError(f"cannot restore {backup}: it is damaged, or is not a backup of meshsift's results")
    has_checksum = bool(_stored_checksum(backup))
    if has_checksum and not is_backup(backup):
        raise InputError(f"cannot restore {backup}: it is damaged (it no longer matches its checksum)")

    with _scratch_file_in(folder) as copy:
        shutil.copyfile(backup, copy)
        if not has_checksum and log_of(backup).exists():
            shutil.copyfile(log_of(backup), log_of(copy))
        with closing(connect(copy)) as db:
            _require_restorable(db, backup)
            drop_checksum(db)
            yield db


def contents_in_words(db: sqlite3.Connection) -> str:
    """Say what a store or a backup of any format holds, like "3 incidents and 48 ticks, up to 2026-03-02T14:00:00Z"."""
    (incidents,) = db.execute("SELECT count(*) FROM incidents").fetchone()
    ticks, last_tick = db.execute("SELECT count(*), max(end) FROM ticks").fetchone()
    counts = f"{counted(incidents, 'incident')} and {counted(ticks, 'tick')}"
    return f"{counts}, up to {iso(last_tick)}" if last_tick else counts


def owner_in(db: sqlite3.Connection) -> str | None:
    """Return the random name of the store that this is, or is a backup of. Format 1 has none, nor a damaged file."""
    with suppress(sqlite3.DatabaseError):
        return Facts(db).get(Fact.OWNER)
    return None


def open_unchanging(backup: Path) -> sqlite3.Connection:
    """Open a backup to read it. SQLite is told that it never changes, and so makes no files beside it."""
    return sqlite3.connect(f"{backup.resolve().as_uri()}?immutable=1", uri=True)


def drop_checksum(db: sqlite3.Connection) -> None:
    """Take the checksum off a backup that is put to use, since the first write would make it wrong."""
    (checksum,) = db.execute("PRAGMA application_id").fetchone()
    if checksum:
        db.execute("PRAGMA application_id = 0")


def log_of(database: Path) -> Path:
    """Return the file in which SQLite keeps a database's latest commits."""
    return database.with_name(f"{database.name}-wal")


def _require_restorable(db: sqlite3.Connection, backup: Path) -> None:
    if damage := damage_in(db):
        raise InputError(f"cannot restore {backup}: it is damaged ({damage})")
    version = format_version(db)
    if version > FORMAT:
        raise InputError(
            f"cannot restore {backup}: it has format {version}, and this meshsift knows up to {FORMAT};"
            " upgrade meshsift"
        )
    tables = {name for (name,) in db.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}
    if version < 1 or not tables >= _TABLES_OF_EVERY_FORMAT:
        raise InputError(f"cannot restore {backup}: it is not a backup of meshsift's results")


@contextmanager
def _scratch_file_in(folder: Path) -> Iterator[Path]:
    """Yield the path of a temporary file on the folder's disk, and explain any trouble with that disk."""
    try:
        with TemporaryDirectory(dir=folder, prefix=SCRATCH_PREFIX) as scratch:
            yield Path(scratch, "copy.db")
    except (sqlite3.OperationalError, OSError) as error:
        raise storage_error(error, folder) from None


def _require_room_for(store_path: Path, folder: Path) -> None:
    """Raise before a copy that cannot fit, since filling the disk would make the service's ticks fail meanwhile."""
    needed = store_path.stat().st_size
    if shutil.disk_usage(folder).free < needed:
        raise ServiceError(f"the disk of {folder} has no room for {needed / 1e6:,.0f} MB; free some space")


def _copy_database(store_path: Path, target: Path) -> None:
    """Copy every page in one step, which SQLite does within one read transaction. A damaged store is refused."""
    with closing(connect(store_path, read_only=True)) as store, closing(connect(target)) as copy:
        try:
            store.backup(copy)
        except sqlite3.OperationalError:  # The disk is at fault, and not the store's content.
            raise
        except sqlite3.DatabaseError as error:
            raise damaged(store_path, str(error)) from None
        if damage := damage_in(copy):
            raise damaged(store_path, damage)


def _header_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEADER_SIZE)


def _stored_checksum(path: Path) -> int:
    """Return the checksum in the file's header, or 0 if it has none."""
    header = _header_of(path)
    if len(header) < _HEADER_SIZE:
        return 0
    (checksum,) = _CHECKSUM.unpack_from(header, _CHECKSUM_OFFSET)
    return int(checksum)


def _checksum_of(path: Path) -> int:
    """Return the CRC-32 of all of the file but the checksum's own field. It is never 0, which stands for none."""
    with path.open("rb") as file:
        checksum = zlib.crc32(file.read(_CHECKSUM_OFFSET))
        file.seek(_HEADER_SIZE)
        while chunk := file.read(_BYTES_AT_ONCE):
            checksum = zlib.crc32(chunk, checksum)
    return checksum or 1


def _write_checksum(path: Path) -> None:
    checksum = _checksum_of(path)
    with path.open("r+b") as file:
        file.seek(_CHECKSUM_OFFSET)
        file.write(_CHECKSUM.pack(checksum))
        file.flush()
        os.fsync(file.fileno())


def _flush_folder(folder: Path) -> None:
    """Make sure that a new name in the folder outlasts a loss of power."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
