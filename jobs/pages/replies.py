"""Turns a page into the reply that was asked for: HTML, JSON or a file to keep."""

from dataclasses import dataclass, field
from http import HTTPStatus

from flask import Response, request

from ...conf import InputError, ServiceError
from ..desk.names import NotFound
from ..desk.shown_time import BadTime
from .frame import Frame, Pulse
from .json_form import as_json, called, fields_of
from .rendering import render_live
from .views.page import Page
from .views.review import ReviewPage

_NOT_CACHED = {"Cache-Control": "no-store"}


@dataclass(frozen=True, kw_only=True)
class ErrorPage(Page):
    message: str
    may_pass: bool = field(metadata=called("passing"))  # The page keeps trying, since the cause may go away.
    nearest: list[tuple[str, dict[str, str]]] = field(default_factory=list)  # Each is a name, and its page's query.


def page_reply(name: str, page: Page, frame: Frame | None, status: int = HTTPStatus.OK) -> Response:
    """Return the page in the form that the address asks for. A page that tells of an error has no frame."""
    form = request.args.get("format")
    if form == "json":
        frame_fields = fields_of(frame) if frame else {}
        return _json_reply({"page": name} | fields_of(page) | frame_fields, status)
    if form == "file" and isinstance(page, ReviewPage):
        return Response(page.as_file(), headers={"Content-Disposition": f'attachment; filename="{page.file_name}"'})
    return Response(render_live(f"{name}.html", name=name, page=page, frame=frame), status, _NOT_CACHED)


def pulse_reply(pulse: Pulse) -> Response:
    """Return the pulse, with the banner that an open page is to show from now on."""
    banner = render_live("banner.html", pulse=pulse)
    return _json_reply(fields_of(pulse) | {"banner": banner, "service": pulse.service})


def text_reply(text: str, status: int = HTTPStatus.OK) -> Response:
    return Response(f"{text}\n", status, mimetype="text/plain")


def _json_reply(value: object, status: int = HTTPStatus.OK) -> Response:
    return Response(as_json(value), status, _NOT_CACHED, mimetype="application/json")


def error_reply(status: int, message: str, nearest: list[tuple[str, dict[str, str]]] | None = None) -> Response:
    page = ErrorPage(
        title=HTTPStatus(status).phrase,
        message=message,
        may_pass=status in (HTTPStatus.BAD_GATEWAY, HTTPStatus.SERVICE_UNAVAILABLE),
        nearest=nearest or [],
    )
    return page_reply("error", page, frame=None, status=status)


def refusal_reply(error: InputError | ServiceError) -> Response:
    """Return the page that says why another could not be made."""
    if isinstance(error, ServiceError):
        return error_reply(HTTPStatus.BAD_GATEWAY, str(error))
    if not isinstance(error, NotFound):
        return error_reply(HTTPStatus.BAD_REQUEST, str(error))
    status = HTTPStatus.BAD_REQUEST if isinstance(error, BadTime) else HTTPStatus.NOT_FOUND
    return error_reply(status, str(error), _nearest_queries(error))


def _nearest_queries(error: NotFound) -> list[tuple[str, dict[str, str]]]:
    """Return each right name that is near the wrong one, with this page's query corrected to it."""
    query = {name: value for name, value in request.args.items() if name != "format"}
    wrong_fields = [name for name, value in query.items() if value == error.given]
    wrong_field = wrong_fields[0] if wrong_fields else "at"
    return [(name, query | {wrong_field: name}) for name in error.nearest]
