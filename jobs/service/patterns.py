"""The service's part in what follows the clock or a route: keeping the hours, and searching them.

Nothing that fails here stops the rest of the audit. It is named in health, and the listed patterns stay as they are.
"""

import logging
from collections.abc import Callable
from contextlib import closing
from functools import partial

from ...conf import ServiceError
from ...pipeline.causes.explain import Explained
from ...pipeline.facts.auditing import patterns_of, unsearched
from ...pipeline.sources.archive.cache import Cache
from ...pipeline.sources.archive.reader import ArchiveSource
from ...pipeline.standing.survey import LevelSurvey
from ...pipeline.store.hours import DamagedHours, HoursUnavailable
from ...pipeline.store.owed_hours import MOST_DAYS_MISSED, IncompleteHours, hours_to_search, owed_hours
from ...pipeline.store.store import Store
from . import hourly, removal
from .failures import Part
from .workspace import Workspace

log = logging.getLogger(__name__)


def with_sound_hours(workspace: Workspace, work: Callable[[], None]) -> None:
    """Do some work on `hours.db`. If the file proves damaged, do it again on a new one. Other failures are noted."""

    def work_or_start_anew() -> None:
        try:
            work()
        except DamagedHours as damage:
            log.warning("%s", damage)
            removal.discard_hours(workspace.settings.state_dir)
            work()

    workspace.failures.contain(Part.HOURS, work_or_start_anew)


class PatternKeeper:
    """Works in the thread `audit`, for the auditor."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace

    def _owed_days(self, tick: int) -> set[int] | None:
        """Return the days whose hours are owed, or None if the file cannot tell."""
        try:
            return set(owed_hours(self._workspace.store, tick))
        except HoursUnavailable:
            return None

    def owes_many_days(self, tick: int) -> bool:
        owed = self._owed_days(tick)
        return owed is None or len(owed) > MOST_DAYS_MISSED

    def bring_hours_up_to_date(self, tick: int, cached_from: int, keep_going: Callable[[], bool]) -> bool:
        """Read the days that are owed, latest first, and say whether that has changed which are owed."""
        owed_before = self._owed_days(tick)
        with_sound_hours(self._workspace, partial(self._fill, tick, cached_from, keep_going))
        return self._owed_days(tick) != owed_before

    def _fill(self, tick: int, cached_from: int, keep_going: Callable[[], bool]) -> None:
        settings = self._workspace.settings
        store = self._workspace.store
        owed = owed_hours(store, tick)
        if not owed:
            return
        removal.remove_old_hours(store)  # This goes first, so that the new days take the room of the old ones.
        cached = {day: wanted for day, wanted in owed.items() if day >= cached_from}
        if cached:
            with closing(Cache(settings, read_only=True)) as cache:
                hourly.fill_from_cache(store, cache, cached)
        older = {day: wanted for day, wanted in owed.items() if day not in cached}
        if older and keep_going():
            hourly.fill_from_archive(store, ArchiveSource(settings), older, keep_going)

    def search(self, store: Store, survey: LevelSurvey) -> Explained:
        """Search the stored hours. A damaged file is thrown away, so that the next round reads it again."""
        failures = self._workspace.failures
        folder = store.path.parent
        failures.clear(Part.PATTERNS)
        try:
            return patterns_of(survey, store.problems.by_id(), partial(hours_to_search, folder))
        except IncompleteHours as reason:
            return unsearched(reason)
        except HoursUnavailable as error:
            log.warning("%s", error)
            failures.note(Part.PATTERNS, error)
            if isinstance(error, DamagedHours):
                failures.attempt(Part.HOURS, partial(removal.discard_hours, folder))
            return unsearched(error)
        except Exception as error:
            log.exception("unexpected failure of the search for patterns; will try again at the next audit")
            failure = ServiceError(f"the search failed with {type(error).__name__}; the log has the details")
            failures.note(Part.PATTERNS, failure)
            return unsearched(failure)
