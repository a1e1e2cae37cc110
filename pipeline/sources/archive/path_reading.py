"""Turns the traceroutes in an archive's documents into the texts of their paths."""

import hashlib
from collections.abc import Mapping

import orjson

from ...measurements.paths import path_text, unreached
from ...records.encoding import Json
from .profiles import FieldRole


def _member(source: object, name: str) -> object:
    """Return the value of a dotted name, which may be stored as it is or as nested objects; None if there is none."""
    if not isinstance(source, dict):
        return None
    if name in source:
        return source[name]
    for key, inner in source.items():
        if not name.startswith(key + "."):
            continue
        if value := _member(inner, name.removeprefix(key + ".")):
            return value
    return None


class PathReader:
    """Reads the traceroutes of one fetch. Most repeat, so each distinct one is worked out once.

    A page of a large mesh seldom repeats a path, so all pages share one reader. Several threads may use it at once.
    """

    def __init__(self, fields: Mapping[FieldRole, str]) -> None:
        """`fields` has the name in a document's `_source` of each part of a traceroute."""
        self.fields = fields
        self._text_by_digest: dict[bytes, str] = {}  # A whole document would be too large a key.

    def text_of(self, source: Json) -> str:
        """Return the traceroute in a document's `_source` as text."""
        digest = hashlib.sha256(orjson.dumps(source)).digest()
        text = self._text_by_digest.get(digest)
        if text is None:
            text = self._parse(source)
            self._text_by_digest[digest] = text
        return text

    def _parse(self, source: Json) -> str:
        """Work out the text. pScheduler's own list of hops is preferred to the flat lists."""

        def part(role: FieldRole) -> object:
            return _member(source, self.fields.get(role, ""))

        paths = part(FieldRole.PATHS)
        first_path = paths[0] if isinstance(paths, list) and paths else None
        if isinstance(first_path, list):
            text = path_text(first_path)
        else:
            text = path_text(part(FieldRole.ROUTE), ttls=part(FieldRole.TTLS), asns=part(FieldRole.ASNS))
        if part(FieldRole.REACHED) in (False, "false"):
            return unreached(text)
        return text
