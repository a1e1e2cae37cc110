"""Live ticks: fetch, detect, commit. Killed at any moment, they carry on from the last commit."""

import gc
import json
import logging
import sqlite3
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from ...conf import InputError, ServiceError, Settings
from ...conf.settings import LinkSelection
from ...conf.times import iso
from ...pipeline.evidence.tasks import Runner
from ...pipeline.measurements.mesh import Span
from ...pipeline.memo import memo_of
from ...pipeline.records.copying import replace
from ...pipeline.records.state import State
from ...pipeline.records.wording import counted
from ...pipeline.sinks.notify import events, notices
from ...pipeline.sources.archive.cache import Cache, discard
from ...pipeline.sources.archive.reader import ArchiveSource
from ...pipeline.sources.archive.stored_names import stored_names
from ...pipeline.store.batch import TickBatch
from ...pipeline.store.checkpoints import Checkpoint
from ...pipeline.store.facts import Fact
from ...pipeline.store.tick_record import TickRecord
from ...pipeline.tick import TickResult, run_ticks
from .auditing import Auditor
from .background import Background
from .clock import due_ticks, require_past
from .deliveries import run_of_tick, with_outcome
from .failures import Part
from .liveness import facts_for_the_desk
from .mistakes import MistakeReporter
from .resuming import Resumer
from .tick_records import is_stale, newest_measurement, record_of, short_series
from .upkeep import ResultsUpkeep
from .workspace import Workspace

log = logging.getLogger(__name__)
_FIRST_FETCH_SECONDS = 5  # A start waits so long for the registry, the calendars and the templates.


class Stopped(Exception):
    """The service was asked to stop. What was not committed is done again at the next start."""


class Ticker:
    """Runs the service's ticks, on measurements that it copies from the archive into the cache."""

    def __init__(
        self, workspace: Workspace, background: Background, upkeep: ResultsUpkeep, auditor: Auditor, runner: Runner
    ) -> None:
        self._workspace = workspace
        self._background = background
        self._upkeep = upkeep
        self._auditor = auditor
        self._runner = runner
        self._mistakes = MistakeReporter(workspace)
        self._has_fetched = False  # The files of the directory have been waited for once.
        self.resumer = Resumer(workspace, upkeep)
        self.cache = Cache(workspace.settings)
        workspace.cleanup.callback(lambda: self.cache.close())  # By then it may be another cache.

        self.is_resident = False  # The process stays for the next tick, unlike `run --once`.
        self.is_blind = False  # The last try could not read the archive.
        self.last_record: TickRecord | None = None
        self.progressed_at = time.monotonic()  # This is when the last tick ended, or else when the service started.

    def catch_up(self, until: int) -> None:
        """Run every tick that is due, up to and including `until`. A damaged cache is thrown away and rebuilt."""
        try:
            self._run_due_ticks(until)
        except sqlite3.OperationalError:  # The disk is at fault, and not a file's content.
            raise
        except sqlite3.DatabaseError as error:
            self._workspace.store.check()
            self.cache.close()
            discard(self._workspace.settings.state_dir / "cache.db", error)
            self.cache = Cache(self._workspace.settings)
            self._run_due_ticks(until)
        finally:
            gc.collect(0)  # The archive's client is full of cycles, and a command seldom collects by itself.

    def follow_new_settings(self) -> None:
        """Open the cache for the links that are selected now, and let the next tick wait for new files."""
        self.cache.close()
        self.cache = Cache(self._workspace.settings)
        self._has_fetched = False

    def _run_due_ticks(self, until: int) -> None:
        workspace = self._workspace
        state, handover = self.resumer.resume()
        require_past(state.watermark, workspace.settings)
        if state.watermark is not None and state.watermark >= until:
            return

        with self._noting_blindness():
            archive = ArchiveSource(workspace.settings)
        ticks = self._ticks_to_run(state.watermark, until)
        self._fetch_directory()
        for warning in archive.warnings:
            self._mistakes.warn_once(warning)

        # The messages of a catch-up are held for one digest. An earlier one that was cut short may have left some.
        hold = len(ticks) > 1 or any(queue.startswith("held:") for queue in workspace.store.outbox.counts())
        for tick in ticks:
            self._raise_if_stopping()
            self._run_tick(archive, tick, state, handover, hold=hold, is_present=tick == ticks[-1])
            handover = None
            if tick != ticks[-1] and Part.RESULTS not in workspace.failures:
                self._upkeep.start()

    def _ticks_to_run(self, last_tick: int | None, until: int) -> list[int]:
        """Return the ticks that are due, and warn of those that are too old."""
        to_run, too_old = due_ticks(last_tick, until, self._workspace.settings)
        if too_old:
            self._mistakes.warn_once(
                f"{len(too_old)} ticks are older than schedule.max_catch_up; to run them:"
                f" meshsift backfill --from {iso(too_old[0])} --to {iso(too_old[-1])}"
            )
        return to_run

    def _fetch_directory(self) -> None:
        """Start to fetch the registry, calendars and templates. Only the first tick waits; others use the copies."""
        threads = self._background.threads
        for copy in self._workspace.copies.all:
            copy.recall()
            threads.start(f"fetch {copy.key}", copy.refresh)
        if not self._has_fetched:
            threads.wait(_FIRST_FETCH_SECONDS, prefix="fetch")
        self._has_fetched = True

    def _run_tick(
        self, archive: ArchiveSource, tick: int, state: State, handover: State | None, *, hold: bool, is_present: bool
    ) -> None:
        """Run one tick, which brings `state` up to date, and commit all that it leaves.

        `is_present` is false for the ticks that are caught up on, whose time the service has not seen pass.
        """
        workspace = self._workspace
        settings = workspace.settings_with_mutes(tick)
        started = time.perf_counter()
        span = Span.for_ticks([tick], settings)

        documents = self._fetch_measurements(archive, span, state.watermark)
        fetch_seconds = time.perf_counter() - started
        result = self._detect(archive, span, state, settings)
        seconds = time.perf_counter() - started
        result.tally.counts.update(documents=documents, values_set_aside=archive.set_aside.total())
        result.tally.add("seconds.fetch", fetch_seconds)
        result.tally.add("seconds.total", seconds)

        messages, announced = events.notifications_for(result, state.incidents, workspace.store, result.settings, hold)
        deliveries = [with_outcome(message, state, self.cache, tick, workspace.settings) for message in messages]
        if workspace.tracker:
            deliveries.append(run_of_tick(result, settings, started))
        newest = newest_measurement(result) or workspace.store.facts.number(Fact.NEWEST_MEASUREMENT)
        record = self._record(result, seconds, newest)
        facts = self._facts(result, settings, newest)
        if is_present and newest:
            facts[Fact.SEEN_TIME] = workspace.store.facts.seen_time().with_moment(newest).to_text()
        batch = TickBatch(
            records=[*result.intervals, *result.incidents],
            memos=[memo_of(result)],
            ticks=[record],
            checkpoints={Checkpoint.LIVE: state},
            deliveries=deliveries,
            announced=announced,
            taken_handover=handover,
            facts=facts,
        )
        workspace.store.commit(batch)

        self.cache.forget_before(span)
        self._auditor.cached_until = tick
        self.last_record = record
        self.progressed_at = time.monotonic()
        self._mistakes.check_detectors(result.tally)
        _log_tick(record, archive.set_aside)

    def _fetch_measurements(self, archive: ArchiveSource, span: Span, last_tick: int | None) -> int:
        """Copy what the cache lacks of the span from the archive. Returns the number of documents that took."""
        archive.set_aside.clear()
        with self._noting_blindness():
            documents = self.cache.sync(archive, span, last_tick, lambda _: self._raise_if_stopping())
        self.is_blind = False
        notices.note_archive_status(self._workspace.store, self._workspace.settings, error=None)
        return documents

    def _detect(self, archive: ArchiveSource, span: Span, state: State, settings: Settings) -> TickResult:
        """Run the tick at the end of the span on the cache, and report the names that match no link."""
        workspace = self._workspace
        late = self.cache.late(state.watermark)
        workspace.copies.look_up_addresses(partial(stored_names, archive), span.end)
        directory = workspace.directory(archive.rc_sites).knowing(workspace.store.problems.patterns_at(span.end))
        (result,) = run_ticks(
            self.cache,
            [span.end],
            state,
            settings,
            runner=self._runner,
            late=late,
            details=settings.mlflow.findings if workspace.tracker else 0,
            directory=directory,
        )
        watches_all_links = settings.links == LinkSelection()
        self._mistakes.check_names(directory, result.links if watches_all_links else self.cache.list_links(span))
        return result

    def _record(self, result: TickResult, seconds: float, newest: int) -> TickRecord:
        """Return the tick's record. `newest` is the time of the newest measurement ever seen, or 0."""
        record = record_of(result, self._workspace.signature, seconds, short_series(result))
        stale_since = newest if newest and is_stale(result) else None
        return replace(record, is_live=True, stale_since=stale_since)

    def _facts(self, result: TickResult, settings: Settings, newest: int) -> dict[Fact, str]:
        """Return the facts that a tick renews. `settings` are those that it was given, before the directory."""
        downtimes = result.settings.mutes[len(settings.mutes) :]  # The directory has added these.
        return facts_for_the_desk(self._workspace.settings, self.is_resident) | {
            Fact.NEWEST_MEASUREMENT: str(newest),
            Fact.DOWNTIMES: json.dumps([downtime.model_dump(mode="json") for downtime in downtimes]),
        }

    @contextmanager
    def _noting_blindness(self) -> Iterator[None]:
        """Tell health and the channels if the block cannot read the archive."""
        try:
            yield
        except (InputError, ServiceError) as error:
            self.is_blind = True
            notices.note_archive_status(self._workspace.store, self._workspace.settings, error)
            raise

    def _raise_if_stopping(self) -> None:
        if self._background.stopping.is_set():
            raise Stopped


def _log_tick(record: TickRecord, set_aside: Counter[str]) -> None:
    """Log one line for a tick. `set_aside` counts the values that could not be used, by reason."""
    log.info(
        "tick %s: %s, %s opened, %s open, %.1f s%s",
        record.id,
        counted(record.links, "link"),
        counted(record.counts["intervals_opened"], "interval"),
        counted(record.counts["incidents_open"], "incident"),
        record.seconds,
        "".join(f"; set aside {count:,} {reason}" for reason, count in set_aside.items() if count),
    )
