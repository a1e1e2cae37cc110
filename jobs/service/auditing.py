"""The service's daily work, which waits until a tick's alarms are out: levels, the audit and weekly reviews."""

from collections.abc import Callable
from contextlib import closing
from functools import partial

from ...pipeline.sources.archive.cache import Cache
from ...pipeline.sources.archive.reader import ArchiveSource
from ...pipeline.store.facts import Fact
from . import levelling
from .background import Background
from .failures import Part
from .indexing import share_standing
from .notifying import Notifier
from .reviewing import queue_reviews
from .workspace import Workspace


class Auditor:
    """Does that work in the thread `audit`. With `quiet`, failures of the index are noted but not logged."""

    def __init__(self, workspace: Workspace, background: Background, notifier: Notifier, quiet: bool) -> None:
        self.cached_until: int | None = None  # The cache holds the history of this tick.
        self.has_new_settings = False  # The settings have changed since the last audit.
        self._workspace = workspace
        self._background = background
        self._notifier = notifier
        self._quiet = quiet

    def start(self, keep_going: Callable[[], bool]) -> None:
        """Start on what is due. A first start reads weeks of levels, and `keep_going` may stop that after any day."""
        self._background.start(Part.AUDIT, partial(self._run, keep_going))

    def _run(self, keep_going: Callable[[], bool]) -> None:
        workspace = self._workspace
        store = workspace.store
        failures = workspace.failures
        tick = store.ticks.last()
        failures.clear(Part.AUDIT)
        if not tick or Part.TICK in failures or self._background.stopping.is_set():
            return

        index_works = Part.RESULTS not in failures
        days_before = store.levels.days()
        owed_days = levelling.owed_days(store, workspace.settings, tick)
        if owed_days and index_works:
            share_standing(workspace, self._quiet)  # The index may have those days, which spares the archive.
            owed_days = levelling.owed_days(store, workspace.settings, tick)
        if owed_days:
            failures.attempt(Part.LEVELS, partial(self._fill_levels, owed_days, tick, keep_going))

        if levelling.is_audit_due(store, tick) or store.levels.days() != days_before or self.has_new_settings:
            levelling.audit_after_tick(store, workspace.settings, workspace.directory(), tick)
            self.has_new_settings = False
        if Part.LEVELS not in failures:
            queue_reviews(store, workspace.settings, tick)
            self._notifier.start()
        if index_works and store.facts.get(Fact.STANDING_UNSENT):
            share_standing(workspace, self._quiet)

    def _fill_levels(self, days: list[int], tick: int, keep_going: Callable[[], bool]) -> None:
        """Read the days, which are given latest first: from the cache as far as it reaches, then from the archive."""
        settings = self._workspace.settings
        store = self._workspace.store
        cached_days = []
        if tick == self.cached_until:
            cached_days = [day for day in days if day >= tick - settings.history()]
        with closing(Cache(settings, read_only=True)) as cache:
            levelling.fill_from_cache(store, cache, cached_days, tick)
        if older_days := days[len(cached_days) :]:
            levelling.fill_from_archive(store, ArchiveSource(settings), older_days, tick, keep_going)
