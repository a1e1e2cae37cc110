"""The actions of the pages' forms."""

from flask import request
from werkzeug.exceptions import abort

from ...conf import InputError, Settings
from ...conf.times import iso
from ...pipeline.measurements.mesh import Mesh
from ...pipeline.records.vocabulary import Ruling
from ...pipeline.records.wording import counted
from ..desk.actions import end_after
from ..desk.marker import Marker, marking_as
from ..desk.permissions import role_of
from .callers import is_from_our_page, proxys_user


def user_with_forms(settings: Settings) -> str | None:
    """Return the proxy's user, if the pages are to offer that user any action."""
    user = proxys_user(settings.health)
    return user if user and role_of(user, settings) != "viewer" else None


def act(action: str, settings: Settings, mesh: Mesh | None) -> str:
    """Do what the form asks, and say what was done. This writes only to `state_dir`; the service sends it on."""
    if not settings.health.actions:
        abort(403, "Actions are off; the setting health.actions turns them on.")
    user = proxys_user(settings.health)
    if not user:
        abort(403, f"The proxy has named no user in the header {settings.health.user_header}.")
    if not is_from_our_page(settings.health):
        abort(403, "An action must come from one of meshsift's own pages, at the address in health.url.")
    with marking_as(user, settings, mesh) as marker:
        return ACTIONS[action](marker)


def _acknowledge(marker: Marker) -> str:
    form = request.form
    marker.acknowledge(form["id"], form.get("note", ""), form.get("spell", type=int))
    return "Acknowledged."


def _judge(marker: Marker) -> str:
    form = request.form
    if form["verdict"] not in list(Ruling):
        raise InputError("a verdict is real or false_alarm")
    marker.judge(form["id"], Ruling(form["verdict"]), form.get("note", ""), form.get("cause"), form.get("place"))
    return "Judged."


def _accept(marker: Marker) -> str:
    form = request.form
    problem = marker.accept(form["id"], form.get("note", ""), undo="undo" in form)
    return "Accepted, until it gets worse." if problem.accepted else "It is listed again."


def _mute(marker: Marker) -> str:
    form = request.form
    places = {name: form.getlist(name) for name in ("site", "host", "src", "dest")}
    version = {"ip_version": form.get("ip_version")}
    terms = {"end": iso(end_after(form["for"])), "reason": form.get("reason") or "muted"}
    link_count = marker.mute(places | version | terms).link_count
    return f"{counted(link_count, 'link')} will be muted from the next tick on."


def _unmute(marker: Marker) -> str:
    marker.unmute(request.form["id"])
    return "The mute is lifted from the next tick on."


ACTIONS = {"ack": _acknowledge, "judge": _judge, "accept": _accept, "mute": _mute, "unmute": _unmute}
