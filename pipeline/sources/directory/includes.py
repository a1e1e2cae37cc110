"""Makes pSConfig templates whole, by fetching the templates that they include and merging them in."""

from collections.abc import Callable

import orjson

from ....conf import InputError
from ...records.encoding import Json
from .bounds import JSON_MARKS, MAX_BYTES, MOST_VALUES, Allowance, count_marks, parse_json
from .template import SECTIONS, as_sections

_MOST_INCLUDES = 500


class _Includer:
    """Fetches includes. Together they may be no larger than a single document."""

    def __init__(self, fetch: Callable[[str], str]) -> None:
        self._fetch = fetch
        self._includes = Allowance(_MOST_INCLUDES, f"includes over {_MOST_INCLUDES} templates")
        self._characters = Allowance(MAX_BYTES, f"includes over {MAX_BYTES >> 20} MiB")
        self._values = Allowance(MOST_VALUES, f"includes over {MOST_VALUES:,} values")

    def named_by(self, document: object, key: str) -> list[object]:
        """Fetch and parse what a document names under `key`, which is one URL or a list of them."""
        if not isinstance(document, dict):
            return []
        places = document.get(key, [])
        if isinstance(places, str):
            places = [places]
        if not isinstance(places, list) or not all(isinstance(place, str) for place in places):
            raise InputError(f"must have a list of URLs in {key!r}")
        self._includes.use(len(places))
        return [self._parsed(place) for place in places]

    def _parsed(self, place: str) -> object:
        text = self._fetch(place)
        self._characters.use(len(text))
        self._values.use(count_marks(text, JSON_MARKS))
        try:
            return parse_json(text)
        except InputError as error:
            raise InputError(f"includes a template that {error}") from None

    def merged(self, template: object) -> Json:
        """Return a template's sections with those of its includes merged in.

        Includes go one level deep. Of two entries with one name, the template's own or the earlier include's wins.
        """
        parts = [as_sections(part) for part in (template, *self.named_by(template, "includes"))]
        merged: Json = {}
        for section in SECTIONS:
            for part in reversed(parts):
                if section in part:
                    merged.setdefault(section, {}).update(part[section])
        return merged


def with_includes(text: str, fetch: Callable[[str], str]) -> bytes:
    """Return a JSON list of templates that need nothing more. The text is one template, or WLCG's list of them."""
    document = parse_json(text)
    includer = _Includer(fetch)
    templates: list[object] = []
    if isinstance(document, list):
        for entry in document:
            templates += includer.named_by(entry, "include")
    else:
        templates.append(document)
    return orjson.dumps([includer.merged(template) for template in templates])
