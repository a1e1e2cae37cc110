"""The service's daily work, which waits until a tick's alarms are out: levels, hours, the audit and weekly reviews."""

import logging
from collections.abc import Callable
from contextlib import closing
from functools import partial

from ...conf.times import iso
from ...pipeline.records.wording import counted
from ...pipeline.sources.archive.cache import Cache
from ...pipeline.sources.archive.reader import ArchiveSource
from . import levelling, owed_days, removal
from .background import Background
from .failures import Part
from .indexing import share_standing
from .notifying import Notifier
from .patterns import PatternKeeper
from .reviewing import queue_reviews
from .workspace import Workspace, scope_of

log = logging.getLogger(__name__)


class Auditor:
    """Does that work in the thread `audit`. With `quiet`, failures of the index are noted but not logged."""

    def __init__(self, workspace: Workspace, background: Background, notifier: Notifier, quiet: bool) -> None:
        self.cached_until: int | None = None  # The cache holds the history of this tick.
        self.has_new_settings = False  # The settings have changed since the last audit.
        self._checked_at: int | None = None  # The stored days were last compared with the archive after this tick.
        self._workspace = workspace
        self._background = background
        self._notifier = notifier
        self._quiet = quiet
        self._patterns = PatternKeeper(workspace)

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

        is_due = owed_days.is_audit_due(store, tick) or self.has_new_settings
        have_levels_changed = self._bring_levels_up_to_date(tick, keep_going, check_all=is_due)
        needs_audit = is_due or have_levels_changed
        if needs_audit and self._patterns.owes_many_days(tick):
            self._audit(tick)  # The other standing problems need not wait for weeks of hours.
            self._share_and_expire(is_daily_audit=False)
            needs_audit = False
        have_hours_changed = self._patterns.bring_hours_up_to_date(tick, self._cached_from(tick), keep_going)
        if needs_audit or have_hours_changed:
            self._audit(tick)
        if Part.LEVELS not in failures:
            queue_reviews(store, workspace.settings, tick)
            self._notifier.start()
        self._share_and_expire(is_due)

    def _audit(self, tick: int) -> None:
        """Audit, and log how many problems are listed."""
        workspace = self._workspace
        directory = workspace.directory()
        problems = levelling.audit_stored(workspace.store, workspace.settings, directory, tick, self._patterns.search)
        self.has_new_settings = False
        listed = [problem for problem in problems if not problem.accepted]
        log.info("audit %s: %s", iso(tick), counted(len(listed), "standing problem"))

    def _cached_from(self, tick: int) -> int:
        """Return the time from which the cache has all measurements up to the tick."""
        return tick - self._workspace.settings.history() if tick == self.cached_until else tick

    def _bring_levels_up_to_date(self, tick: int, keep_going: Callable[[], bool], check_all: bool) -> bool:
        """Read the days that are owed, and say whether the stored days or the owed ones have changed."""
        workspace = self._workspace
        store = workspace.store
        days_before = store.levels.days()
        owed_before = store.facts.owed_days()
        if Part.RESULTS not in workspace.failures and owed_days.unfinished_days(store, workspace.settings, tick):
            share_standing(workspace, self._quiet)  # The index may have those days, which spares the archive.
        workspace.failures.attempt(Part.LEVELS, partial(self._fill_levels, tick, keep_going, check_all))
        return store.levels.days() != days_before or store.facts.owed_days() != owed_before

    def _share_and_expire(self, is_daily_audit: bool) -> None:
        """Send the index the levels and problems that it is owed, and once a day remove the old ones."""
        workspace = self._workspace
        failures = workspace.failures
        if Part.RESULTS in failures:
            return
        if workspace.store.standing_unsent.last_change():
            share_standing(workspace, self._quiet)
        if is_daily_audit or Part.STANDING_RETENTION in failures:
            failures.attempt(Part.STANDING_RETENTION, partial(removal.remove_old_standing, workspace))

    def _fill_levels(self, tick: int, keep_going: Callable[[], bool], check_all: bool) -> None:
        """Read the days that are owed, latest first: unfinished ones from the cache, others from the archive."""
        settings = self._workspace.settings
        store = self._workspace.store
        scope = scope_of(settings)
        unfinished = owed_days.unfinished_days(store, settings, tick)
        cached = [day for day in unfinished if day >= self._cached_from(tick)]
        if cached:
            with closing(Cache(settings, read_only=True)) as cache:
                levelling.fill_from_cache(store, cache, cached, tick, scope)

        # What an interrupted fill has left is still owed, unless a rewind has since put it in the future.
        owed = {day for day in (*store.facts.owed_days(), *unfinished) if day < tick}
        owed_days.note_as_owed(store, owed.difference(cached))
        if check_all or tick != self._checked_at:
            owed.update(owed_days.outdated_days(store, settings, tick, check_all))
            self._checked_at = tick
        self._read_from_archive(owed.difference(cached), tick, keep_going)

    def _read_from_archive(self, owed: set[int], tick: int, keep_going: Callable[[], bool]) -> None:
        """Read the days, latest first, and keep a note of those that are left."""
        if not owed:
            return
        settings = self._workspace.settings
        store = self._workspace.store
        owed_days.note_as_owed(store, owed)
        if not keep_going():
            return

        def note_read(day: int) -> bool:
            owed.remove(day)
            owed_days.note_as_owed(store, owed)
            return keep_going()

        latest_first = sorted(owed, reverse=True)
        levelling.fill_from_archive(store, ArchiveSource(settings), latest_first, tick, scope_of(settings), note_read)
