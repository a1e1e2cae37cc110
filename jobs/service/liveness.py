"""What the service leaves in its store for the desk, and how the desk tells from outside whether it is well."""

import fcntl
import json
import urllib.error
import urllib.request
from collections.abc import Mapping
from contextlib import closing, suppress
from typing import NamedTuple

from ...conf import Settings
from ...conf.times import iso, now
from ...pipeline.records import wording
from ...pipeline.records.encoding import Json
from ...pipeline.records.vocabulary import Word
from ...pipeline.sources.directory.copies import Copies
from ...pipeline.store.facts import Fact
from ...pipeline.store.store import Store, has_store
from ...pipeline.store.tick_record import TickRecord
from .clock import longest_gap_between_ticks

# These settings decide a verdict. None of them is secret.
_JUDGING_SETTINGS = {
    "sensitivity",
    "detectors",
    "parameters",
    "windows",
    "verdict",
    "host_view",
    "incidents",
    "links",
    "sites",
    "mutes",
    "schedule",
    "floors",
    "levels",
}
_HEALTH_TIMEOUT_SECONDS = 3
_TICKS_A_STUDY_MAY_LAG = 2
STUDY_PART_PREFIX = "study."  # Health names each study so.


class ServiceStatus(Word):
    """How the service is."""

    OK = "ok"
    DEGRADED = "degraded"  # Something is wrong, but alarms are found and stored.
    FAILING = "failing"  # Alarms are not being found, or not stored.


class _Whereabouts(NamedTuple):
    """How to find the service that ran the last tick. It is stored under these names."""

    resident: bool  # It stays for the next tick, unlike `run --once`.
    address: str | None  # Its /health is below this URL, on this machine.


def _whereabouts(settings: Settings, is_resident: bool) -> _Whereabouts:
    without_proxy = settings.health.model_copy(update={"url": None, "pages": True})
    return _Whereabouts(is_resident, without_proxy.page_url())


def facts_for_the_desk(settings: Settings, is_resident: bool) -> dict[Fact, str]:
    """Return the facts that let commands judge as the service does, and find it."""
    return {
        Fact.SETTINGS: settings.model_dump_json(include=_JUDGING_SETTINGS),
        Fact.SERVICE: json.dumps(_whereabouts(settings, is_resident)._asdict()),
    }


def services_assignments(settings: Settings) -> list[str]:
    """Return the settings that the last tick was judged by, as values for `--set`. Floors that are given stay."""
    if not has_store(settings.state_dir):
        return []
    with closing(Store(settings.state_dir)) as store:
        stored = json.loads(store.facts.get(Fact.SETTINGS) or "{}")
    if settings.floors:
        stored.pop("floors", None)
    return [f"{name}={json.dumps(value, ensure_ascii=False)}" for name, value in stored.items()]


def staleness(tick: TickRecord | None) -> dict[str, str]:
    """Return a problem for the health report if the tick found the archive stale, and else none."""
    if not tick or not tick.stale_since:
        return {}
    problem = f"the archive answers, but has none after {wording.moment(tick.stale_since)} UTC"
    if not tick.links:
        problem += "; or this machine's clock is ahead"
    return {"measurements": problem}


def study_lags(studied_until: Mapping[str, int], last_tick: int, settings: Settings) -> dict[str, int]:
    """Return by how many ms each study's last window ends before the last tick. One that has none is left out."""
    return {name: max(last_tick - studied_until[name], 0) for name in settings.studies if name in studied_until}


def lagging_studies(lag_by_study: Mapping[str, int], settings: Settings) -> dict[str, str]:
    """Return a problem for the health report for each study that has fallen behind the ticks."""
    problems = {}
    for name, lag in lag_by_study.items():
        ticks_behind = lag // settings.windows.tick
        if ticks_behind > _TICKS_A_STUDY_MAY_LAG:
            problems[STUDY_PART_PREFIX + name] = f"the study {name} is {ticks_behind:,} ticks behind"
    return problems


def health_of(settings: Settings, store: Store) -> Json:
    """Return the service's own health report, or if it gives none, one that is made from its store."""
    service = _last_whereabouts(settings, store)
    is_running = _is_running(settings)
    if is_running and service.address:
        report = _ask_for_report(service.address)
        if report:
            return report
    return _report_from_store(settings, store, is_missing=service.resident and not is_running)


def _last_whereabouts(settings: Settings, store: Store) -> _Whereabouts:
    """Return what the service has stored of itself. Without that, it is taken to run with these settings."""
    if stored := store.facts.get(Fact.SERVICE):
        return _Whereabouts(**json.loads(stored))
    return _whereabouts(settings, is_resident=True)


def _problem_with_last_tick(last_tick: int | None, settings: Settings) -> str | None:
    if last_tick and last_tick > now():
        return f"the last tick, {iso(last_tick)}, lies ahead of the clock, {wording.moment(now())} UTC"
    if not last_tick or now() - last_tick > longest_gap_between_ticks(settings):
        return "the last tick is not recent"
    return None


def _report_from_store(settings: Settings, store: Store, is_missing: bool) -> Json:
    """Make a health report from outside. `is_missing` says that a service should be running, and is not."""
    last_tick = store.ticks.last()
    problems = {}
    if is_missing:
        problems["service"] = "no service is running, so the results may be out of date"
    elif problem := _problem_with_last_tick(last_tick, settings):
        problems["tick"] = problem
    is_blind = bool(store.facts.get(Fact.BLIND_SINCE))
    if is_blind:
        problems["archive"] = "the last try could not read it"
    lesser_problems = staleness(store.ticks.at(last_tick or 0))
    lesser_problems |= lagging_studies(study_lags(store.studies.studied_until(), last_tick or 0, settings), settings)
    lesser_problems |= {copy.key: copy.kept_problem for copy in Copies(settings).all if copy.kept_problem}
    return {
        "status": str(status_from(is_failing=bool(problems), is_degraded=bool(lesser_problems))),
        "last_tick": iso(last_tick) if last_tick else None,
        "problems": problems | lesser_problems,
        "blind": is_blind,
    }


def status_from(*, is_failing: bool, is_degraded: bool) -> ServiceStatus:
    if is_failing:
        return ServiceStatus.FAILING
    return ServiceStatus.DEGRADED if is_degraded else ServiceStatus.OK


def _is_running(settings: Settings) -> bool:
    """Say whether a process holds the service's lock."""
    try:
        with (settings.state_dir / "run.lock").open() as lock:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except OSError:
        return False
    return False


def _ask_for_report(address: str) -> Json | None:
    """Return what /health says there, or None if nothing answers, or something that is not meshsift."""
    without_proxy = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with suppress(OSError, ValueError, KeyError, TypeError):
        try:
            report = dict(json.load(without_proxy.open(address + "health", timeout=_HEALTH_TIMEOUT_SECONDS)))
        except urllib.error.HTTPError as reply:  # A failing service answers 503, with its report.
            report = dict(json.load(reply))
        if report["status"] in list(ServiceStatus):
            return report
    return None
