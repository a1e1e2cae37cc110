"""Who sends a request, and from where. The reverse proxy or a token says who; a browser says from which page."""

import hashlib
import hmac
from urllib.parse import urlsplit

from flask import request
from werkzeug.exceptions import abort

from ...conf import Settings
from ...conf.connections import Health
from ...pipeline.clients.transport import is_loopback

_PROBES = ("/health", "/healthz", "/metrics")
_LONGEST_ADDRESS = 2000
_LONGEST_USER_NAME = 200
_DEFAULT_PORTS = {"http": 80, "https": 443}


def refuse_strangers(health: Health) -> None:
    """Refuse a request for another host's name, which is how another site's script would reach a page on loopback."""
    if len(request.full_path) > _LONGEST_ADDRESS:
        abort(414)
    if request.script_root + request.path in _PROBES:
        return
    if not health.pages:
        abort(404, "try /health or /metrics")
    host = urlsplit(f"//{request.host}").hostname
    is_our_name = is_loopback(host) or (host and host in (health.host, urlsplit(health.url or "").hostname))
    may_connect = health.url or health.port_forwarded or is_loopback(request.remote_addr)
    if not is_our_name or not may_connect:
        abort(403, "These pages are for loopback, and for the address in the setting health.url.")


def proxys_user(health: Health) -> str | None:
    """Return the user whom the proxy has named. It is None if it has named nobody, or if actions are off."""
    name = request.headers.get(health.user_header, "").encode("latin-1").decode(errors="replace").strip()
    return name[:_LONGEST_USER_NAME] if health.actions and name else None


def tokens_user(settings: Settings) -> str | None:
    """Return the user whose token the request bears. The time that this takes says nothing of any token."""
    scheme, _, token = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() != "bearer":
        return None
    given = _digest(token.strip())
    owner = None
    for name, user in settings.users.items():
        if user.token and hmac.compare_digest(given, _digest(user.token.get_secret_value())):
            owner = name
    return owner


def _digest(token: str) -> bytes:
    """Return a digest of the token. Digests are equally long, so comparing them does not give a token's length away."""
    return hashlib.sha256(token.encode(errors="replace")).digest()


def is_from_our_page(health: Health) -> bool:
    try:
        is_same_origin = _origin(request.headers.get("Origin", "")) == _origin(health.url or request.host_url)
    except ValueError:
        return False
    return is_same_origin and request.headers.get("Sec-Fetch-Site", "same-origin") == "same-origin"


def is_from_a_browser() -> bool:
    """Say whether a request that changes something comes from a browser, which always says from which site."""
    return "Origin" in request.headers or "Sec-Fetch-Site" in request.headers


def _origin(url: str) -> tuple[str, str | None, int | None]:
    parts = urlsplit(url)
    return parts.scheme, parts.hostname, parts.port or _DEFAULT_PORTS.get(parts.scheme)
