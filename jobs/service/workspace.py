"""A locked state folder and the systems behind it, which every job that writes results works on."""

import sqlite3
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from types import TracebackType
from typing import IO, Self

import orjson

from ...conf import ServiceError, Settings
from ...pipeline.clients.sqlite import locked
from ...pipeline.measurements.directory import Directory
from ...pipeline.measurements.mesh import digest
from ...pipeline.records.mutes import mutes_in_force
from ...pipeline.records.vocabulary import Word
from ...pipeline.sinks.index.index import ResultsIndex
from ...pipeline.sinks.tracking.tracker import Tracker
from ...pipeline.sources.directory.copies import Copies
from ...pipeline.store.facts import Fact
from ...pipeline.store.store import Store
from ...pipeline.store.tick_record import Signature
from .failures import Failures, explaining_storage

_LOCK_PATIENCE_SECONDS = 0.25  # `status` takes the lock for an instant, to see whether a service holds it.


class Job(Word):
    """Each job has a lock of its own. One process at a time may do it on a state folder, beside the other jobs."""

    RUN = "run"
    BACKFILL = "backfill"
    DETECT = "detect"


def take_lock(folder: Path, job: Job) -> IO[str] | None:
    """Return a file that holds the job's lock until it is closed, or None if another process has the lock.

    The kernel drops a lock when its holder dies, so `kill -9` leaves nothing to clean up.
    """
    lock = (folder / f"{job}.lock").open("a")
    if locked(lock, _LOCK_PATIENCE_SECONDS):
        return lock
    lock.close()
    return None


def scope_of(settings: Settings) -> str:
    """Return a digest of which archive is read, and which of its links."""
    archive = settings.archive
    return digest(archive.url, archive.profile, archive.indices, settings.links.model_dump())


def signature_of(store: Store, settings: Settings) -> Signature:
    return Signature(owner=store.facts.get(Fact.OWNER), scope=scope_of(settings))


class Workspace:
    """The store, the results index, MLflow and the fetched files of one job. Use it in a `with` block."""

    def __init__(self, settings: Settings, job: Job) -> None:
        self.settings = settings
        self.job = job
        self.cleanup = ExitStack()  # This is closed at the end of the block.
        self._shared_store = self.cleanup.enter_context(closing(Store(settings.state_dir)))
        self._of_this_thread = threading.local()
        self._take_lock()
        self.index = ResultsIndex(settings.results) if settings.results.url else None
        self.tracker = Tracker(settings) if settings.mlflow.enabled else None
        self.copies = Copies(settings)
        self.failures = Failures(self._shared_store.path)

    def _take_lock(self) -> None:
        folder = self.settings.state_dir
        lock = take_lock(folder, self.job)
        if not lock:
            self.cleanup.close()
            raise ServiceError(
                f"another `meshsift {self.job}` is already running on {folder}; stop it or change state_dir"
            )
        self.cleanup.enter_context(lock)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        """Close everything. If the store has failed, raise an error that says what to do instead of SQLite's."""
        self.cleanup.close()
        if isinstance(error, sqlite3.DatabaseError | orjson.JSONDecodeError):
            with explaining_storage(self._shared_store.path):
                raise error

    @property
    def store(self) -> Store:
        """The store, through this thread's own connection if it has one."""
        return getattr(self._of_this_thread, "store", self._shared_store)

    @contextmanager
    def own_connection(self) -> Iterator[None]:
        """Give this thread a connection of its own, since a connection has one transaction at a time."""
        with closing(Store(self.settings.state_dir)) as store:
            self._of_this_thread.store = store
            yield

    @property
    def signature(self) -> Signature:
        """What goes on each tick's record, to say which store wrote it and which links it watched."""
        return signature_of(self.store, self.settings)

    def directory(self, rc_sites: Mapping[str, str] | None = None) -> Directory:
        """Build the directory from the copies at hand, and store any change to its sites.

        The operators' commands read those from the store. `rc_sites` gives the registry's site for each site label that
        the archive has just shown, and is added to what it showed before.
        """
        facts = self.store.facts
        stored_rc_sites = facts.rc_sites()
        labels = stored_rc_sites | dict(rc_sites or {})
        directory = self.copies.kept(labels)
        if directory.rc_sites != stored_rc_sites:
            facts.set(Fact.RC_SITES, orjson.dumps(directory.rc_sites).decode())
        sites = orjson.dumps(directory.sites).decode()
        if sites != (facts.get(Fact.SITES) or "{}"):
            facts.set(Fact.SITES, sites)
        return directory

    def settings_with_mutes(self, tick: int, only_dated: bool = False) -> Settings:
        """Return the settings, with the operators' mutes that can matter at this tick.

        A run of past ticks takes `only_dated` ones, since a mute without a start says nothing about the past.
        """
        mutes = mutes_in_force(self.store.mutes.all(), since=tick - self.settings.history())
        if only_dated:
            mutes = [mute for mute in mutes if mute.start]
        return self.settings.model_copy(update={"mutes": [*self.settings.mutes, *mutes]})
