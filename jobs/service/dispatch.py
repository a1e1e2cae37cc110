"""All that the service does beside its ticks: deliveries, fetches, the daily levels and retention."""

import logging
import threading
from collections.abc import Callable
from contextlib import closing
from functools import partial

from ...conf import Settings
from ...conf.times import HOUR, now
from ...pipeline.sinks.notify import events
from ...pipeline.sinks.notify.delivery import Courier
from ...pipeline.sinks.results.standing import UNSENT
from ...pipeline.sinks.results.store import LIVE
from ...pipeline.sources.archive.cache import Cache
from ...pipeline.sources.archive.reader import ArchiveSource
from . import levelling
from .errands import Errands
from .reviewing import queue_reviews
from .workspace import Workspace

log = logging.getLogger(__name__)
NEWEST = "newest measurement"  # a fact. Age is counted from it, since the clock may be wrong
_FIRST_FETCH = 5  # seconds that a start waits for the registry and the calendars


class Dispatcher(Workspace):
    def __init__(self, settings: Settings) -> None:
        super().__init__(settings, "run")
        self.errands, self.stopping = Errands(), threading.Event()
        self.backlog: dict[str, int] = {}
        self.quiet_results = False
        self._couriers: dict[str, Courier] = {}
        self._is_caught_up = self._is_restored = self._has_fetched = False
        self._has_diverged = False  # another state, or this one after its backup, has written the index
        self._judges_anew = False  # the settings have changed since the last audit
        self._cached_until: int | None = None
        self._expired_at: int | None = None
        self._runs_expired_at: int | None = None
        self._cleanup.callback(lambda: self.errands.are_done(0 if self.stopping.is_set() else None))

    def _start(self, part: str, work: Callable[[], object]) -> None:
        def with_store() -> None:
            with self.own_connection():
                work()
                self.backlog = self.store.backlog(bool(self.index))

        def run() -> None:
            try:
                self.attempt(f"storage for {part}", with_store)
            except Exception as error:
                log.exception("unexpected failure of %s; will try again", part)
                self.problems[part] = error
                raise

        self.errands.start(part, run)

    def fetch_directory(self) -> None:
        """A tick uses the copies that are at hand."""
        for each in self.copies.all:
            each.recall()
            self.errands.start(f"fetch {each.key}", each.refresh)
        self.errands.are_done(0 if self._has_fetched else _FIRST_FETCH, "fetch")
        self._has_fetched = True

    def dispatch(self, caught_up: bool = False) -> None:
        """Start on all that is owed."""
        if caught_up:
            self._is_caught_up = True
            self.attempt("storage", lambda: events.release_digests(self.store, self.settings))
        self._start_channels()
        self.start_results()
        if self.tracker:
            self._start("mlflow", self._to_mlflow)

    def deliver(self, caught_up: bool) -> None:
        self.dispatch(caught_up)
        self.errands.finish()

    def _start_channels(self) -> None:
        for name in self.settings.notify:
            self._start(f"notify.{name}", partial(self._to_channel, name))

    def _to_channel(self, name: str) -> None:
        if channel := self.settings.notify.get(name):
            courier = self._couriers.setdefault(name, Courier(name, self.stopping))
            self.attempt(f"notify.{name}", lambda: courier.deliver(self.store, channel))

    def start_results(self) -> None:
        self._start("results", self._to_the_index)

    def _to_the_index(self) -> None:
        if self._has_diverged and self.index:
            if not self.attempt("results", partial(self.index.reconcile, self.store), self.quiet_results):
                return
            self._has_diverged = False
        if "results" in self.problems or not self._is_restored or self.store.backlog(bool(self.index)).get("results"):
            self.send_results(self.quiet_results)
        if "results" not in self.problems:
            if self._is_caught_up and not self._is_restored:
                self._is_restored = self.attempt("results", self._restore, self.quiet_results)
            self.attempt("retention", self._expire)

    def _restore(self) -> None:
        if self.index and (live := self.store.checkpoint(LIVE)):
            self.index.restore(self.store, live.watermark or 0)
            if self.store.backlog(True)["results"]:
                self.index.send(self.store)

    def _expire(self) -> None:
        retention, latest = self.settings.results.retention, self.store.last_tick()
        if retention and latest and latest != self._expired_at:
            # The state is rebuilt from results, so they outlive the history whatever the setting.
            oldest = min(latest, int(self.store.fact(NEWEST) or 0)) - max(retention, self.settings.history())
            self.store.forget_before(oldest, keep_unsent=bool(self.index))
            if self.index:
                self.index.forget_before(max(oldest, 0))
            levelling.forget_ended(self.store, self.index, self.settings, oldest)
            self._expired_at = latest

    def _to_mlflow(self) -> None:
        if self.send_runs(lambda: not self.stopping.is_set()):
            self.start_results()
        self.attempt("mlflow retention", self._expire_runs)

    def _expire_runs(self) -> None:
        retention, time = self.settings.mlflow.retention, min(now(), int(self.store.fact(NEWEST) or 0))
        if self.tracker and retention and time // HOUR != self._runs_expired_at and "mlflow" not in self.problems:
            self.tracker.forget_before(time - retention)
            self._runs_expired_at = time // HOUR

    def start_audit(self, go_on: Callable[[], bool]) -> None:
        """Once a day, and while a first start fills the last weeks. `go_on` may stop that fill between two days."""
        self._start("audit", partial(self._audit_if_due, go_on))

    def audit_if_due(self, go_on: Callable[[], bool] = lambda: True) -> None:
        self.start_audit(go_on)
        self.errands.finish()

    def _audit_if_due(self, go_on: Callable[[], bool]) -> None:
        store, tick = self.store, self.store.last_tick()
        self.problems.pop("audit", None)
        if not tick or "tick" in self.problems or self.stopping.is_set():
            return
        may_send, stored = "results" not in self.problems, store.levels.days()
        if (days := levelling.owed_days(store, self.settings, tick)) and may_send:
            self.exchange_standing(self.quiet_results)
            days = levelling.owed_days(store, self.settings, tick)
        if days:
            self.attempt("levels", lambda: self._fill_levels(days, tick, go_on))
        if levelling.is_audit_due(store, tick) or store.levels.days() != stored or self._judges_anew:
            levelling.audit_after_tick(store, self.settings, self.directory(), tick)
            self._judges_anew = False
        if "levels" not in self.problems:
            queue_reviews(store, self.settings, tick)
            self._start_channels()
        if may_send and store.fact(UNSENT):
            self.exchange_standing(self.quiet_results)

    def _fill_levels(self, days: list[int], tick: int, go_on: Callable[[], bool]) -> None:
        cached = [day for day in days if day >= tick - self.settings.history() and tick == self._cached_until]
        with closing(Cache(self.settings, read_only=True)) as cache:
            levelling.fill_from_cache(self.store, cache, cached, tick)
        if older := days[len(cached) :]:
            levelling.fill_from_archive(self.store, ArchiveSource(self.settings), older, tick, go_on)
