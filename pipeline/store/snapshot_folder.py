"""The folder `snapshots`, which has the backups that meshsift makes by itself before it removes or converts results.

A snapshot's name has a number and a reason, as in `0007-before-rewind.db`. The number says which is the latest.
A time would not, since a wrong clock is the usual reason to need one.
"""

import fcntl
import logging
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from ...conf import ServiceError
from ..records.vocabulary import Word
from .backups import SCRATCH_PREFIX, log_of, write_backup

log = logging.getLogger(__name__)
# Snapshots are counted by reason, so that many rewinds never push out the way back from an upgrade.
KEPT_FOR_EACH_REASON = 5
_FOLDER_NAME = "snapshots"
_NAME = re.compile(r"(?P<number>\d+)-before-(?P<reason>[a-z]+)\.db")


class Reason(Word):
    """What was about to happen when a snapshot was taken."""

    RETENTION = "retention"
    REWIND = "rewind"
    RESTORE = "restore"
    UPGRADE = "upgrade"
    TRY = "try"
    DEMO = "demo"


class _SnapshotFile(NamedTuple):
    number: int
    reason: str
    path: Path


def is_among_snapshots(path: Path, store_path: Path) -> bool:
    """Say whether a file has the place and name of one of the store's snapshots."""
    is_in_the_folder = path.resolve().parent == store_path.with_name(_FOLDER_NAME).resolve()
    return is_in_the_folder and bool(_NAME.fullmatch(path.resolve().name))


def take_snapshot(store_path: Path, reason: Reason) -> Path:
    """Back the store up as the next snapshot, and return that file. If this raises, nothing may be removed."""
    try:
        with _next_snapshot(store_path, reason) as snapshot:
            write_backup(store_path, snapshot)
    except ServiceError as error:
        raise ServiceError(f"the {reason} needs a snapshot of the results first, but {error}") from None
    return snapshot


def set_aside(store_path: Path, reason: Reason) -> Path:
    """Move a store that is too damaged to copy among the snapshots, with its log, and return its new path."""
    with _next_snapshot(store_path, reason) as snapshot:
        if log_of(store_path).exists():
            shutil.move(log_of(store_path), log_of(snapshot))
        shutil.move(store_path, snapshot)
        store_path.with_name(f"{store_path.name}-shm").unlink(missing_ok=True)  # SQLite rebuilds this from the log.
    return snapshot


@contextmanager
def _next_snapshot(store_path: Path, reason: Reason) -> Iterator[Path]:
    """Yield the path to write, with the folder locked. The oldest snapshot goes only once the new one is there."""
    folder = store_path.with_name(_FOLDER_NAME)
    folder.mkdir(exist_ok=True)
    with store_path.with_name("snapshots.lock").open("a") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        for left_by_a_crash in folder.glob(f"{SCRATCH_PREFIX}*"):
            shutil.rmtree(left_by_a_crash)
        last_number = max((snapshot.number for snapshot in _snapshots_in(folder)), default=0)
        yield folder / f"{last_number + 1:04}-before-{reason}.db"
        _delete_oldest(folder, reason)


def _snapshots_in(folder: Path) -> list[_SnapshotFile]:
    """Return the snapshots, oldest first. A file with any other name is someone else's."""
    snapshots = []
    for path in folder.iterdir():
        if match := _NAME.fullmatch(path.name):
            snapshots.append(_SnapshotFile(int(match["number"]), match["reason"], path))
    return sorted(snapshots)


def _delete_oldest(folder: Path, reason: Reason) -> None:
    with_this_reason = [snapshot.path for snapshot in _snapshots_in(folder) if snapshot.reason == reason]
    for path in with_this_reason[:-KEPT_FOR_EACH_REASON]:
        log.info("Deleting the old snapshot %s; the last %d of its kind are kept.", path.name, KEPT_FOR_EACH_REASON)
        path.unlink(missing_ok=True)
        log_of(path).unlink(missing_ok=True)
