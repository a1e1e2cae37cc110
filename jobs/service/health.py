"""/health and /metrics."""

import json
import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from flask import Response
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, Gauge, generate_latest

from ...conf import InputError, ServiceError, Settings
from ...conf.times import iso, parse_time
from ...pipeline.records.encoding import Json
from ..desk.desk import concerns, open_desk
from ..pages.app import make_app, serving
from .live import Service, require_past
from .liveness import staleness

_VITAL = ("tick", "results", "storage")
_FROM_THE_TICK = {
    "seconds": "How long the last tick took",
    "links": "Links with measurements",
    "documents": "Documents that the last tick fetched",
    "intervals_open": "Open intervals",
    "incidents_open": "Open incidents",
    "series_too_short": "Series with too few points to score",
}


def health_report(service: Service) -> Json:
    """Failing means that alarms are not being found or stored. Anything else that is wrong only degrades."""
    problems, tick, settings = dict(service.problems), service.last_tick.get("tick"), service.settings
    overdue = 1000 * (time.monotonic() - service.progressed_at) > 2 * settings.windows.tick + settings.schedule.delay
    errors = {part: str(error) for part, error in problems.items()}
    errors |= {each.key: each.problem for each in service.copies.all if each.problem}
    errors |= staleness(service.last_tick)
    if tick and not service.last_tick["links"]:
        errors["links"] = "the last tick had no link to watch; run `meshsift doctor`"
    try:
        require_past(tick and parse_time(tick), settings)
    except ServiceError as error:
        errors["tick"] = str(error)
    if overdue:
        errors.setdefault("tick", f"no tick has run since {tick or 'the start'}")
    status = "failing" if any(x.startswith(_VITAL) for x in errors) else "degraded" if errors else "ok"
    copies = {
        x.key: {"fetched_at": iso(x.fetched_at) if x.fetched_at else None, "skipped": x.skipped}
        for x in service.copies.all
    }
    report = {"status": status, "last_tick": tick, "problems": errors, "backlog": service.backlog}
    return report | {"blind": service.is_blind, "copies": copies}


def _worst_by_site(settings: Settings) -> dict[str, int]:
    """As `status` lists them. A host without a site stands for itself."""
    with open_desk(settings, read_only=True) as desk:
        links = desk.store.past.links() if desk.store else []
        site_of = {link[end]: link.ends[end] for link in links for end in (0, 1)}
        worst = dict.fromkeys(site_of.values(), 0)
        for incident in desk.recent(2**62).shown if links else ():
            for site in (site_of.get(name, name) for name in concerns(incident)):
                worst[site] = max(worst.get(site, 0), incident.severity)
    return worst


def _metrics(service: Service, report: Json) -> bytes:
    registry = CollectorRegistry()
    Gauge("meshsift_healthy", "1 unless /health says failing", registry=registry).set(report["status"] != "failing")
    if report["last_tick"]:
        watermark = Gauge("meshsift_last_tick_timestamp_seconds", "The last tick that ran", registry=registry)
        watermark.set(parse_time(report["last_tick"]) / 1000)
        for name, meaning in _FROM_THE_TICK.items():
            Gauge(f"meshsift_tick_{name}", meaning, registry=registry).set(service.last_tick.get(name, 0))
    backlog = Gauge("meshsift_backlog", "Deliveries waiting", ["destination"], registry=registry)
    for destination, count in report["backlog"].items():
        backlog.labels(destination).set(count)
    problem = Gauge("meshsift_problem", "1 while a part is failing", ["part"], registry=registry)
    for part in {"tick", "results", "mlflow", *report["problems"]}:
        problem.labels(part).set(part in report["problems"])
    meaning = "The site's worst open incident, from 0 to 100"
    severity = Gauge("meshsift_site_severity", meaning, ["site"], registry=registry)
    with suppress(InputError, sqlite3.Error, OSError):  # the other metrics must still tell of a broken disk
        for site, worst in _worst_by_site(service.settings).items():
            severity.labels(site).set(worst)
    return generate_latest(registry)


@contextmanager
def serving_health(service: Service) -> Iterator[None]:
    address = service.settings.health
    if address.port is None:
        yield
        return

    app = make_app(lambda: service.settings, lambda: health_report(service))

    @app.get("/health")
    @app.get("/healthz")
    def health() -> Response:
        report = health_report(service)
        return Response(json.dumps(report), 503 if report["status"] == "failing" else 200, mimetype="application/json")

    @app.get("/metrics")
    def metrics() -> Response:
        return Response(_metrics(service, health_report(service)), content_type=CONTENT_TYPE_LATEST)

    with serving(app, address):
        yield
