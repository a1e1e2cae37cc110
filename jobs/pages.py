"""The web application on the health port: /health, /metrics, and read-only pages."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.resources import files
from urllib.parse import urlsplit

from flask import Flask, Response, request
from jinja2 import Template
from waitress.server import create_server
from werkzeug.exceptions import HTTPException, abort

from ..conf import InputError, ServiceError, Settings
from ..conf.connections import Health
from ..conf.times import parse_time
from ..pipeline.clients.transport import is_loopback
from ..pipeline.measurements.mesh import Mesh
from ..pipeline.records.findings import Json
from ..pipeline.sinks import report
from ..pipeline.sinks.report.parts import embedded
from . import views
from .desk import Desk, NotFound, open_desk

_STATIC = {"report.css": "text/css"} | {
    f"{x}.js": "text/javascript" for x in ("widgets", "finding", "case", "live", "plotly")
}
_PROBES = ("/health", "/healthz", "/metrics")
_LONGEST_ADDRESS, _MOST_DAYS = 2000, 31
_PAGES_AT_ONCE, _THREADS = 2, 8  # the other threads stay free for probes
_WAIT_SECONDS = 2
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self';"
    " style-src 'self' 'unsafe-inline'; img-src data: blob:;"
    " frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
}


@cache
def _asset(name: str) -> str:
    from plotly.offline import get_plotlyjs

    return str(get_plotlyjs()) if name == "plotly.js" else (files(report) / name).read_text("utf-8")


@cache
def _template() -> Template:
    template: Template = Template(_asset("live.html"), autoescape=True)
    return template


def _page(name: str, view: views.View, status: int = 200) -> Response:
    title, data = view
    return Response(_template().render(title=title, data=embedded(data | {"page": name}), plots=name == "link"), status)


def _refuse_strangers(health: Health) -> None:
    """A foreign Host is how another site's script would reach a page on loopback."""
    if len(request.full_path) > _LONGEST_ADDRESS:
        abort(414)
    if request.path in _PROBES:
        return
    if not health.pages:
        abort(404, "try /health or /metrics")
    host = urlsplit(f"//{request.host}").hostname
    known = is_loopback(host) or (host and host in (health.host, urlsplit(health.url or "").hostname))
    if not known or not (health.url or is_loopback(request.remote_addr)):
        abort(403, "These pages are for loopback, and for the address in the setting health.url.")


def _days() -> int:
    days = request.args.get("days", "1")
    if not (days.isascii() and days.isdecimal() and 1 <= int(days) <= _MOST_DAYS):
        abort(400, f"days must be from 1 to {_MOST_DAYS}")
    return int(days)


def _link(desk: Desk) -> views.View:
    given = request.args
    at = parse_time(given["at"]) if "at" in given else None
    return views.link(
        desk, given["src"], given["dest"], (given.get("ip", type=int), given.get("test", "")), at, given.get("interval")
    )


def make_app(settings: Callable[[], Settings], health: Callable[[], Json], mesh: Mesh | None = None) -> Flask:
    app, slots = Flask(__name__, static_folder=None), threading.Semaphore(_PAGES_AT_ONCE)
    app.before_request(lambda: _refuse_strangers(settings().health))
    pages: dict[str, Callable[[Desk], views.View]] = {
        "overview": lambda desk: views.overview(desk, health(), _days()),
        "site": lambda desk: views.site(desk, request.args["name"], _days()),
        "incident": lambda desk: views.incident(desk, request.args["id"]),
        "link": _link,
    }

    @app.get("/", defaults={"name": "overview"})
    @app.get("/<any(site, incident, link):name>")
    def page(name: str) -> Response:
        _days()
        if not slots.acquire(timeout=_WAIT_SECONDS):
            abort(503, "Too many pages are being made at once; try again.")
        try:
            with open_desk(settings(), mesh, read_only=True) as desk:
                return _page(name, pages[name](desk))
        except (InputError, ServiceError) as error:
            abort(404 if isinstance(error, NotFound) else 400 if isinstance(error, InputError) else 502, str(error))
        finally:
            slots.release()

    @app.get("/static/<name>")
    def static(name: str) -> Response:
        if name not in _STATIC:
            abort(404)
        return Response(_asset(name), mimetype=_STATIC[name], headers={"Cache-Control": "max-age=3600"})

    @app.errorhandler(HTTPException)
    def refusal(error: HTTPException) -> Response:
        if error.code in (403, 414) or not settings().health.pages:
            return Response(f"{error.description}\n", error.code, mimetype="text/plain")
        return _page("error", (error.name, {"message": error.description}), error.code or 500)

    @app.after_request
    def guarded(response: Response) -> Response:
        response.headers.update(_HEADERS)
        return response

    return app


@contextmanager
def serving(app: Flask, address: Health) -> Iterator[None]:
    logging.getLogger("waitress").setLevel(logging.ERROR)
    limits = {"max_request_header_size": 16_384, "max_request_body_size": 1024, "channel_timeout": 30}
    try:
        server = create_server(app, host=address.host, port=address.port, threads=_THREADS, ident="meshsift", **limits)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"cannot listen on {address.host}:{address.port} ({reason}); set health.port to another, or to null"
        ) from None

    def run() -> None:
        with suppress(OSError):  # closing the socket ends the loop
            server.run()

    threading.Thread(target=run, daemon=True).start()
    try:
        yield
    finally:
        server.close()
