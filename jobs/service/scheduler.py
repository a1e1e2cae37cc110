"""`meshsift run`: the service on a clock, or for one tick."""

import logging
import signal
import threading
import time
from collections.abc import Callable
from datetime import UTC
from typing import Any

from ...conf import InputError, Settings
from ...conf.times import as_datetime, iso, now
from ...pipeline.clients.deadline import cut_all
from ...pipeline.evidence.tasks import on_threads
from ...pipeline.records.interval import Interval
from ...pipeline.records.wording import counted
from ...pipeline.sinks.notify import events
from ...pipeline.sinks.results.tracking import Tracker
from .backfill import run_past_ticks
from .levelling import rewind_standing
from .live import Service, Stopped, require_past
from .liveness import facts_of
from .workers import live_runner
from .workspace import Workspace

log = logging.getLogger(__name__)
_GRACE = 3  # seconds


def latest_due(moment: int, settings: Settings) -> int:
    """A tick waits `schedule.delay` for the archive to take in its last measurements."""
    return (moment - settings.schedule.delay) // settings.windows.tick * settings.windows.tick


def run_once(settings: Settings, at: int | None, tracker: Tracker | None = None) -> list[Interval]:
    """Run the tick, and any that were missed before it. Returns the intervals that were open in its hour."""
    if at is not None and at > now():
        raise InputError(f"--at {iso(at)} lies in the future")
    tick = latest_due(now(), settings) if at is None else at // settings.windows.tick * settings.windows.tick
    with Service(settings, live_runner(settings)) as service:
        service.tracker = tracker or service.tracker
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
                service.store.drop_checkpoint(run_past_ticks(service, range(tick, tick + 1), on_threads))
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
        service.dispatch(caught_up=service.attempt("tick", lambda: service.catch_up(until)))
        service.start_audit(lambda: not service.stopping.is_set())
    except Stopped:
        return
    except Exception as error:
        log.exception("unexpected failure; will try again")
        service.problems["tick"] = error


def rewind(settings: Settings, moment: int) -> str:
    """Undo the ticks after that moment, as after a clock that ran fast."""
    tick = min(moment, now()) // settings.windows.tick * settings.windows.tick
    with Workspace(settings, "run") as workspace:
        state = workspace.recall(workspace.index, tick)
        undone = len(workspace.store.later_than("ticks", tick))
        if workspace.index:
            workspace.index.forget_after(tick)
        closings, forgotten = events.undone(workspace.store, state, settings)
        count = {events.REWINDS: str(int(workspace.store.fact(events.REWINDS) or 0) + 1)}
        workspace.store.commit([], deliveries=closings, told=forgotten or None, facts=count)
        workspace.store.rewind(state)
        rewind_standing(workspace.store, workspace.index, settings, tick)
        workspace.send_results(quiet=True)
        workspace.raise_if_results_are_unsent()
    return f"Undid {counted(undone, 'tick')}; the next runs after {iso(tick)}."


def on_ticks(settings: Settings, moment: int) -> Any:
    from apscheduler.triggers.interval import IntervalTrigger

    origin = as_datetime(latest_due(moment, settings) + settings.schedule.delay)
    return IntervalTrigger(seconds=settings.windows.tick / 1000, start_date=origin, timezone=UTC)


def _stop(service: Service, scheduler: Any) -> None:
    """Work in hand may end. After a moment's grace, no other system is waited for."""
    log.info("stopping")
    service.errands.start("ticks", lambda: scheduler.shutdown(wait=True))
    grace = time.monotonic() + _GRACE
    while not service.errands.are_done(0.05):
        if time.monotonic() > grace:
            cut_all()
        if time.monotonic() > grace + _GRACE and service.errands.are_done(0, "ticks"):
            return  # what is left is done again at the next start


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
        scheduler.start()
        retry_at = 0.0
        while not service.stopping.is_set():
            if hung_up.is_set():
                hung_up.clear()
                service.reload(load_again)
            if time.monotonic() >= retry_at:
                retry_at = time.monotonic() + settings.schedule.retry / 1000
                # The scheduler goes by the wall clock, which can jump, so it is set anew at each retry.
                scheduler.add_job(_work, on_ticks(settings, now()), [service], id="tick", replace_existing=True)
                scheduler.add_job(_work, args=[service], id="retry", replace_existing=True)
                service.dispatch()
            service.stopping.wait(0.1)
        _stop(service, scheduler)
