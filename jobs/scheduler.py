"""`meshsift run`: the service on a clock, or for one tick."""

import logging
import signal
from datetime import UTC

from ..conf import InputError, Settings
from ..conf.times import as_datetime, iso, now
from ..pipeline.records.findings import Interval
from ..pipeline.tick import on_threads
from .backfill import run_past_ticks
from .service import Service, Stopped
from .workers import live_runner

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
        service.raise_if_results_are_unsent()
        recent = service.store.intervals(tick - settings.windows.subject, tick)
        return [each for each in recent if each.detected_at <= tick and not each.muted]


def _work(service: Service) -> None:
    """All that is due. The watermark decides what that is, so a start that the scheduler misses loses nothing."""
    try:
        until = latest_due(now(), service.settings)
        service.deliver(caught_up=service.attempt("tick", lambda: service.catch_up(until)))
    except Stopped:
        return
    except Exception as error:
        log.exception("unexpected failure; will try again")
        service.problems["tick"] = error


def serve(settings: Settings) -> None:
    from apscheduler.schedulers.background import BackgroundScheduler
    from apscheduler.triggers.combining import OrTrigger
    from apscheduler.triggers.interval import IntervalTrigger

    from .health import serving_health

    logging.getLogger("apscheduler").setLevel(logging.ERROR)
    with Service(settings, live_runner(settings)) as service, serving_health(service):
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: service.stopping.set())
        service.last_tick = next(iter(service.store.records("ticks", service.store.last_tick() or 0)), {})
        log.info("watching %s", settings.archive.url)
        service.check_settings()
        origin = as_datetime(latest_due(now(), settings) + settings.schedule.delay)
        periods = (settings.windows.tick, settings.schedule.retry)
        trigger = OrTrigger([IntervalTrigger(seconds=ms / 1000, start_date=origin, timezone=UTC) for ms in periods])
        scheduler = BackgroundScheduler(timezone=UTC)
        scheduler.add_job(
            _work,
            trigger,
            [service],
            next_run_time=as_datetime(now()),
            max_instances=1,
            coalesce=True,
            misfire_grace_time=None,
        )
        scheduler.start()
        while not service.stopping.wait(1):
            continue
        log.info("stopping")
        scheduler.shutdown(wait=True)
