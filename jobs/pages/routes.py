"""Which page answers each address, and which fields of the address it takes."""

from collections.abc import Callable

from werkzeug.datastructures import MultiDict
from werkzeug.exceptions import abort

from ..desk.desk import Desk
from .views.audit import audit_page
from .views.hop import hop_page
from .views.incident import incident_page
from .views.link import link_page
from .views.overview import overview_page
from .views.page import LONGEST_SPAN_DAYS, Page
from .views.pair import pair_page
from .views.problem import problem_page
from .views.review import review_page
from .views.routes import routes_page
from .views.search import search_page
from .views.site import site_page
from .views.ticket import ticket_page

Query = MultiDict[str, str]


def _days(query: Query) -> int | None:
    """Return how many days a picture is asked to span, if the address says."""
    text = query.get("days", "")
    if not text:
        return None
    is_number = text.isascii() and text.isdecimal()
    if not is_number or not 1 <= int(text) <= LONGEST_SPAN_DAYS:
        abort(400, f"days must be from 1 to {LONGEST_SPAN_DAYS}")
    return int(text)


def _text(query: Query, name: str) -> str:
    return query.get(name, "").strip()


def _required(query: Query, name: str) -> str:
    if name not in query:
        abort(400, f"this page needs the field {name!r} in its address")
    return query[name]


def _overview(desk: Desk, query: Query) -> Page:
    return overview_page(desk, _days(query), metric=query.get("values"), ip_version=query.get("ip", 4, int))


def _site(desk: Desk, query: Query) -> Page:
    name = _required(query, "name")
    return site_page(desk, name, _days(query), change_start=_text(query, "around"), change_end=_text(query, "until"))


def _link(desk: Desk, query: Query) -> Page:
    return link_page(
        desk,
        src=_required(query, "src"),
        dest=_required(query, "dest"),
        ip_version=query.get("ip", type=int) or query.get("ip_version", type=int),  # The API has the second name.
        test=query.get("test", ""),
        interval_id=query.get("interval"),
    )


def _review(desk: Desk, query: Query) -> Page:
    return review_page(desk, start=_text(query, "from"), end=_text(query, "to"), site=_text(query, "site"))


# Each page has the template of its name.
PAGES: dict[str, Callable[[Desk, Query], Page]] = {
    "overview": _overview,
    "site": _site,
    "link": _link,
    "review": _review,
    "pair": lambda desk, query: pair_page(desk, _required(query, "a"), _required(query, "b")),
    "audit": lambda desk, query: audit_page(desk, query.get("site")),
    "routes": lambda desk, query: routes_page(desk, _days(query)),
    "hop": lambda desk, query: hop_page(desk, _required(query, "name")),
    "search": lambda desk, query: search_page(desk, query.get("q", "")),
    "incident": lambda desk, query: incident_page(desk, _required(query, "id")),
    "problem": lambda desk, query: problem_page(desk, _required(query, "id")),
    "ticket": lambda desk, query: ticket_page(desk, _required(query, "id")),
}
