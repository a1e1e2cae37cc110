"""Makes pSConfig templates whole, by fetching the templates that they include and merging them in."""

from collections.abc import Callable
from typing import Any

import orjson

from ....conf import InputError
from ...records.encoding import Json

_SECTIONS = ("addresses", "address-classes", "groups", "hosts", "schedules", "tasks", "tests")
_MOST_INCLUDES = 200


def parse_json(text: str) -> Any:
    """Parse the JSON of a template, with an error for the user if it is not valid."""
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError as error:
        raise InputError(f"is not valid JSON ({error.msg}); it may be cut short") from None


def _included(document: object, key: str, fetch: Callable[[str], str]) -> list[object]:
    """Fetch and parse what a document names under `key`, which is one URL or a list of them."""
    if not isinstance(document, dict):
        return []
    places = document.get(key, [])
    if isinstance(places, str):
        places = [places]
    if not isinstance(places, list) or len(places) > _MOST_INCLUDES:
        raise InputError(f"must have a list of at most {_MOST_INCLUDES} URLs in {key!r}")
    return [parse_json(fetch(str(place))) for place in places]


def _as_template(document: object) -> Json:
    """Return the document if it is an object whose sections are objects too, and refuse it otherwise."""
    if isinstance(document, dict) and all(isinstance(document.get(section, {}), dict) for section in _SECTIONS):
        return document
    raise InputError("is JSON, but not a pSConfig template")


def _merged(template: object, fetch: Callable[[str], str]) -> Json:
    """Return a template's sections with those of its includes merged in.

    Includes go one level deep. Of two entries with one name, the template's own or the earlier include's wins.
    """
    parts = [_as_template(part) for part in (template, *_included(template, "includes", fetch))]
    merged: Json = {}
    for section in _SECTIONS:
        for part in reversed(parts):
            if section in part:
                merged.setdefault(section, {}).update(part[section])
    return merged


def with_includes(text: str, fetch: Callable[[str], str]) -> bytes:
    """Return a JSON list of templates that need nothing more. The text is one template, or WLCG's list of them."""
    document = parse_json(text)
    templates: list[object] = []
    if isinstance(document, list):
        for entry in document:
            templates += _included(entry, "include", fetch)
    else:
        templates.append(document)
    return orjson.dumps([_merged(template, fetch) for template in templates])
