"""Gives past ticks the patterns that each day's audit would have listed, so a backfill explains as `detect` does."""

import logging
from collections.abc import Sequence
from functools import cached_property
from itertools import chain

from ...conf import InputError, ServiceError
from ...conf.times import DAY
from ...pipeline.causes.daily import DailyPatterns
from ...pipeline.causes.hours import Hours, joined
from ...pipeline.causes.tuning import FEWEST_WEEKS
from ...pipeline.measurements.mesh import Link, Span, unique_links
from ...pipeline.measurements.selection import select_links
from ...pipeline.records.problems import Problem
from ...pipeline.sources.archive.census import Census
from ...pipeline.sources.archive.hourly import hours_of_day
from ...pipeline.sources.archive.reader import ArchiveSource
from ...pipeline.standing.days import date_of, runs_of
from ...pipeline.standing.levels import midnight
from ...pipeline.store.hours import HoursUnavailable, stored_days, stored_hours
from .workspace import Workspace, scope_of

log = logging.getLogger(__name__)


class PastPatterns:
    """Searches the hours before each day of some ticks. Those that `hours.db` lacks are read from the archive.

    They are not stored, since a backfill may be of any year. `levels.first_fill` limits how far back they are read.
    """

    def __init__(self, workspace: Workspace, ticks: range) -> None:
        self._workspace = workspace
        self._first_day = midnight(ticks[0] - 1 - workspace.settings.levels.first_fill)
        self._last_day = midnight(ticks[-1] - 1)
        self._last_read = Hours.empty([], 0, 0)
        self._day: int | None = None
        self._patterns: Sequence[Problem] = ()  # The ticks of that day know these.
        self._has_failed = False

    @cached_property
    def _archive(self) -> ArchiveSource:
        return ArchiveSource(self._workspace.settings)

    @cached_property
    def _daily(self) -> DailyPatterns:
        """It is made for the first tick, by when the directory's files have been fetched."""
        return DailyPatterns(self._read, self._workspace.directory())

    def at(self, tick: int) -> Sequence[Problem]:
        """Return the patterns that the tick knows. Ticks must be asked for in their order."""
        day = midnight(tick - 1)
        if day == self._day or self._has_failed:
            return self._patterns
        self._day = day
        try:
            self._patterns = self._daily.at(day)
        except (InputError, ServiceError) as error:
            self._has_failed = True
            log.warning("From %s on, incidents are not checked for new busy hours or routes: %s", date_of(day), error)
        return self._patterns

    def _read(self, start: int, end: int) -> Hours:
        """Return the hours between two midnights, as far as the ticks need them."""
        end = min(end, self._last_day)
        kept = self._last_read.between(start, self._last_read.end) if start < self._last_read.end else None
        days = range(kept.end if kept else start, end, DAY)
        stored = self._stored_among(days)
        missing = [day for day in days if day not in stored and day >= self._first_day]
        archive_by_day = self._archives_of(missing)
        if not kept and len(stored) + len(archive_by_day) < FEWEST_WEEKS * 7:
            return Hours.empty([], start, end)  # No search could tell anything, so the archive is spared.

        links = self._watched_links(list(archive_by_day))
        folder = self._workspace.settings.state_dir
        parts = chain(
            [kept] if kept else [],
            (stored_hours(folder, links, run.start, run.stop) for run in runs_of(stored)),
            (hours_of_day(archive, day, day + DAY) for day, archive in archive_by_day.items()),
        )
        self._last_read = joined(parts, links, start, end)
        return self._last_read

    def _archives_of(self, days: Sequence[int]) -> dict[int, ArchiveSource]:
        """Return what to read each of these days from, if the archive has anything of it."""
        if not days:
            return {}
        census = Census(self._archive, days, until=days[-1] + DAY, scope="")
        return {day: census.archive_for(day) for day in days if census.source_of(day).documents}

    def _stored_among(self, days: range) -> set[int]:
        """Return the days that `hours.db` has in full, and from this archive."""
        settings = self._workspace.settings
        scope = scope_of(settings)
        try:
            noted = stored_days(settings.state_dir)
        except HoursUnavailable:
            return set()
        whole = {day for day, read in noted.items() if read.until == day + DAY and read.scope == scope}
        return whole.intersection(days)

    def _watched_links(self, archived_days: Sequence[int]) -> list[Link]:
        """Return the selected links among those that are stored, have been read before, or have tests on these days."""
        workspace = self._workspace
        links = [*workspace.store.levels.links(), *self._last_read.links]
        if archived_days:
            start = archived_days[0]
            links += self._archive.list_links(Span(start, start, archived_days[-1] + DAY))
        links = unique_links(links)
        no_time = Span(start=0, throughput_start=0, end=0)
        directory = workspace.directory(self._archive.rc_sites)
        return select_links(links, directory.applied_to(workspace.settings, links, no_time))
