"""What other tools write. Each module knows one format, and turns its documents into plain rows."""

from collections.abc import Iterable
from typing import Protocol

from ....records.findings import Json
from ..notes import Context
from . import atlas, esmond, grafana, iperf3, prometheus, pscheduler, psget


class Format(Protocol):
    def recognises(self, document: Json) -> bool:
        """A document is a JSON object, or a row of a table."""

    def rows(self, document: Json, context: Context) -> Iterable[Json]:
        """With the headers and units of docs/files.md."""


OF_TABLES: tuple[Format, ...] = (psget, grafana)
OF_JSON: tuple[Format, ...] = (esmond, pscheduler, iperf3, atlas, prometheus, psget)
