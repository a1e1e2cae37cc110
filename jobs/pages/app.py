"""The web application on the health port: the pages, their actions and the API."""

import posixpath
import sqlite3
from collections.abc import Callable
from dataclasses import dataclass
from http import HTTPStatus

from flask import Flask, Response, request
from werkzeug.exceptions import HTTPException, abort
from werkzeug.middleware.dispatcher import DispatcherMiddleware

from ...conf import InputError, ServiceError, Settings
from ...pipeline.clients.sqlite import storage_error
from ...pipeline.measurements.mesh import Mesh
from ...pipeline.records.encoding import Json
from ..desk.desk import Desk, open_desk
from ..desk.permissions import NotAllowed
from ..desk.shown_time import is_relative
from .actions import ACTIONS, act
from .api.app import make_api
from .api.context import Context
from .callers import refuse_strangers
from .desks import Desks
from .frame import frame_of, pulse_of
from .rendering import this_address, time_in_address
from .replies import error_reply, page_reply, pulse_reply, refusal_reply, text_reply
from .routes import PAGES
from .static_files import CONTENT_TYPES, static_files

_GUARDING_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self';"
    " style-src 'self' 'unsafe-inline'; img-src data: blob:;"
    " connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
}
_NOT_KEPT = "These pages replay files, so it is forgotten when they stop."


def make_app(
    settings: Callable[[], Settings],
    health: Callable[[], Json],
    mesh: Mesh | None = None,
    acted: Callable[[], None] = lambda: None,
    keeps_marks: bool = True,
) -> Flask:
    """Return the application that serves the pages and the API.

    `acted` is called after each mark. `keeps_marks` is false where the store is a temporary one.
    """
    desks = Desks(settings, mesh)
    handlers = _Handlers(desks, health, acted, keeps_marks)
    app = Flask(__name__, static_folder=None)
    app.before_request(lambda: refuse_strangers(settings().health))
    app.after_request(_with_guarding_headers)
    app.register_error_handler(HTTPException, handlers.refuse)

    app.add_url_rule("/", "overview", handlers.show_page, defaults={"name": "overview"})
    app.add_url_rule(f"/<any({', '.join(PAGES)}):name>", "page", handlers.show_page)
    app.add_url_rule(f"/<any({', '.join(ACTIONS)}):action>", "action", handlers.do_action, methods=["POST"])
    app.add_url_rule("/pulse", "pulse", handlers.show_pulse)
    app.add_url_rule("/static/<_edition>/<path:path>", "static", _static_file)

    api = make_api(Context(desks, after_mark=acted))
    app.wsgi_app = DispatcherMiddleware(app.wsgi_app, {"/api/v1": api})  # type: ignore[method-assign]
    return app


@dataclass(frozen=True)
class _Handlers:
    """Answers the requests that need the results."""

    desks: Desks
    health: Callable[[], Json]
    acted: Callable[[], None]
    keeps_marks: bool

    def show_page(self, name: str) -> Response:
        asked_time = request.args.get("at", "")
        try:
            with self.desks.open() as desk:
                # The pulse is taken first. If a tick ends meanwhile, the page is then loaded again.
                pulse = pulse_of(desk, self.health())
                if asked_time:
                    desk.time.go_to(asked_time, shown=request.args.get("shown", type=int))
                if _needs_full_time(asked_time):
                    return _redirect_to_full_time(desk)
                page = PAGES[name](desk, request.args)
                return page_reply(name, page, frame_of(desk, pulse))
        except (InputError, ServiceError) as error:
            return refusal_reply(error)

    def show_pulse(self) -> Response:
        with open_desk(self.desks.settings(), self.desks.mesh, read_only=True) as desk:
            return pulse_reply(pulse_of(desk, self.health()))

    def do_action(self, action: str) -> Response:
        settings = self.desks.settings()
        try:
            answer = act(action, settings, self.desks.mesh)
        except NotAllowed as error:
            return text_reply(str(error), HTTPStatus.FORBIDDEN)
        except InputError as error:
            return text_reply(str(error), HTTPStatus.BAD_REQUEST)
        except ServiceError as error:
            return text_reply(str(error), HTTPStatus.INSUFFICIENT_STORAGE)
        except (sqlite3.OperationalError, OSError) as error:
            return text_reply(str(storage_error(error, settings.state_dir)), HTTPStatus.INSUFFICIENT_STORAGE)
        self.acted()
        return text_reply(answer if self.keeps_marks else f"{answer} {_NOT_KEPT}")

    def refuse(self, error: HTTPException) -> Response:
        """Answer with the error's page, or with plain text where the caller is to see no page."""
        status = error.code or HTTPStatus.INTERNAL_SERVER_ERROR
        is_stranger = status in (HTTPStatus.FORBIDDEN, HTTPStatus.REQUEST_URI_TOO_LONG)
        if is_stranger or request.method == "POST" or not self.desks.settings().health.pages:
            return text_reply(str(error.description), status)
        return error_reply(status, str(error.description))


def _needs_full_time(asked_time: str) -> bool:
    """Say whether a browser's address would show something else tomorrow, or still has the time box's extra field."""
    if "format" in request.args:
        return False
    return is_relative(asked_time) or "shown" in request.args


def _redirect_to_full_time(desk: Desk) -> Response:
    time = time_in_address(desk.time.tick) if desk.time.is_chosen else None
    return Response(status=HTTPStatus.SEE_OTHER, headers={"Location": this_address(at=time, shown=None)})


def _static_file(_edition: str, path: str) -> Response:
    if path not in static_files():
        abort(HTTPStatus.NOT_FOUND)
    _, suffix = posixpath.splitext(path)
    return Response(static_files()[path], mimetype=CONTENT_TYPES[suffix], headers={"Cache-Control": "max-age=3600"})


def _with_guarding_headers(response: Response) -> Response:
    response.headers.update(_GUARDING_HEADERS)
    return response
