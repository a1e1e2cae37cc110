"""The service's /health and /metrics, which are served beside its pages."""

import json
import sqlite3
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from http import HTTPStatus

from flask import Response
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, Gauge, generate_latest

from ...conf import InputError, ServiceError, Settings
from ...conf.times import SECOND, iso
from ...pipeline.records.encoding import Json
from ...pipeline.store.tick_record import TickRecord
from ..desk.desk import open_desk
from ..pages.app import make_app
from ..pages.server import serving
from .clock import longest_gap_between_ticks, require_past
from .failures import Part
from .live import Service
from .liveness import ServiceStatus, lagging_studies, staleness, status_from

# While a part whose name begins so is failing, alarms are not being found or stored.
_VITAL_PARTS = (Part.TICK, Part.RESULTS, Part.STORAGE)
# These parts have a gauge even while they work, so that a rule can be written against it.
_ALWAYS_GAUGED_PARTS = (Part.TICK, Part.RESULTS, Part.MLFLOW)
_TICK_GAUGES = {
    "seconds": "How long the last tick took",
    "links": "Links with measurements",
    "documents": "Documents that the last tick fetched",
    "intervals_open": "Open intervals",
    "incidents_open": "Open incidents",
    "series_too_short": "Series with too few points to score",
}


@contextmanager
def serving_health(service: Service) -> Iterator[None]:
    """Serve the pages, /health and /metrics during the block, unless `health.port` is null."""
    address = service.settings.health
    if address.port is None:
        yield
        return

    app = make_app(lambda: service.settings, lambda: health_report(service))

    @app.get("/health")
    @app.get("/healthz")
    def health() -> Response:
        report = health_report(service)
        status = HTTPStatus.SERVICE_UNAVAILABLE if report["status"] == ServiceStatus.FAILING else HTTPStatus.OK
        return Response(json.dumps(report), status, mimetype="application/json")

    @app.get("/metrics")
    def metrics() -> Response:
        return Response(_metrics(service), content_type=CONTENT_TYPE_LATEST)

    with serving(app, address):
        yield


def health_report(service: Service) -> Json:
    """Return what /health says."""
    last_record = service.ticker.last_record
    problems = _problems(service, last_record)
    is_failing = any(part.startswith(_VITAL_PARTS) for part in problems)
    copies = {
        copy.key: {"fetched_at": iso(copy.fetched_at) if copy.fetched_at else None, "skipped": copy.skipped}
        for copy in service.workspace.copies.all
    }
    return {
        "status": str(status_from(is_failing=is_failing, is_degraded=bool(problems))),
        "last_tick": last_record.id if last_record else None,
        "problems": problems,
        "backlog": service.background.backlog,
        "blind": service.ticker.is_blind,
        "copies": copies,
    }


def _problems(service: Service, last_record: TickRecord | None) -> dict[str, str]:
    """Return what is wrong, in words, by the name of the part."""
    problems = {part: str(error) for part, error in service.failures.by_part().items()}
    problems |= {copy.key: copy.problem for copy in service.workspace.copies.all if copy.problem}
    problems |= staleness(last_record)
    if last_record:
        lagging = lagging_studies(service.studies.lags(last_record.tick), service.settings)
        problems = lagging | problems  # Why a study fails says more than its lag.
    if last_record and not last_record.links:
        problems["links"] = "the last tick had no link to watch; run `meshsift doctor`"
    try:
        require_past(last_record.tick if last_record else None, service.settings)
    except ServiceError as error:
        problems[str(Part.TICK)] = str(error)

    idle_for = (time.monotonic() - service.ticker.progressed_at) * SECOND
    if idle_for > longest_gap_between_ticks(service.settings):
        since = last_record.id if last_record else "the start"
        problems.setdefault(str(Part.TICK), f"no tick has run since {since}")
    return problems


def _metrics(service: Service) -> bytes:
    """Return what /metrics says: the health report, the last tick and each site's severity, for Prometheus."""
    report = health_report(service)
    registry = CollectorRegistry()
    healthy = Gauge("meshsift_healthy", "1 unless /health says failing", registry=registry)
    healthy.set(report["status"] != ServiceStatus.FAILING)
    if service.ticker.last_record:
        _add_tick_gauges(registry, service.ticker.last_record)
        _add_study_gauges(registry, service.studies.lags(service.ticker.last_record.tick))

    backlog = Gauge("meshsift_backlog", "Deliveries waiting", ["destination"], registry=registry)
    for destination, count in report["backlog"].items():
        backlog.labels(destination).set(count)

    problem = Gauge("meshsift_problem", "1 while a part is failing", ["part"], registry=registry)
    for part in {*_ALWAYS_GAUGED_PARTS, *report["problems"]}:
        problem.labels(part).set(part in report["problems"])

    meaning = "The site's worst open incident, from 0 to 100"
    severity = Gauge("meshsift_site_severity", meaning, ["site"], registry=registry)
    with suppress(InputError, sqlite3.Error, OSError):  # The other metrics must still tell of a broken disk.
        for site, worst in _worst_by_site(service.settings).items():
            severity.labels(site).set(worst)
    return generate_latest(registry)


def _add_tick_gauges(registry: CollectorRegistry, record: TickRecord) -> None:
    timestamp = Gauge("meshsift_last_tick_timestamp_seconds", "The last tick that ran", registry=registry)
    timestamp.set(record.tick / SECOND)
    stored = record.to_json()
    for name, meaning in _TICK_GAUGES.items():
        Gauge(f"meshsift_tick_{name}", meaning, registry=registry).set(stored.get(name, 0))


def _add_study_gauges(registry: CollectorRegistry, lag_by_study: Mapping[str, int]) -> None:
    meaning = "How long before the last tick the study's last window ended"
    gauge = Gauge("meshsift_study_lag_seconds", meaning, ["study"], registry=registry)
    for study, lag in lag_by_study.items():
        gauge.labels(study).set(lag / SECOND)


def _worst_by_site(settings: Settings) -> dict[str, int]:
    """Return the severity of each site's worst open incident, or 0. A host without a site stands for itself.

    An incident at a place counts for its first suspect alone. In the API's list of sites it counts for every party.
    """
    with open_desk(settings, read_only=True) as desk:
        links = desk.store.past.links() if desk.store else []
        if not links:
            return {}
        site_of = {}
        for link in links:
            source, destination = link.ends
            site_of[link.src] = source
            site_of[link.dest] = destination
        worst = dict.fromkeys(site_of.values(), 0)
        for incident in desk.findings.open_incidents():
            for name in incident.listed_under:
                site = site_of.get(name, name)
                worst[site] = max(worst.get(site, 0), incident.severity)
    return worst
