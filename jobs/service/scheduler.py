"""`meshsift run`: the service on a clock, or for one tick."""

import logging
import signal
import threading
from collections.abc import Callable
from datetime import UTC
from typing import Any

from ...conf import InputError, Settings
from ...conf.times import as_datetime, iso, now
from ...pipeline.records.findings import Interval
from ...pipeline.records.wording import counted
from ...pipeline.sinks.notify import events
from ...pipeline.tick import on_threads
from .backfill import run_past_ticks
from .levelling import rewind_standing
from .live import Service, Stopped, require_past
from .liveness import facts_of
from .workers import live_runner
from .workspace import Workspace

log = logging.getLogger(__name__)


def latest_due(time: int, settings: Settings) -> int:
    """A tick waits `schedule.delay` for the archive to take in its last measurements."""
    return (time - settings.schedule.delay) // settings.windows.tick * settings.windows.tick


def run_once(settings: Settings, at: int | None) -> list[Interval]:
    """Run the tick, and any that were missed before it. Returns the intervals that were open in its hour."""
    if at is not None and at > now():
        raise InputError(f"--at {iso(at)} lies in the future")
    tick = latest_due(now(), settings) if at is None else at // settings.windows.tick * settings.windows.tick
    with Service(settings, live_runner(settings)) as service:
        service.quiet_results = True  # the failure is raised below, as the one message
        watermark = service.state().watermark
        if at is None:
            require_past(watermark, settings)
        try:
            if watermark is None or tick > watermark:
                service.catch_up(tick)
            elif service.store.records("ticks", tick, tick):
                log.info("tick %s has already run", iso(tick))
            else:
                run_past_ticks(service, range(tick, tick + 1), on_threads)
        except Exception:
            service.deliver(caught_up=False)
            raise
        service.deliver(caught_up=True)
        service.audit_if_due()
        service.raise_if_results_are_unsent()
        recent = service.store.intervals(tick - settings.windows.subject, tick)
        return [each for each in recent if each.detected_at <= tick and not each.muted]


def _work(service: Service) -> None:
    """All that is due. The watermark decides what that is, so a start that the scheduler misses loses nothing."""
    if service.stopping.is_set():
        return
    try:
        until = latest_due(now(), service.settings)
        service.deliver(caught_up=service.attempt("tick", lambda: service.catch_up(until)))
        service.audit_if_due(lambda: not service.stopping.is_set() and latest_due(now(), service.settings) == until)
    except Stopped:
        return
    except Exception as error:
        log.exception("unexpected failure; will try again")
        service.problems["tick"] = error


def rewind(settings: Settings, time: int) -> str:
    """Undo the ticks after `time`, as after a clock that ran fast."""
    tick = min(time, now()) // settings.windows.tick * settings.windows.tick
    with Workspace(settings, "run") as workspace:
        state = workspace.recall(tick)
        undone = len(workspace.store.later_than("ticks", tick))
        if workspace.index:
            workspace.index.forget_after(tick)
        closings, forgotten = events.undone(workspace.store, state, settings)
        workspace.store.commit([], deliveries=closings, told=forgotten or None)
        workspace.store.rewind(state)
        rewind_standing(workspace.store, workspace.index, settings, tick)
        workspace.send_results(quiet=True)
        workspace.raise_if_results_are_unsent()
    return f"Undid {counted(undone, 'tick')}; the next runs after {iso(tick)}."


def triggers(settings: Settings, time: int) -> list[Any]:
    """For ticks, and for retries. Each is a job of its own: an OrTrigger would count both from the same last run."""
    from apscheduler.triggers.interval import IntervalTrigger

    origin = as_datetime(latest_due(time, settings) + settings.schedule.delay)
    periods = (settings.windows.tick, settings.schedule.retry)
    return [IntervalTrigger(seconds=ms / 1000, start_date=origin, timezone=UTC) for ms in periods]


def serve(settings: Settings, load_again: Callable[[], Settings]) -> None:
    from apscheduler.executors.pool import ThreadPoolExecutor
    from apscheduler.schedulers.background import BackgroundScheduler

    from .health import serving_health

    logging.getLogger("apscheduler").setLevel(logging.ERROR)
    with Service(settings, live_runner(settings)) as service, serving_health(service):
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: service.stopping.set())
        hung_up = threading.Event()
        signal.signal(signal.SIGHUP, lambda *_: hung_up.set())
        service.last_tick = next(iter(service.store.records("ticks", service.store.last_tick() or 0)), {})
        log.info("watching %s", settings.archive.url)
        service.check_settings()
        service.is_resident = True
        service.attempt("storage", lambda: service.store.commit([], facts=facts_of(settings, resident=True)))
        scheduler = BackgroundScheduler(
            timezone=UTC,
            executors={"default": ThreadPoolExecutor(1)},
            job_defaults={"max_instances": 1, "coalesce": True, "misfire_grace_time": None},
        )
        on_ticks, on_retries = triggers(settings, now())
        scheduler.add_job(_work, on_ticks, [service], next_run_time=as_datetime(now()))
        scheduler.add_job(_work, on_retries, [service])
        scheduler.start()
        while not service.stopping.wait(0.2):
            if hung_up.is_set():
                hung_up.clear()
                service.reload(load_again)
        log.info("stopping")
        scheduler.shutdown(wait=True)
