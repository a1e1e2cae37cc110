"""The state folder and the sinks behind it, as `run` and `backfill` share them."""

import logging
import sqlite3
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from typing import Self

import numpy as np
import orjson

from ...conf import InputError, ServiceError, Settings
from ...conf.times import parse_time
from ...pipeline.clients.sqlite import damaged, locked, storage_error
from ...pipeline.evidence.survey import TOO_SHORT, skip_reason
from ...pipeline.measurements.directory import Directory
from ...pipeline.measurements.mesh import METRICS, digest
from ...pipeline.places.topology import ARCHIVE
from ...pipeline.records.encoding import Json
from ...pipeline.records.incident import Incident
from ...pipeline.records.interval import Interval
from ...pipeline.records.state import State
from ...pipeline.sinks.results import tracking
from ...pipeline.sinks.results.entries import MUTES, in_force
from ...pipeline.sinks.results.index import ResultsIndex
from ...pipeline.sinks.results.runs import logged_models
from ...pipeline.sinks.results.standing_index import StandingIndex
from ...pipeline.sinks.results.store import Store
from ...pipeline.sources.directory.copies import Copies
from ...pipeline.tick import TickResult
from ...pipeline.tuning import OVERDUE

log = logging.getLogger(__name__)
_SKIPPED_LISTED = 200


def too_short(result: TickResult) -> list[Json]:
    """The series that a tick could not score, for its record."""
    links, channels = (result.series["status"] == TOO_SHORT).nonzero()
    return [
        result.links[link]._asdict()
        | {"metric": METRICS[channel], "reason": skip_reason(TOO_SHORT, result.series["samples"][link, channel])}
        for link, channel in zip(links[:_SKIPPED_LISTED], channels, strict=False)
    ]


def newest_measurement(result: TickResult) -> int | None:
    return int(result.series["last_seen"][result.series["samples"] > 0].max(initial=0)) or None


def is_stale(result: TickResult) -> bool:
    """All series have missed their tests."""
    if not (newest := newest_measurement(result)) or any(x.is_open and x.where == ARCHIVE for x in result.incidents):
        return True
    usual_gap = np.median(result.series["long_gap"][result.series["samples"] > 0])
    return bool(result.tick - newest > max(result.settings.incidents.no_data_after, OVERDUE * usual_gap))


class Workspace:
    """`job` names a lock: one process at a time may do that job on this state."""

    def __init__(self, settings: Settings, job: str) -> None:
        self.settings, self._cleanup = settings, ExitStack()
        self._store, self._of_thread = Store(settings.state_dir), threading.local()
        self._cleanup.callback(self._store.close)
        # The kernel drops the lock when its holder dies, so kill -9 leaves nothing to clean up.
        lock = self._cleanup.enter_context((settings.state_dir / f"{job}.lock").open("a"))
        if not locked(lock, 0.25):  # `status` takes it for an instant, to see if a service holds it
            self._cleanup.close()
            raise ServiceError(
                f"another `meshsift {job}` is already running on {settings.state_dir}; stop it or change state_dir"
            )
        self.index = ResultsIndex(settings.results) if settings.results.url else None
        self.tracker = tracking.Tracker(settings) if settings.mlflow.enabled else None
        self.problems: dict[str, Exception] = {}
        self._ticks, self.copies = job != "detect", Copies(settings)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self._cleanup.close()
        if isinstance(error, sqlite3.DatabaseError | orjson.JSONDecodeError):
            with self.explaining_storage():
                raise error

    @property
    def store(self) -> Store:
        return getattr(self._of_thread, "store", self._store)

    @contextmanager
    def own_connection(self) -> Iterator[None]:
        """For a thread that works beside the ticks: a connection has one transaction at a time."""
        with closing(Store(self.settings.state_dir)) as self._of_thread.store:
            yield

    @property
    def signature(self) -> Json:
        """On every tick's record: which state wrote it, and which links it watched."""
        archive = self.settings.archive
        scope = digest(archive.url, archive.profile, archive.indices, self.settings.links.model_dump())
        return {"owner": self.store.fact("owner"), "scope": scope}

    def directory(self, rc_sites: Mapping[str, str] | None = None, strict: bool = False) -> Directory:
        """`rc_sites` are those that the archive has just named. All are kept, also for the desk.

        Only with `strict` is anything fetched.
        """
        labels = (known := self.store.rc_sites()) | dict(rc_sites or {})
        found = self.copies.directory(labels, strict=True) if strict else self.copies.kept(labels)
        if found.rc_sites != known:
            self.store.note("rc_sites", orjson.dumps(found.rc_sites).decode())
        if (sites := orjson.dumps(found.sites).decode()) != (self.store.fact("sites") or "{}"):
            self.store.note("sites", sites)
        return found

    def muting(self, tick: int, dated: bool = False) -> Settings:
        """The settings, with the mutes that operators have set. With `dated`, only those that have a start."""
        mutes = [
            x for x in in_force(self.store.mutes.records(), tick - self.settings.history()) if x.start or not dated
        ]
        return self.settings.model_copy(update={"mutes": [*self.settings.mutes, *mutes]})

    def require_ownership(self, index: ResultsIndex | None) -> None:
        """An index belongs to the state that wrote its latest tick, or to any that watches the same links."""
        latest = index.latest_tick() if index and self._ticks else None
        foreign = latest and "owner" in latest and all(latest[key] != own for key, own in self.signature.items())
        if foreign and not self.settings.results.take_over:
            raise InputError(
                f"the index {self.settings.results.index} is written by another meshsift, which watches other links;"
                " choose another results.index, or set results.take_over if that one is gone"
            )

    def take_in(self, index: ResultsIndex, start: int, end: int) -> None:
        """The index's records of that period, which this state may lack."""
        intervals = [Interval.from_json(each) for each in index.records("intervals", start, end)]
        incidents = [Incident.from_json(each) for each in index.records("incidents", start, end)]
        ticks = [(parse_time(each["tick"]), each) for each in index.records("ticks", start, end)]
        self.store.adopt([*intervals, *incidents], ticks)

    def recall(self, index: ResultsIndex | None, tick: int | None = None) -> State:
        """The state just after `tick`, or after the last tick that the results know of, rebuilt from them."""
        if index:
            index.refresh()  # a process that died while sending has left records that no search finds yet
        self.require_ownership(index)
        self.store.mutes.adopt(index.entries(MUTES) if index else ())
        if tick is None:
            tick = max(self.store.last_tick() or 0, (index and index.last_tick()) or 0)
        if not tick:
            return State()
        start = tick - self.settings.history("throughput")
        if index:
            self.take_in(index, start, tick)
        state = self.store.state_at(tick, start)
        state.advance(tick, {}, {}, {metric: self.settings.history(metric) for metric in METRICS})
        return state

    @contextmanager
    def explaining_storage(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.OperationalError, OSError) as error:
            raise storage_error(error, self.settings.state_dir) from None
        except (sqlite3.DatabaseError, orjson.JSONDecodeError) as error:
            raise damaged(self.store.path, str(error)) from None

    def attempt(self, part: str, action: Callable[[], object], quiet: bool = False) -> bool:
        """A failure is remembered, and logged once, so that one part's outage does not stop the others."""
        try:
            with self.explaining_storage():
                action()
        except (InputError, ServiceError) as error:
            if str(error) not in map(str, [*self.problems.values()]) and not quiet:
                log.warning("%s; will try again", error)
            self.problems[part] = error
            return False
        if self.problems.pop(part, None):
            log.info("%s works again", part)
        return True

    def send_results(self, quiet: bool = False) -> None:
        def send(index: ResultsIndex) -> None:
            self.require_ownership(index)
            index.send(self.store)

        if self.index:
            self.attempt("results", partial(send, self.index), quiet)

    def exchange_standing(self, quiet: bool = False) -> bool:
        """Levels and standing problems go to the results cluster, and what this state lacks comes from it."""

        def exchange(index: ResultsIndex) -> None:
            self.require_ownership(index)
            StandingIndex(index, self.store, self.settings).exchange()

        return not self.index or self.attempt("standing index", partial(exchange, self.index), quiet)

    def raise_if_results_are_unsent(self) -> None:
        if problem := self.problems.get("results"):
            kind = InputError if isinstance(problem, InputError) else ServiceError
            raise kind(f"{problem}; the results are kept in {self.settings.state_dir} and sent on the next run")

    def send_runs(self, keep_going: Callable[[], bool] = lambda: True) -> bool:
        """Returns whether any run was sent, which gives records their `run_id`."""
        sent = []

        def send_all() -> None:
            for delivery in self.store.pending(tracking.CHANNEL):
                if not self.tracker or not keep_going():
                    return
                run = delivery.payload
                sent.append(self.tracker.send(run, delivery.key))
                self.store.link_run(sent[-1], run.get("tick") or run["name"], [each["id"] for each in run["intervals"]])
                self.store.link_models(logged_models(run, sent[-1]))
                self.store.note("experiment", self.tracker.experiment_id)
                self.store.delivered([delivery])

        self.attempt("mlflow", send_all)
        return bool(sent)
