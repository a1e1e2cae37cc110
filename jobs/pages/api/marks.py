"""The routes that set marks. Each answers with the record that it has changed."""

from collections.abc import Iterator
from contextlib import contextmanager

from flask import g, request
from flask_openapi3.blueprint import APIBlueprint
from werkzeug.datastructures import WWWAuthenticate
from werkzeug.exceptions import Unauthorized, abort

from ....conf import InputError
from ....conf.times import now
from ....pipeline.records.encoding import Json, optional_iso
from ....pipeline.records.vocabulary import Ruling
from ...desk.actions import end_after
from ...desk.marker import Marker, marking_as
from ..callers import is_from_a_browser, is_from_our_page, proxys_user, tokens_user
from . import shapes
from .context import context, desks

TOKEN_SCHEME = "token"
routes = APIBlueprint(
    "marks", __name__, abp_security=[{TOKEN_SCHEME: []}], abp_responses=shapes.ERRORS | {401: shapes.Error}
)


@routes.before_request
def _check_caller_and_body() -> None:
    g.user = _caller()
    if request.get_data() and not _has_json_object():
        raise InputError("the body must be a JSON object, sent with Content-Type: application/json")


def _has_json_object() -> bool:
    try:
        return isinstance(request.get_json(silent=True), dict)
    except RecursionError:
        return False


def _caller() -> str:
    """Return the user of the request's token, or else the proxy's user."""
    settings = desks().settings()
    if user := tokens_user(settings):
        return user
    user = proxys_user(settings.health)
    if not user:
        reason = "a mark needs a bearer token from the setting users, or the proxy's user with health.actions on"
        raise Unauthorized(reason, www_authenticate=WWWAuthenticate("bearer"))
    # A browser adds the proxy's login by itself, also to a request that another site's page makes.
    if is_from_a_browser() and not is_from_our_page(settings.health):
        abort(403, "a browser may send a mark only from one of meshsift's own pages")
    return user


@contextmanager
def _marker() -> Iterator[Marker]:
    with marking_as(g.user, desks().settings(), desks().mesh) as marker:
        yield marker
    context().after_mark()


@routes.post("/incidents/<id>/ack", responses={200: shapes.Record})
def acknowledge(path: shapes.IdInPath, body: shapes.AckBody) -> Json:
    """Acknowledge an incident. It then sends nothing more, unless it worsens or closes."""
    with _marker() as marker:
        return marker.acknowledge(path.id, body.note, body.spell).to_json()


@routes.post("/incidents/<id>/judge", responses={200: shapes.Record})
def judge(path: shapes.IdInPath, body: shapes.JudgeBody) -> Json:
    """Say whether an incident was real, and if you know them, its true cause and place."""
    with _marker() as marker:
        return marker.judge(path.id, Ruling(body.verdict), body.note, body.cause, body.place).to_json()


@routes.post("/problems/<id>/accept", responses={200: shapes.Record})
def accept(path: shapes.IdInPath, body: shapes.AcceptBody) -> Json:
    """Take a standing problem off the list until it gets worse."""
    with _marker() as marker:
        return marker.accept(path.id, body.note, body.undo).to_json()


@routes.post("/mutes", responses={200: shapes.Mute})
def mute(body: shapes.MuteBody) -> Json:
    """Mute some links, from the next tick on."""
    start = shapes.time_of(body.start) if body.start else None
    end = shapes.time_of(body.end) if body.end else None
    if body.length:
        if end:
            raise InputError("give either `for` or `end`")
        end = end_after(body.length, start)
    if end and end <= now() and not start:
        raise InputError("that mute has ended already; for a past maintenance window, give its `start` too")
    fields = body.model_dump(exclude={"length"}) | {"end": optional_iso(end)}
    with _marker() as marker:
        record, link_count = marker.mute(fields)
        return record.to_json() | {"link_count": link_count}


@routes.delete("/mutes/<id>", responses={200: shapes.Mute})
def unmute(path: shapes.IdInPath) -> Json:
    """Lift a mute, from the next tick on."""
    with _marker() as marker:
        return marker.unmute(path.id).to_json()
