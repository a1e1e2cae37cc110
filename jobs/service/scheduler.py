"""`meshsift run`: the service on a clock, or for one tick."""

import logging
import signal
import threading
import time
from collections.abc import Callable
from datetime import UTC
from typing import Any

from ...conf import InputError, Settings
from ...conf.times import SECOND, as_datetime, iso, now
from ...pipeline.clients.deadline import cut_all
from ...pipeline.evidence.tasks import on_threads
from ...pipeline.records.interval import Interval
from ...pipeline.sinks.tracking.tracker import Tracker
from .backfill import run_past_ticks
from .clock import latest_due, require_past, tick_at_or_before
from .failures import Part
from .indexing import raise_if_results_are_unsent
from .live import Service
from .liveness import facts_for_the_desk
from .ticker import Stopped
from .workers import live_runner

log = logging.getLogger(__name__)
_GRACE_SECONDS = 3
_SIGNAL_POLL_SECONDS = 0.1
_STOP_POLL_SECONDS = 0.05
_SHUTDOWN_THREAD = "ticks"  # It waits for the tick in hand.


def run_once(settings: Settings, at: int | None, tracker: Tracker | None = None) -> list[Interval]:
    """Run the tick of `at` or the latest, and any that were missed before it. Returns the intervals of its hour."""
    if at is None:
        tick = latest_due(now(), settings)
    elif at > now():
        raise InputError(f"--at {iso(at)} lies in the future")
    else:
        tick = tick_at_or_before(at, settings)

    # It is quiet because a failure of the index is raised below, as the one message.
    with Service(settings, live_runner(settings), quiet=True) as service:
        if tracker:
            service.workspace.tracker = tracker
        last_tick = service.ticker.resumer.resume().state.watermark
        if at is None:
            require_past(last_tick, settings)
        try:
            _run_unless_done(service, tick, last_tick)
        except Exception:
            service.deliver(caught_up=False)
            raise
        service.deliver(caught_up=True)
        service.audit_if_due()
        service.study_if_due()
        raise_if_results_are_unsent(service.workspace)
        recent = service.store.intervals.overlapping(tick - settings.windows.subject, tick)
        return [interval for interval in recent if interval.detected_at <= tick and not interval.muted]


def _run_unless_done(service: Service, tick: int, last_tick: int | None) -> None:
    """Catch up to a tick that is new. An earlier one that has never run is run as a backfill."""
    if last_tick is None or tick > last_tick:
        service.catch_up(tick)
    elif service.store.ticks.at(tick):
        log.info("tick %s has already run", iso(tick))
    else:
        checkpoint = run_past_ticks(service.workspace, range(tick, tick + 1), on_threads)
        service.store.checkpoints.drop(checkpoint)


def serve(settings: Settings, load_again: Callable[[], Settings]) -> None:
    """Run the service until SIGTERM or SIGINT. On SIGHUP, `load_again` gives it new settings."""
    from .health import serving_health

    logging.getLogger("apscheduler").setLevel(logging.ERROR)
    with Service(settings, live_runner(settings)) as service, serving_health(service):
        stopping = service.background.stopping
        reload_wanted = threading.Event()
        signal.signal(signal.SIGTERM, lambda *_: stopping.set())
        signal.signal(signal.SIGINT, lambda *_: stopping.set())
        signal.signal(signal.SIGHUP, lambda *_: reload_wanted.set())
        _prepare(service)

        scheduler = _started_scheduler()
        next_retry = 0.0
        while not stopping.is_set():
            if reload_wanted.is_set():
                reload_wanted.clear()
                service.reload(load_again)
            if time.monotonic() >= next_retry:
                next_retry = time.monotonic() + settings.schedule.retry / SECOND
                _schedule_work(scheduler, service, settings)
                service.start_deliveries()
            # Waiting on `stopping` would take its lock, on which a signal's handler in this thread could then hang.
            time.sleep(_SIGNAL_POLL_SECONDS)
        _stop(service, scheduler)


def _prepare(service: Service) -> None:
    """Check the settings, and tell health and the desk how things stand before the first tick."""
    store = service.store
    service.ticker.last_record = store.ticks.at(store.ticks.last() or 0)
    log.info("watching %s", service.settings.archive.url)
    service.check_settings()
    service.ticker.is_resident = True

    def leave_facts() -> None:
        with store.transaction():
            store.facts.set_all(facts_for_the_desk(service.settings, is_resident=True))

    service.failures.attempt(Part.STORAGE, leave_facts)


def _started_scheduler() -> Any:
    """Return an APScheduler that runs one job at a time, however late."""
    from apscheduler.executors.pool import ThreadPoolExecutor
    from apscheduler.schedulers.background import BackgroundScheduler

    scheduler = BackgroundScheduler(
        timezone=UTC,
        executors={"default": ThreadPoolExecutor(1)},
        job_defaults={"max_instances": 1, "coalesce": True, "misfire_grace_time": None},
    )
    scheduler.start()
    return scheduler


def on_ticks(settings: Settings, moment: int) -> Any:
    """Return an APScheduler trigger that fires whenever a tick becomes due, from about that moment on."""
    from apscheduler.triggers.interval import IntervalTrigger

    origin = as_datetime(latest_due(moment, settings) + settings.schedule.delay)
    return IntervalTrigger(seconds=settings.windows.tick / SECOND, start_date=origin, timezone=UTC)


def _schedule_work(scheduler: Any, service: Service, settings: Settings) -> None:
    """Have the work done now, and at each tick. The wall clock can jump, so this is done anew at each retry."""
    scheduler.add_job(_do_due_work, on_ticks(settings, now()), [service], id="tick", replace_existing=True)
    scheduler.add_job(_do_due_work, args=[service], id="retry", replace_existing=True)


def _do_due_work(service: Service) -> None:
    """Do all that is due. The stored state says what that is, so a start that the scheduler misses loses nothing."""
    if service.background.stopping.is_set():
        return
    try:
        caught_up = service.try_to_catch_up(latest_due(now(), service.settings))
        service.start_deliveries(caught_up)
        service.start_audit()
        service.studies.start()
    except Stopped:
        return
    except Exception as error:
        log.exception("unexpected failure; will try again")
        service.failures.note(Part.TICK, error)


def _stop(service: Service, scheduler: Any) -> None:
    """Let the work in hand end. After a grace, calls to other systems are cut off; after another, only a tick counts.

    Whatever is left is done again at the next start.
    """
    service.failures.stop_logging()
    log.info("stopping")
    threads = service.background.threads
    threads.start(_SHUTDOWN_THREAD, lambda: scheduler.shutdown(wait=True))
    cut_at = time.monotonic() + _GRACE_SECONDS
    leave_at = cut_at + _GRACE_SECONDS
    while not threads.wait(_STOP_POLL_SECONDS):
        if time.monotonic() > cut_at:
            cut_all()
        if time.monotonic() > leave_at and threads.wait(0, prefix=_SHUTDOWN_THREAD):
            return
