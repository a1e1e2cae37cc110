"""The web application on the health port: /health, /metrics, the pages and the API."""

import logging
import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.resources import files
from typing import Any

from flask import Flask, Response, request
from jinja2 import Template
from waitress import wasyncore
from waitress.server import create_server
from waitress.trigger import trigger
from werkzeug.exceptions import HTTPException, abort
from werkzeug.http import HTTP_STATUS_CODES
from werkzeug.middleware.dispatcher import DispatcherMiddleware

from ...conf import InputError, ServiceError, Settings
from ...conf.connections import Health
from ...pipeline.clients.sqlite import storage_error
from ...pipeline.measurements.mesh import Mesh, digest
from ...pipeline.records.encoding import Json
from ...pipeline.review.sheet import as_html
from ..desk.desk import Desk, open_desk
from ..desk.names import NotFound
from ..desk.permissions import NotAllowed
from ..desk.timeline import BadTime
from .actions import act, user_with_forms
from .api.app import make_api
from .api.context import Context
from .callers import refuse_strangers
from .desks import Desks
from .parts import embedded
from .views import incident, links, places, review, search, standing
from .views.common import MONTH, View

_SCRIPTS = ("widgets", "pictures", "standing", "finding", "paths", "case", "actions", "review", "views", "live")
_STATIC = {"report.css": "text/css"} | {f"{name}.js": "text/javascript" for name in (*_SCRIPTS, "plotly")}
_LONGEST_FORM = 32_768
_SECONDS_TO_STOP = 5
_THREADS = 12
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self';"
    " style-src 'self' 'unsafe-inline'; img-src data: blob:;"
    " connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
}


@cache
def _asset(name: str) -> str:
    return (files(__package__) / "assets" / ("vendor/plotly.js" if name == "plotly.js" else name)).read_text("utf-8")


@cache
def _edition() -> str:
    """In each script's address, so that an upgrade never meets the cached scripts of the version before."""
    return digest(*map(_asset, _STATIC))[:8]


@cache
def _template() -> Template:
    template: Template = Template(_asset("live.html"), autoescape=True)
    return template


def _json(data: Json, status: int = 200) -> Response:
    return Response(embedded(data), status, {"Cache-Control": "no-store"}, mimetype="application/json")


def _page(name: str, view: View, status: int = 200) -> Response:
    """A page that refreshes itself asks for its data alone."""
    title, data = view[0], view[1] | {"page": name, "title": view[0]}
    if request.args.get("format") == "json":
        return _json(data, status)
    if request.args.get("format") == "file" and data.get("site"):
        return Response(
            as_html([view[1]["sheet"]]), headers={"Content-Disposition": 'attachment; filename="review.html"'}
        )
    scripts = ["plotly"] * (name in ("link", "pair")) + [*_SCRIPTS]
    text = _template().render(title=title, data=embedded(data), scripts=scripts, edition=_edition())
    return Response(text, status, {"Cache-Control": "no-store"})


def _days() -> int | None:
    days = request.args.get("days", "")
    if days and not (days.isascii() and days.isdecimal() and 1 <= int(days) <= MONTH):
        abort(400, f"days must be from 1 to {MONTH}")
    return int(days) if days else None


def _view(name: str, desk: Desk) -> View:
    given, days = request.args, _days()
    if given.get("at"):
        desk.time.go_to(given["at"])
    if name == "link":
        which = given.get("ip", type=int), given.get("test", "")
        return links.link(desk, given["src"], given["dest"], which, given.get("interval"))
    views: dict[str, Callable[[], View]] = {
        "overview": lambda: places.overview(desk, days, given.get("values"), given.get("ip", 4, int)),
        "audit": lambda: standing.audit(desk, given.get("site")),
        "site": lambda: places.site(desk, given["name"], days, (given.get("around", ""), given.get("until", ""))),
        "search": lambda: search.search(desk, given.get("q", "")),
        "review": lambda: review.review(desk, *(given.get(each, "").strip() for each in ("from", "to", "site"))),
        "ticket": lambda: incident.ticket(desk, given["id"]),
        "incident": lambda: incident.incident(desk, given["id"]),
        "pair": lambda: links.pair(desk, given["a"], given["b"]),
    }
    return views[name]()


def _pulse(desk: Desk, health: Json) -> Json:
    """A page loads its data again when `stamp` changes."""
    marks = (desk.store.history.stamp(), desk.store.marks.stamp(), desk.store.problems.stamp()) if desk.store else ()
    return {"stamp": digest(desk.time.last_tick, marks), "last": desk.time.last_tick, "health": health}


def _refusal(error: InputError | ServiceError) -> Response:
    missing = isinstance(error, NotFound) and not isinstance(error, BadTime)
    status = 404 if missing else 400 if isinstance(error, InputError) else 502
    data: Json = {"message": str(error), "passing": status == 502}
    if isinstance(error, NotFound):
        given = {name: value for name, value in request.args.items() if name != "format"}
        name = next((name for name, value in given.items() if value == error.given), "at")
        data["nearest"] = [[each, given | {name: each}] for each in error.nearest]
    return _page("error", (HTTP_STATUS_CODES[status], data), status)


def make_app(
    settings: Callable[[], Settings],
    health: Callable[[], Json],
    mesh: Mesh | None = None,
    acted: Callable[[], None] = lambda: None,
) -> Flask:
    """Return the application that serves the pages and the API. `acted` is called after each mark."""
    app = Flask(__name__, static_folder=None)
    app.before_request(lambda: refuse_strangers(settings().health))
    desks = Desks(settings, mesh)
    api = make_api(Context(desks, after_mark=acted))
    app.wsgi_app = DispatcherMiddleware(app.wsgi_app, {"/api/v1": api})  # type: ignore[method-assign]

    @app.get("/", defaults={"name": "overview"})
    @app.get("/<any(audit, site, incident, link, pair, search, review, ticket):name>")
    def page(name: str) -> Response:
        try:
            with desks.open() as desk:
                pulse, (title, data) = _pulse(desk, health()), _view(name, desk)
                when = {"tick": desk.time.tick, "first": desk.time.first_tick, "period": desk.settings.windows.tick}
                user = None if desk.time.is_past else user_with_forms(desk.settings)  # an action is about the present
                return _page(name, (title, data | when | {"pulse": pulse, "user": user}))
        except (InputError, ServiceError) as error:
            return _refusal(error)

    @app.get("/pulse")
    def pulse() -> Response:
        with open_desk(settings(), mesh, read_only=True) as desk:
            return _json(_pulse(desk, health()))

    @app.post("/<any(ack, judge, accept, mute, unmute):action>")
    def do(action: str) -> Response:
        try:
            done = act(action, settings(), mesh)
        except NotAllowed as error:
            return Response(f"{error}\n", 403, mimetype="text/plain")
        except (sqlite3.OperationalError, OSError) as error:
            return Response(f"{storage_error(error, settings().state_dir)}\n", 507, mimetype="text/plain")
        except (InputError, ServiceError) as error:
            return Response(f"{error}\n", 400 if isinstance(error, InputError) else 507, mimetype="text/plain")
        acted()
        return Response(f"{done}\n", mimetype="text/plain")

    @app.get("/static/<name>")
    def static(name: str) -> Response:
        if name not in _STATIC:
            abort(404)
        return Response(_asset(name), mimetype=_STATIC[name], headers={"Cache-Control": "max-age=3600"})

    @app.errorhandler(HTTPException)
    def refusal(error: HTTPException) -> Response:
        if error.code in (403, 414) or request.method == "POST" or not settings().health.pages:
            return Response(f"{error.description}\n", error.code, mimetype="text/plain")
        return _page(
            "error", (error.name, {"message": error.description, "passing": error.code == 503}), error.code or 500
        )

    @app.after_request
    def guarded(response: Response) -> Response:
        response.headers.update(_HEADERS)
        return response

    return app


@contextmanager
def serving(app: Flask, address: Health) -> Iterator[None]:
    logging.getLogger("waitress").setLevel(logging.ERROR)
    limits = {"max_request_header_size": 16_384, "max_request_body_size": _LONGEST_FORM, "channel_timeout": 30}
    sockets: dict[int, Any] = {}
    try:
        server = create_server(
            app, sockets, host=address.host, port=address.port, threads=_THREADS, ident="meshsift", **limits
        )
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"cannot listen on {address.host}:{address.port} ({reason}); set health.port to another, or to null"
        ) from None

    thread = threading.Thread(target=server.run, daemon=True)
    thread.start()
    try:
        yield
    finally:
        server.task_dispatcher.shutdown()
        # In the loop's own thread: a socket that it waits on would stay bound. Browsers' connections close too.
        waker = next(each for each in [*sockets.values()] if isinstance(each, trigger))
        with suppress(OSError):  # the loop woke by itself, and has already closed the waker too
            waker.pull_trigger(lambda: wasyncore.close_all(sockets))
        thread.join(_SECONDS_TO_STOP)
