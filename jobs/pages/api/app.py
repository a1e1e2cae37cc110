"""Puts the API together: its routes, its description, and its errors, which are all JSON."""

import sqlite3
from collections.abc import Sequence
from http import HTTPStatus
from importlib.metadata import version

from flask import Flask, Response, jsonify
from flask_openapi3.models.info import Info
from flask_openapi3.models.server import Server
from flask_openapi3.openapi import OpenAPI
from pydantic import ValidationError
from werkzeug.exceptions import HTTPException

from ....conf import InputError, ServiceError
from ....pipeline.clients.sqlite import storage_error
from ...desk.names import NotFound
from ...desk.permissions import NotAllowed
from ...desk.shown_time import BadTime
from ..callers import refuse_strangers
from . import marks, reading, shapes
from .context import Context, attach, desks

_HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}


def make_api(context: Context) -> Flask:
    """Return the application that answers below /api/v1."""
    api = OpenAPI(
        __name__,
        info=Info(title="meshsift", version=version("meshsift")),
        servers=[Server(url=".")],  # It is relative to the description, so it holds behind any proxy.
        security_schemes={marks.TOKEN_SCHEME: {"type": "http", "scheme": "bearer"}},
        validation_error_status=HTTPStatus.BAD_REQUEST,
        validation_error_model=shapes.Error,
        validation_error_callback=_invalid_request,
        doc_ui=False,
        static_folder=None,
    )
    attach(api, context)
    api.register_api(reading.routes)
    api.register_api(marks.routes)
    # Both have routes at this path, and the library's description keeps only those of the later one.
    api.paths["/mutes"].get = reading.routes.paths["/mutes"].get
    api.add_url_rule("/openapi.json", "description", lambda: api.api_doc)

    api.before_request(lambda: refuse_strangers(desks().settings().health))
    api.after_request(_with_headers)
    api.register_error_handler(HTTPException, _http_error)
    api.register_error_handler(InputError, _bad_input)
    api.register_error_handler(ServiceError, lambda error: _error(str(error), HTTPStatus.BAD_GATEWAY))
    api.register_error_handler(sqlite3.OperationalError, _storage_failure)
    return api


def _with_headers(response: Response) -> Response:
    response.headers.update(_HEADERS)
    return response


def _error(message: str, status: int, nearest: Sequence[str] = ()) -> Response:
    response = jsonify(error=message, nearest=list(nearest))
    response.status_code = status
    return response


def _invalid_request(error: ValidationError) -> Response:
    """Name each parameter that is wrong. Its value is not repeated."""
    complaints = [f"{'.'.join(map(str, wrong['loc'])) or 'the body'}: {wrong['msg']}" for wrong in error.errors()]
    return _error("; ".join(complaints), HTTPStatus.BAD_REQUEST)


def _bad_input(error: InputError) -> Response:
    if isinstance(error, NotAllowed):
        return _error(str(error), HTTPStatus.FORBIDDEN)
    if isinstance(error, NotFound) and not isinstance(error, BadTime):
        return _error(str(error), HTTPStatus.NOT_FOUND, error.nearest)
    return _error(str(error), HTTPStatus.BAD_REQUEST)


def _http_error(error: HTTPException) -> Response:
    """Give an error of HTTP itself as JSON, with the headers that belong to it, such as Allow."""
    response = _error(error.description or error.name, error.code or HTTPStatus.INTERNAL_SERVER_ERROR)
    response.headers.extend((name, value) for name, value in error.get_headers() if name != "Content-Type")
    return response


def _storage_failure(error: sqlite3.OperationalError) -> Response:
    return _error(str(storage_error(error, desks().settings().state_dir)), HTTPStatus.INSUFFICIENT_STORAGE)
