"""Fills the templates, for the live pages and for the report. Every value is escaped, so a name stays text."""

from collections.abc import Callable
from functools import cache
from urllib.parse import urlencode

from flask import request
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from ...conf.times import iso
from ...pipeline.records import wording
from ...pipeline.records.vocabulary import TRUE_CAUSES
from .json_form import as_json
from .static_files import edition

_SHORT_ID = 8


def render_live(template: str, **values: object) -> str:
    """Fill a template of the live pages. This needs the request, since their addresses depend on it."""
    return _live_environment().get_template(template).render(values)


@cache
def _live_environment() -> Environment:
    environment = _environment(href=live_address)
    environment.globals.update(here=this_address, asked=lambda: request.args, edition=edition(), is_live=True)
    environment.globals.update(true_causes={cause: wording.CAUSE_NAMES[cause] for cause in TRUE_CAUSES})
    return environment


@cache
def report_environment() -> Environment:
    """Return what fills the report's templates. Its links are fragments, which its script turns into filters."""
    return _environment(href=lambda path, **query: f"#{path}?{urlencode(query)}")


def _environment(href: Callable[..., str]) -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.globals.update(href=href, is_live=False)
    environment.filters.update(
        embedded=lambda value: Markup(as_json(value)),
        moment=wording.moment,
        date=lambda time: wording.moment(time).split()[0],
        duration=wording.duration,
        iso=time_in_address,
        counted=wording.counted,
        number="{:,}".format,
        percent="{:.0%}".format,
        capital=wording.capitalised,
        short_id=lambda id: id[:_SHORT_ID],
    )
    return environment


def time_in_address(time: int) -> str:
    """Write a time like "2026-03-02T14:05Z". It has seconds only if there are any."""
    return iso(time).replace(":00Z", "Z")


def live_address(path: str, /, **query: object) -> str:
    """Return the address of another page at the same time. A field that is None is left out.

    It is relative, so that the pages work below any path of a proxy.
    """
    fields = {"at": request.args.get("at") or None, **query}
    query_text = urlencode({name: value for name, value in fields.items() if value is not None})
    return f"{path}?{query_text}" if query_text else path


def this_address(**changes: object) -> str:
    """Return this page's address with some fields changed."""
    fields: dict[str, object] = {**request.args, **changes}
    return live_address(request.path.lstrip("/") or "./", **fields)
