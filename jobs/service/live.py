"""Live ticks: fetch, detect, commit. Killed at any moment, it carries on from the last commit."""

import gc
import json
import logging
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property

from ...conf import InputError, ServiceError, Settings
from ...conf.settings import LinkSelection
from ...conf.times import MINUTE, iso, now, parse_time
from ...models.changes.runs import LOOKBACK
from ...pipeline.evidence.tally import Tally
from ...pipeline.evidence.tasks import Runner, on_threads
from ...pipeline.measurements.directory import Directory
from ...pipeline.measurements.mesh import Span, digest
from ...pipeline.records.encoding import Json
from ...pipeline.records.incident import Incident
from ...pipeline.records.state import State
from ...pipeline.records.wording import counted, listed
from ...pipeline.review.meter import Meter
from ...pipeline.review.outcome import courses_of, outcome_of
from ...pipeline.sinks.notify import events, notices
from ...pipeline.sinks.results import tracking
from ...pipeline.sinks.results.index import ResultsIndex
from ...pipeline.sinks.results.runs import describe_run
from ...pipeline.sinks.results.store import HANDOVER, LIVE, Delivery, tick_record
from ...pipeline.snapshot import snapshot_of
from ...pipeline.sources.archive.cache import Cache, discard
from ...pipeline.sources.archive.reader import ArchiveSource
from ...pipeline.sources.directory.copies import Copies
from ...pipeline.tick import TickResult, run_ticks, ticks_between
from .dispatch import NEWEST, Dispatcher
from .liveness import facts_of
from .workspace import is_stale, newest_measurement, too_short

log = logging.getLogger(__name__)
_RELOADED = ("mutes", "links", "sites", "notify", "registry", "calendars", "psconfig", "floors")


def require_past(watermark: int | None, settings: Settings) -> None:
    if watermark is not None and watermark > now() + settings.windows.tick:
        raise ServiceError(
            f"the last tick, {iso(watermark)}, lies in the future, so none can run. If the clock was wrong then,"
            " stop the service and run: meshsift rewind --to TIME, with the last time at which it was right"
        )


class Stopped(Exception):
    """Asked to stop; what was not committed is done again at the next start."""


class Service(Dispatcher):
    def __init__(self, settings: Settings, runner: Runner = on_threads) -> None:
        super().__init__(settings)
        self._runner, self._cache = runner, Cache(settings)
        self._cleanup.callback(lambda: self._cache.close())
        self._handover: State | None = None
        self._reloaded: Settings | None = None
        self._warned: set[str] = set()
        self.last_tick: Json = {}
        self.progressed_at = time.monotonic()  # the start, or the last tick
        self.is_resident = False  # it stays for the next tick, unlike `run --once`
        self.is_blind = False

    def _ask_the_index(self) -> Json | None:
        """Its latest tick. No alarm waits for a cluster that is slow to answer; its records are taken in later."""
        try:
            index = ResultsIndex(self.settings.results.impatient()) if self.index else None
            self.require_ownership(index)
            if not index:
                return None
            if latest := index.latest_tick():
                return latest
            return {"tick": iso(last), **self.signature} if (last := index.last_tick()) else {}  # its ticks are lost
        except ServiceError:
            return None

    @cached_property
    def _index_at_the_start(self) -> Json | None:
        if (latest := self._ask_the_index()) and (last := self.store.last_tick()):
            own = self.signature["owner"]
            self._has_diverged = latest.get("owner", own) != own or parse_time(latest["tick"]) > last
        return latest

    def _live_state(self) -> State:
        """A state that lacks a tick of its own is from a backup, and the index knows better."""
        latest, live = self._index_at_the_start, self.store.checkpoint(LIVE)
        is_own = latest and latest.get("owner") == self.signature["owner"]
        if live and not (latest and is_own and parse_time(latest["tick"]) > (self.store.last_tick() or 0)):
            return live
        state = self.recall(None if latest is None else self.index)
        if live:
            self.store.commit([], checkpoints={LIVE: state})
        return state

    def state(self) -> State:
        """With what backfills have found since the last tick. One that has run ahead takes the state along."""
        state = self._live_state()
        if (handover := self.store.checkpoint(HANDOVER)) and (handover.watermark or 0) > (state.watermark or 0):
            state = self.recall(None if self._ask_the_index() is None else self.index, handover.watermark)
        elif handover:
            state.adopt(handover)
        self._handover = handover
        return state

    def reload(self, load: Callable[[], Settings]) -> None:
        """Take mutes, link selection and channels from the settings as they are now, before the next tick."""
        try:
            new = load()
        except InputError as error:
            log.error("the settings stay as they were: %s", error)
            self.problems["settings"] = error
            return
        self.problems.pop("settings", None)
        self._reloaded = self.settings.model_copy(update={name: getattr(new, name) for name in _RELOADED})
        others = [name for name, value in new if value != getattr(self._reloaded, name) and name != "scheduler"]
        log.info(
            "reloaded %s%s", listed([*_RELOADED]), f"; a change of {listed(others)} needs a restart" * bool(others)
        )

    def _apply_reload(self) -> None:
        if new := self._reloaded:
            self._reloaded, self.settings = None, new
            self._cache.close()
            self._cache, self.copies, self._cached_until, self._judges_anew = Cache(new), Copies(new), None, True
            self._has_fetched = False
            for part in [part for part in [*self.problems] if part.startswith("notify.")]:
                self.problems.pop(part, None)

    def check_settings(self) -> None:
        """Wrong settings stop a start, while someone is looking. A server that is merely down does not."""
        with suppress(ServiceError):
            ArchiveSource(self.settings.model_copy(update={"archive": self.settings.archive.impatient()}))
        self._index_at_the_start  # noqa: B018

    def _check(self) -> None:
        if self.stopping.is_set():
            raise Stopped

    def _due(self, watermark: int | None, until: int) -> list[int]:
        period = self.settings.windows.tick
        missed = ticks_between(until - period if watermark is None else watermark, until, self.settings)
        due = missed[-max(self.settings.schedule.max_catch_up // period, 1) :]
        if len(due) < len(missed):
            self._warn_once(
                f"{len(missed) - len(due)} ticks are older than schedule.max_catch_up; to run them:"
                f" meshsift backfill --from {iso(missed[0])} --to {iso(due[0] - period)}"
            )
        # What began among the skipped ticks may still go on. A tick finds onsets within its lookback, so a few suffice.
        recent = missed[: -len(due)][-self.settings.verdict.new_normal // period :] if due else missed
        return [*recent[:: -max(LOOKBACK // 2 // period, 1)][::-1][:-1], *due]

    def _warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            log.warning("%s", message)

    def catch_up(self, until: int) -> None:
        """Run every tick that is due, up to and including `until`."""
        self._apply_reload()
        try:
            self._catch_up(until)
        except sqlite3.OperationalError:
            raise
        except sqlite3.DatabaseError as error:
            self.store.check()
            self._cache.close()
            discard(self.settings.state_dir / "cache.db", error)
            self._cache = Cache(self.settings)
            self._catch_up(until)
        finally:
            gc.collect(0)  # the archive's client is all cycles, and a command seldom collects by itself

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (InputError, ServiceError) as error:
            self.is_blind = True
            notices.note_sight(self.store, self.settings, error)
            raise

    def _catch_up(self, until: int) -> None:
        state = self.state()
        require_past(state.watermark, self.settings)
        if state.watermark is not None and state.watermark >= until:
            return
        with self._reading():
            archive = ArchiveSource(self.settings)
        due = self._due(state.watermark, until)
        self.fetch_directory()
        for warning in archive.warnings:
            self._warn_once(warning)
        hold = len(due) > 1 or any(name.startswith("held:") for name in self.store.backlog(False))
        for tick in due:
            self._check()
            self._tick(archive, tick, state, hold)
            if tick != due[-1] and "results" not in self.problems:
                self.start_results()

    def _tick(self, archive: ArchiveSource, tick: int, state: State, hold: bool) -> None:
        settings, started, span = self.muting(tick), time.perf_counter(), Span.for_ticks([tick], self.settings)
        archive.set_aside.clear()
        with self._reading():
            documents = self._cache.sync(archive, span, state.watermark, lambda _: self._check())
        self.is_blind = False
        notices.note_sight(self.store, settings, None)
        fetch_seconds, late = time.perf_counter() - started, self._cache.late(state.watermark)
        details = settings.mlflow.findings if self.tracker else 0
        directory = self.directory(archive.rc_sites)
        options: Json = {"runner": self._runner, "late": late, "details": details, "directory": directory}
        (result,) = run_ticks(self._cache, [tick], state, settings, **options)
        self._note_names(directory, result, span)
        result.tally.counts.update(documents=documents, values_set_aside=archive.set_aside.total())
        result.tally.add("seconds.fetch", fetch_seconds)
        result.tally.add("seconds.total", seconds := time.perf_counter() - started)

        deliveries, told = events.notifications_for(result, state.incidents, self.store, result.settings, hold)
        deliveries = [self._with_outcome(each, state, tick) for each in deliveries]
        if self.tracker:
            changed = [*result.intervals, *result.incidents]
            run = describe_run("tick", iso(tick), settings, result.tally.metrics(), changed, result.details, tick)
            if every := settings.mlflow.every:
                first = tick // every * every
                run |= {"name": iso(first), "tick": iso(tick), "step": (tick - first) // MINUTE}
                run["shared"] = digest(first, settings.results.index)
            deliveries.append(Delivery(tracking.CHANNEL, digest(tick, settings.results.index, started), run))
        record = tick_record(result, seconds, too_short(result), self.signature)
        newest = newest_measurement(result) or int(self.store.fact(NEWEST) or 0)
        record["stale_since"] = iso(newest) if newest and is_stale(result) else None
        records = [*result.intervals, *result.incidents]
        shown, facts = [snapshot_of(result)], facts_of(self.settings, self.is_resident) | {NEWEST: str(newest)}
        facts |= {
            "downtimes": json.dumps([x.model_dump(mode="json") for x in result.settings.mutes[len(settings.mutes) :]])
        }
        self.store.commit(records, [(tick, record)], deliveries, {LIVE: state}, told, self._handover, shown, facts)
        self._handover = None
        self._cache.forget_before(span)
        self._cached_until = tick
        self.last_tick, self.progressed_at = record, time.monotonic()
        self._note_detectors(result.tally)
        log.info(
            "tick %s: %s, %s opened, %s open, %.1f s%s",
            iso(tick),
            counted(record["links"], "link"),
            counted(record["intervals_opened"], "interval"),
            counted(record["incidents_open"], "incident"),
            seconds,
            "".join(f"; set aside {count:,} {reason}" for reason, count in archive.set_aside.items() if count),
        )

    def _with_outcome(self, message: Delivery, state: State, tick: int) -> Delivery:
        if message.payload.get("event") != "closed":
            return message
        incident, meter = Incident.from_json(message.payload["incident"]), Meter(None, lambda *_: self._cache)
        courses = [*courses_of(incident, state.intervals.values(), meter, tick, self.settings)]
        return message._replace(payload=message.payload | outcome_of(incident, courses))

    def _note_names(self, directory: Directory, result: TickResult, span: Span) -> None:
        """What matches nothing is a mistake that would otherwise never show."""
        selects = self.settings.links != LinkSelection()
        links = self._cache.list_links(span) if selects else result.links
        unknown = [*directory.unknown_names(self.settings, links)]
        for line in (*unknown, *(each.summary for each in self.copies.all if each.skipped)):
            self._warn_once(line)
        for each in (each for each in self.copies.all if each.error):
            self._warn_once(str(each.error))
        self.problems.pop("names", None)
        if unknown:
            self.problems["names"] = InputError("; ".join(unknown[:5]))

    def _note_detectors(self, tally: Tally) -> None:
        """A detector counts as failing until a tick in which it runs without an error."""
        for name in {*self.settings.detectors, *self.settings.host_view.detectors}:
            if error := tally.errors.get(name):
                self.problems[f"detector.{name}"] = ServiceError(f"{name} fails ({error}); faults are told without it")
            elif tally.counts[f"{name}.windows"]:
                self.problems.pop(f"detector.{name}", None)
