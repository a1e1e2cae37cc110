"""A first look at an archive: its newest days at once, and the older ones afterwards."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from ...conf import InputError, Settings
from ...conf.times import DAY, HOUR, now
from ...pipeline.evidence.tasks import on_threads
from ...pipeline.measurements.mesh import Span
from ...pipeline.records.state import State
from ...pipeline.replay import Progress
from ...pipeline.sinks.results.store import LIVE
from ...pipeline.sources.archive.cache import Cache
from ...pipeline.sources.archive.reader import ArchiveSource
from ...pipeline.standing.levels import midnight, next_midnight
from ...pipeline.tick import ticks_between
from .backfill import run_past_ticks
from .levelling import audit_quietly, fill_from_archive, fill_from_cache
from .liveness import facts_of
from .scheduler import latest_due
from .workspace import Workspace

Bar = Callable[[str], AbstractContextManager[Progress]]  # from its unit
_DOCUMENTS_AT_ONCE = 4_000_000  # two cores read them in about a minute


class Trial(Workspace):
    def __init__(self, settings: Settings, length: int, bar: Bar) -> None:
        """It replays the last `length` of the measurements, however old they are."""
        self._archive, self._bar, period = ArchiveSource(settings), bar, settings.windows.tick
        if not (newest := max((self._archive.latest(x, now()) or 0 for x in self._archive.layouts), default=0)):
            raise InputError(f"all results at {settings.archive.url} lie in the future; check this machine's clock")
        self._end = min((newest // period + 1) * period, latest_due(now(), settings))
        self._documents = Counter[int]()  # by hour
        earliest = self._end - max(settings.levels.first_fill, length + settings.history("throughput"))
        for layout in self._archive.layouts:
            self._documents.update(self._archive.counts(layout, midnight(earliest), self._end + period, size=HOUR))
        self._oldest = min(min(self._documents, default=self._end), self._end - period)
        self.ticks = ticks_between(max(self._end - length, self._oldest), self._end, settings)
        super().__init__(settings, "run")
        self._cache = Cache(settings)
        self._cleanup.callback(self._cache.close)
        self.store.commit([], facts=facts_of(settings, resident=False))
        self.replayed, self._levelled_from = range(0), self._end

    def _quickly_read_from(self) -> int:
        documents = 0
        for hour in sorted(self._documents, reverse=True):
            if (documents := documents + self._documents[hour]) > _DOCUMENTS_AT_ONCE:
                return hour + HOUR
        return 0

    def _copy(self, span: Span) -> None:
        """The total is a guess: some of these documents may have been copied before."""
        total = sum(count for hour, count in self._documents.items() if hour >= span.start)
        with self._bar("results read") as progress:
            fetched = self._cache.sync(self._archive, span, None, lambda done: progress(min(done, total), total))
            progress(fetched, fetched)

    @contextmanager
    def _starting_anew(self) -> Iterator[Workspace]:
        """What fewer ticks have found stays on the pages meanwhile, and is then replaced: its starts may be late."""
        with (
            TemporaryDirectory(dir=self.settings.state_dir) as folder,
            Workspace(self.settings.model_copy(update={"state_dir": Path(folder)}), "run") as aside,
        ):
            self.store.copy_over(aside.store)
            aside.store.rewind(State())
            aside.store.drop_checkpoint(LIVE)
            yield aside
            aside.store.copy_over(self.store)

    def _replay(self, ticks: range, levels_from: int) -> None:
        needed = Span.for_ticks(ticks, self.settings)
        self._copy(Span(start := min(needed.start, levels_from), min(needed.throughput_start, start), self._end))
        with self._starting_anew() as aside, self._bar("ticks") as progress:
            aside.store.drop_checkpoint(run_past_ticks(aside, ticks, on_threads, 1, progress, self._cache))
        self.replayed, self._levelled_from = ticks, max(next_midnight(start), midnight(self._oldest))
        fill_from_cache(self.store, self._cache, range(self._levelled_from, self._end, DAY), self._end)
        self._audit()

    def _audit(self) -> None:
        audit_quietly(self.store, self.settings, self.directory(self._archive.rc_sites), self._end)

    def replay_the_newest(self) -> None:
        """As many ticks as can be had quickly, and at least one. On a sparse mesh that is all."""
        start = self._quickly_read_from()
        ticks = ticks_between(max(start + self.settings.history(), self.ticks[0]) - 1, self._end, self.settings)
        self._replay(ticks or self.ticks[-1:], max(start, midnight(self._oldest)))

    @property
    def is_whole(self) -> bool:
        return self.replayed == self.ticks and self._levelled_from <= self._oldest

    def replay_the_rest(self) -> None:
        """The later ticks run again, so that an incident which began earlier is still one."""
        if self.replayed != self.ticks:
            self._replay(self.ticks, self._levelled_from)
        if older := [*range(midnight(self._oldest), self._levelled_from, DAY)]:
            fill_from_archive(self.store, self._archive, older[::-1], self._end)
            self._levelled_from = older[0]
            self._audit()
        self._cache.forget_before(Span.for_ticks([self._end], self.settings))
