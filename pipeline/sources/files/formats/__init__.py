"""Reads what other tools write. Each module knows one format, and turns its documents into plain rows."""

from collections.abc import Iterable
from typing import Protocol

from ....records.encoding import Json
from ..notes import Context
from . import atlas, esmond, grafana, iperf3, prometheus, pscheduler, psget


class ToolFormat(Protocol):
    """The two functions that a format's module has. A document is a JSON object, or a row of a table."""

    def recognises(self, document: Json) -> bool:
        """Tell whether the document is in this format."""

    def rows(self, document: Json, context: Context) -> Iterable[Json]:
        """Return the document's measurements as rows, with the headers and units of docs/reference/files.md."""


OF_TABLES: tuple[ToolFormat, ...] = (psget, grafana)
OF_JSON: tuple[ToolFormat, ...] = (esmond, pscheduler, iperf3, atlas, prometheus, psget)


def recognised(document: Json, candidates: Iterable[ToolFormat]) -> ToolFormat | None:
    """Return the first of these formats that recognises the document, if any does."""
    for candidate in candidates:
        if candidate.recognises(document):
            return candidate
    return None
