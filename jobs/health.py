"""/health and /metrics."""

import json
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, Gauge, generate_latest

from ..conf import InputError
from ..conf.times import now, parse_time
from ..pipeline.records.findings import Json
from .service import Service

_FROM_THE_TICK = {
    "seconds": "How long the last tick took",
    "links": "Links with measurements",
    "documents": "Documents that the last tick fetched",
    "intervals_open": "Open intervals",
    "incidents_open": "Open incidents",
    "series_too_short": "Series with too few points to score",
}


def health_report(service: Service, started: int) -> Json:
    """Failing means that alarms are not being found or stored. Anything else that is wrong only degrades."""
    problems, tick, settings = dict(service.problems), service.last_tick.get("tick"), service.settings
    overdue = (
        now() - max(parse_time(tick) if tick else 0, started) > 2 * settings.windows.tick + settings.schedule.delay
    )
    errors = {part: str(error) for part, error in problems.items()}
    if tick and not service.last_tick["links"]:
        errors["links"] = "the last tick had no link to watch; run `meshsift doctor`"
    if overdue:
        errors.setdefault("tick", f"no tick has run since {tick or 'the start'}")
    status = "failing" if overdue or errors.keys() & {"tick", "results", "storage"} else "degraded" if errors else "ok"
    return {"status": status, "last_tick": tick, "problems": errors, "backlog": service.backlog}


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
    return generate_latest(registry)


@contextmanager
def serving_health(service: Service) -> Iterator[None]:
    address, started = service.settings.health, now()
    if address.port is None:
        yield
        return

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            report, path = health_report(service, started), self.path.partition("?")[0]
            if path == "/metrics":
                status, kind, body = 200, CONTENT_TYPE_LATEST, _metrics(service, report)
            elif path in ("/health", "/healthz"):
                status, kind, body = (
                    503 if report["status"] == "failing" else 200,
                    "application/json",
                    json.dumps(report).encode(),
                )
            else:
                status, kind, body = 404, "text/plain", b"try /health or /metrics\n"
            self.send_response(status)
            self.send_header("Content-Type", kind)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_: object) -> None:
            """Probes would drown the log."""

    try:
        server = ThreadingHTTPServer((address.host, address.port), Handler)
    except OSError as error:
        raise InputError(
            f"cannot listen on {address.host}:{address.port} ({error.strerror}); set health.port to another, or to null"
        ) from None
    threading.Thread(target=server.serve_forever, daemon=True).start()
    with server:
        try:
            yield
        finally:
            server.shutdown()
