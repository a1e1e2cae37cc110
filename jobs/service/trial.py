"""A first look at an archive, for `meshsift try`: its newest days at once, and the older ones afterwards."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from functools import partial

from ...conf import InputError, Settings
from ...conf.times import DAY, HOUR, now
from ...pipeline.evidence.tasks import on_threads
from ...pipeline.measurements.mesh import Span
from ...pipeline.measurements.ticks import ticks_between
from ...pipeline.replay import Progress
from ...pipeline.sources.archive.cache import Cache
from ...pipeline.sources.archive.reader import ArchiveSource
from ...pipeline.sources.archive.stored_names import stored_names
from ...pipeline.standing.levels import midnight, next_midnight
from ...pipeline.store.owed_hours import owed_hours
from ...pipeline.tick import PatternsAt
from . import hourly, removal
from .backfill import run_past_ticks
from .clock import latest_due, tick_at_or_before
from .levelling import audit_quietly, fill_from_archive, fill_from_cache
from .liveness import facts_for_the_desk
from .past_patterns import PastPatterns
from .patterns import with_sound_hours
from .workspace import Job, Workspace, scope_of

ProgressBar = Callable[[str], AbstractContextManager[Progress]]  # It is given the unit that the bar counts.
_DOCUMENTS_AT_ONCE = 4_000_000  # Two cores read so many in about a minute.


@contextmanager
def open_trial(settings: Settings, length: int, progress_bar: ProgressBar) -> Iterator["Trial"]:
    """Yield a trial of the last `length` ms of the archive's measurements, however old they are."""
    archive = ArchiveSource(settings)
    last_tick = _last_tick(archive, settings)
    reach = max(settings.levels.first_fill, length + settings.history("throughput"))
    documents_by_hour = Counter[int]()
    for layout in archive.layouts:
        counts = archive.counts(layout, midnight(last_tick - reach), last_tick + settings.windows.tick, size=HOUR)
        documents_by_hour.update(counts)
    with Workspace(settings, Job.RUN) as workspace:
        yield Trial(workspace, archive, documents_by_hour, last_tick, length, progress_bar)


def _last_tick(archive: ArchiveSource, settings: Settings) -> int:
    """Return the first tick that sees the archive's newest measurement, or the latest that is due."""
    newest = max((archive.latest(layout, now()) or 0 for layout in archive.layouts), default=0)
    if not newest:
        raise InputError(f"all results at {settings.archive.url} lie in the future; check this machine's clock")
    return min(tick_at_or_before(newest, settings) + settings.windows.tick, latest_due(now(), settings))


class Trial:
    """Replays an archive into a store in two goes, so that there is soon something to look at."""

    def __init__(
        self,
        workspace: Workspace,
        archive: ArchiveSource,
        documents_by_hour: Counter[int],
        last_tick: int,
        length: int,
        progress_bar: ProgressBar,
    ) -> None:
        self.settings = workspace.settings
        self.store = workspace.store
        self._workspace = workspace
        self._archive = archive
        self._scope = scope_of(self.settings)
        self._documents_by_hour = documents_by_hour
        self._last_tick = last_tick
        self._progress_bar = progress_bar
        self._cache = workspace.cleanup.enter_context(closing(Cache(self.settings)))

        # This is the hour of the oldest measurement that is of use, and at least one tick before the last.
        self._oldest = min([*documents_by_hour, last_tick - self.settings.windows.tick])
        self._all_ticks = ticks_between(max(last_tick - length, self._oldest), last_tick, self.settings)
        self.replayed = range(0)  # The store has the results of these ticks.
        self._levels_from = last_tick  # The store has the levels from this time on.
        self._has_read_hours = False
        with self.store.transaction():
            self.store.facts.set_all(facts_for_the_desk(self.settings, is_resident=False))

    @property
    def is_whole(self) -> bool:
        """Whether every tick has been replayed, and every day has its levels and its hours."""
        return self.replayed == self._all_ticks and self._levels_from <= self._oldest and self._has_read_hours

    def replay_the_newest(self) -> None:
        """Replay as many ticks as can be had quickly, and at least one. On a sparse mesh that is all of them."""
        start = self._quickly_read_from()
        first_tick = max(start + self.settings.history(), self._all_ticks[0])
        ticks = ticks_between(first_tick - 1, self._last_tick, self.settings)
        self._replay(ticks or self._all_ticks[-1:], levels_from=max(start, midnight(self._oldest)))

    def replay_the_rest(self) -> None:
        """Replay all ticks, and read the older days and all hours.

        The newest ticks run again, so that an older incident is still one. If the hours show any pattern,
        all run once more, so that the incidents can name it.
        """
        if self.replayed != self._all_ticks:
            self._replay(self._all_ticks, self._levels_from)
        older_days = range(midnight(self._oldest), self._levels_from, DAY)
        copied_from = self._levels_from
        if older_days:
            fill_from_archive(self.store, self._archive, list(reversed(older_days)), self._last_tick, self._scope)
            self._levels_from = older_days[0]
            self._audit()
        with_sound_hours(self._workspace, partial(self._read_hours, copied_from))
        self._audit()
        if self.store.problems.patterns_at(self._last_tick):
            self._run_ticks(self._all_ticks, PastPatterns(self._workspace, self._all_ticks).at)
        self._has_read_hours = True
        self._cache.forget_before(Span.for_ticks([self._last_tick], self.settings))

    def _read_hours(self, copied_from: int) -> None:
        owed = owed_hours(self.store, self._last_tick)
        copied = {day: wanted for day, wanted in owed.items() if day >= copied_from}
        hourly.fill_from_cache(self.store, self._cache, copied)
        hourly.fill_from_archive(self.store, self._archive, owed_hours(self.store, self._last_tick))

    def _quickly_read_from(self) -> int:
        """Return the earliest time from which there are few enough documents, or 0 if there are in all."""
        documents = 0
        for hour in sorted(self._documents_by_hour, reverse=True):
            documents += self._documents_by_hour[hour]
            if documents > _DOCUMENTS_AT_ONCE:
                return hour + HOUR
        return 0

    def _replay(self, ticks: range, levels_from: int) -> None:
        """Replace the results by those of these ticks, and audit the whole days that were copied for them."""
        needed = Span.for_ticks(ticks, self.settings)
        start = min(needed.start, levels_from)
        self._copy_to_cache(Span(start, min(needed.throughput_start, start), self._last_tick))
        self._run_ticks(ticks)

        self._levels_from = max(next_midnight(start), midnight(self._oldest))
        copied_days = range(self._levels_from, self._last_tick, DAY)
        fill_from_cache(self.store, self._cache, copied_days, self._last_tick, self._scope)
        self._audit()

    def _run_ticks(self, ticks: range, patterns_at: PatternsAt | None = None) -> None:
        # What fewer ticks have found stays on the pages meanwhile. It cannot be built on, since its starts may be late.
        with removal.replacing_ticks(self._workspace) as scratch, self._progress_bar("ticks") as progress:
            run_past_ticks(scratch, ticks, on_threads, progress=progress, copy=self._cache, patterns_at=patterns_at)
        self.replayed = ticks

    def _copy_to_cache(self, span: Span) -> None:
        """Copy the span from the archive. The bar's total is a guess, since some of it may have been copied before."""
        total = sum(count for hour, count in self._documents_by_hour.items() if hour >= span.start)
        with self._progress_bar("results read") as progress:
            copied = self._cache.sync(self._archive, span, None, lambda done: progress(min(done, total), total))
            progress(copied, copied)

    def _audit(self) -> None:
        self._workspace.copies.refresh(strict=True)
        self._workspace.copies.look_up_addresses(partial(stored_names, self._archive), self._last_tick)
        directory = self._workspace.directory(self._archive.rc_sites)
        audit_quietly(self.store, self.settings, directory, self._last_tick)
