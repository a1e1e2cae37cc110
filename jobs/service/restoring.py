"""`meshsift backup` and `meshsift restore`."""

import sqlite3
from contextlib import ExitStack, closing
from pathlib import Path

from ...conf import InputError, ServiceError
from ...pipeline.clients.sqlite import connect, format_of_file, format_version
from ...pipeline.sources.archive.cache import discard
from ...pipeline.store.backups import (
    checked_copy,
    contents_in_words,
    is_backup,
    open_unchanging,
    owner_in,
    write_backup,
)
from ...pipeline.store.facts import Fact, Facts
from ...pipeline.store.schema import FORMAT
from ...pipeline.store.snapshot_folder import is_among_snapshots
from ...pipeline.store.store import has_store, store_path
from . import removal
from .failures import explaining_storage
from .workspace import Job, take_lock

_FIRST_FORMAT_WITH_FACTS = 2


def back_up(state_dir: Path, target: Path) -> str:
    """Write the folder's results to a file, and return a summary. An earlier backup of that name is replaced."""
    if not _has_tables(state_dir):
        raise InputError(f"there are no results in {state_dir} to back up; set state_dir")
    _require_fit_for_a_backup(target, state_dir)
    write_backup(store_path(state_dir), target.resolve())
    return f"Backed up {store_path(state_dir)} to {target} ({target.stat().st_size / 1e6:,.1f} MB)."


def _has_tables(state_dir: Path) -> bool:
    """Say whether the folder has a store that was made whole. A first start that is killed can leave an empty file."""
    path = store_path(state_dir)
    with explaining_storage(path):
        return format_of_file(path) > 0


def _require_fit_for_a_backup(target: Path, state_dir: Path) -> None:
    store = store_path(state_dir).resolve()
    if str(target.resolve()) in (str(store), f"{store}-wal", f"{store}-shm") or is_among_snapshots(target, store):
        raise InputError(f"{target} is one of meshsift's own files; name another file for the backup")
    if not target.parent.is_dir():
        raise InputError(f"cannot write {target}: its folder does not exist")
    if not target.exists():
        return
    if not target.is_file():
        raise InputError(f"cannot write {target}: it is not a plain file")
    if not target.stat().st_size:
        return
    if not is_backup(target):
        raise InputError(f"will not write over {target}, which is no sound backup of meshsift's; name another file")
    with closing(open_unchanging(target)) as earlier_backup:
        if _is_of_another_store(earlier_backup, state_dir):
            raise InputError(
                f"will not write over {target}, which is the backup of another installation, or of results that"
                f" {state_dir} has lost; restore it, or name another file"
            )


def _is_of_another_store(backup: sqlite3.Connection, state_dir: Path) -> bool:
    """Say whether the backup and the folder's store both have a name, and those differ."""
    if not has_store(state_dir):
        return False
    with closing(connect(store_path(state_dir), read_only=True)) as store:
        owners = {owner_in(store), owner_in(backup)}
    return None not in owners and len(owners) > 1


def restore(state_dir: Path, backup: Path) -> str:
    """Put a backup or a snapshot in place of the folder's results, and return a summary.

    The file keeps its format, so that the release which wrote it can be installed again.
    """
    state_dir.mkdir(parents=True, exist_ok=True)
    with _holding_all_locks(state_dir), checked_copy(backup, state_dir) as copy:
        version = format_version(copy)
        _note_restored(copy, version)
        contents = contents_in_words(copy)
        is_of_another_store = _is_of_another_store(copy, state_dir)
        is_of_this_store = has_store(state_dir) and owner_in(copy) and not is_of_another_store
        replaced = removal.replace_store(state_dir, copy)
        if not is_of_this_store:
            removal.discard_hours(state_dir)
        if version < FORMAT:
            discard(state_dir / "cache.db", "the release of this backup may not know its format")

    lines = [f"Restored {backup} to {store_path(state_dir)}: {contents}."]
    if replaced:
        lines.append(f"What was there is in {replaced}.")
    if is_of_another_store:
        lines.append(
            "The two are not of the same store. If that is a mistake, restore that snapshot before the next run,"
            " which would send these results to the results index."
        )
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
