"""`meshsift backup` and `meshsift restore`."""

import sqlite3
from contextlib import ExitStack
from pathlib import Path

from ...conf import InputError, ServiceError
from ...pipeline.clients.sqlite import format_version
from ...pipeline.sources.archive.cache import discard
from ...pipeline.store.backups import checked_copy, is_backup, write_backup
from ...pipeline.store.facts import Fact, Facts
from ...pipeline.store.schema import FORMAT
from ...pipeline.store.store import has_store, store_path
from . import removal
from .workspace import Job, take_lock

_FIRST_FORMAT_WITH_FACTS = 2


def back_up(state_dir: Path, target: Path) -> str:
    """Write the folder's results to a file, and return a summary. An earlier backup of that name is replaced."""
    if not has_store(state_dir):
        raise InputError(f"there are no results in {state_dir} to back up; set state_dir")
    _require_fit_for_a_backup(target, state_dir)
    write_backup(store_path(state_dir), target.resolve())
    return f"Backed up {store_path(state_dir)} to {target} ({target.stat().st_size / 1e6:,.1f} MB)."


def _require_fit_for_a_backup(target: Path, state_dir: Path) -> None:
    store = store_path(state_dir).resolve()
    if str(target.resolve()) in (str(store), f"{store}-wal", f"{store}-shm"):
        raise InputError(f"{target} is part of the store itself; name another file for the backup")
    if not target.parent.is_dir():
        raise InputError(f"cannot write {target}: its folder does not exist")
    if not target.exists():
        return
    if not target.is_file():
        raise InputError(f"cannot write {target}: it is not a plain file")
    if target.stat().st_size and not is_backup(target):
        raise InputError(f"will not write over {target}, which is no sound backup of meshsift's; name another file")


def restore(state_dir: Path, backup: Path) -> str:
    """Put a backup or a snapshot in place of the folder's results, and return a summary.

    The file keeps its format, so that the release which wrote it can be installed again.
    """
    state_dir.mkdir(parents=True, exist_ok=True)
    with _holding_all_locks(state_dir), checked_copy(backup, state_dir) as copy:
        version = format_version(copy)
        _note_restored(copy, version)
        replaced = removal.replace_store(state_dir, copy, source=str(backup))
        if version < FORMAT:
            discard(state_dir / "cache.db", "the release of this backup may not know its format")

    lines = [f"Restored {backup} to {store_path(state_dir)}."]
    if replaced:
        lines.append(f"What was there is in {replaced}.")
    if version < FORMAT:
        lines.append(
            f"It has format {version}, which any other command of this release upgrades."
            " To roll back, install the earlier release now."
        )
    return "\n".join(lines)


def _holding_all_locks(state_dir: Path) -> ExitStack:
    """Keep every job from starting, until the stack is closed. Raise if one is running."""
    with ExitStack() as locks:
        for job in Job:
            lock = take_lock(state_dir, job)
            if not lock:
                raise ServiceError(f"`meshsift {job}` is running on {state_dir}; stop it before a restore")
            locks.enter_context(lock)
        return locks.pop_all()


def _note_restored(copy: sqlite3.Connection, version: int) -> None:
    """Note that the results index may since have gained or lost anything, so that the two are compared in full."""
    if version >= _FIRST_FORMAT_WITH_FACTS:
        facts = Facts(copy)
        facts.set(Fact.RESTORED, "yes")
        facts.set_to_random(Fact.STANDING_UNSENT)
