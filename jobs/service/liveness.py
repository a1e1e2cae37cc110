"""What the service leaves in its state for the desk: its settings, and how to tell whether it still runs."""

import fcntl
import json
import urllib.error
import urllib.request
from contextlib import closing, suppress

from ...conf import Settings
from ...conf.times import iso, now, parse_time
from ...pipeline.records import wording
from ...pipeline.records.encoding import Json
from ...pipeline.sinks.results.store import Store

# What decides a verdict. None of it is secret.
_JUDGING = (
    "sensitivity detectors parameters windows verdict host_view incidents links sites mutes schedule floors levels"
)


def facts_of(settings: Settings, resident: bool) -> dict[str, str]:
    address = settings.health.model_copy(update={"url": None, "pages": True}).page_url()
    return {
        "settings": settings.model_dump_json(include=set(_JUDGING.split())),
        "service": json.dumps({"resident": resident, "address": address}),
    }


def services_assignments(settings: Settings) -> list[str]:
    """As for `--set`: the settings that the last tick was judged by."""
    if not (settings.state_dir / "results.db").exists():
        return []
    with closing(Store(settings.state_dir)) as store:
        stored = json.loads(store.fact("settings") or "{}")
    stored = {name: value for name, value in stored.items() if name != "floors" or not settings.floors}
    return [f"{name}={json.dumps(value, ensure_ascii=False)}" for name, value in stored.items()]


def staleness(tick: Json) -> dict[str, str]:
    """As a problem of health, from a tick's record."""
    if not (since := tick.get("stale_since")):
        return {}
    newest, doubt = wording.moment(parse_time(since)), "; or this machine's clock is ahead" * (not tick["links"])
    return {"measurements": f"the archive answers, but has none after {newest} UTC{doubt}"}


def _is_running(settings: Settings) -> bool:
    try:
        with (settings.state_dir / "run.lock").open() as lock:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def _ask(address: str) -> Json:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        return dict(json.load(direct.open(address + "health", timeout=3)))
    except urllib.error.HTTPError as failing:
        return dict(json.load(failing))


def health_of(settings: Settings, store: Store) -> Json:
    """The service's own word; or, if it gives none, what its state shows."""
    service = json.loads(store.fact("service") or facts_of(settings, resident=True)["service"])
    running, last, problems = _is_running(settings), store.last_tick(), {}
    if running and service["address"]:
        with suppress(OSError, ValueError, KeyError, TypeError):
            if (report := _ask(service["address"]))["status"] in ("ok", "degraded", "failing"):
                return report
    if service["resident"] and not running:
        problems["service"] = "no service is running, so the results may be out of date"
    elif not last or not 0 <= now() - last <= 2 * settings.windows.tick + settings.schedule.delay:
        problems["tick"] = "the last tick is not recent"
    if blind := bool(store.fact("blind")):
        problems["archive"] = "the last try could not read it"
    stale = staleness(store.record("ticks", iso(last or 0)) or {})
    return {
        "status": "failing" if problems else "degraded" if stale else "ok",
        "last_tick": last and iso(last),
        "problems": problems | stale,
        "blind": blind,
    }
