"""The actions of the pages. The reverse proxy says who asks; the browser says from which page."""

from contextlib import closing
from urllib.parse import urlsplit

from flask import request
from werkzeug.exceptions import abort

from ...conf import InputError, Settings
from ...conf.connections import Health
from ...conf.times import iso
from ...pipeline.measurements.mesh import Mesh
from ...pipeline.records.vocabulary import Ruling
from ...pipeline.records.wording import counted
from ...pipeline.store.store import Store
from ..desk import actions
from ..desk.desk import open_desk


def user_of(health: Health) -> str | None:
    """None where actions are off, or the proxy has named nobody."""
    name = request.headers.get(health.user_header, "").encode("latin-1").decode(errors="replace").strip()
    return name[:200] if health.actions and name else None


def _origin(url: str) -> tuple[str, str | None, int | None]:
    parts = urlsplit(url)
    return parts.scheme, parts.hostname, parts.port or {"http": 80, "https": 443}.get(parts.scheme)


def _is_from_our_page(health: Health) -> bool:
    try:
        same = _origin(request.headers.get("Origin", "")) == _origin(health.url or request.host_url)
    except ValueError:
        return False
    return same and request.headers.get("Sec-Fetch-Site", "same-origin") == "same-origin"


def act(action: str, settings: Settings, mesh: Mesh | None) -> str:
    """Returns what was done, in words. It only writes to `state_dir`; the service sends it on."""
    if not settings.health.actions:
        abort(403, "Actions are off; the setting health.actions turns them on.")
    if not (user := user_of(settings.health)):
        abort(403, f"The proxy has named no user in the header {settings.health.user_header}.")
    if not _is_from_our_page(settings.health):
        abort(403, "An action must come from one of meshsift's own pages, at the address in health.url.")
    form = request.form
    with closing(Store(settings.state_dir)) as store:
        if action == "unmute":
            actions.unmute(store, settings, form["id"], user)
            return "The mute is lifted from the next tick on."
        if action == "accept":
            problem = actions.accept(store, form["id"], user, form.get("note", ""), "undo" in form)
            return "Accepted, until it gets worse." if problem.accepted else "It is listed again."
        if action == "mute":
            with open_desk(settings, mesh, read_only=True) as desk:
                links = desk.links.watched
            fields = {name: form.getlist(name) for name in ("site", "host", "src", "dest")}
            more = {"end": iso(actions.end_after(form["for"])), "reason": form.get("reason") or "muted"}
            _, count = actions.mute(store, settings, fields | more, user, links)
            return f"{counted(count, 'link')} will be muted from the next tick on."
        if action == "judge":
            if form["verdict"] not in list(Ruling):
                raise InputError("a verdict is real or false_alarm")
            actions.judge(store, form["id"], Ruling(form["verdict"]), user, form.get("note", ""))
            return "Judged."
        actions.acknowledge(store, settings, form["id"], user, form.get("note", ""), form.get("spell", type=int))
        return "Acknowledged."
