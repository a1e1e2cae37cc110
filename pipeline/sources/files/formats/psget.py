"""The CSV and JSON of `esmond-ps-get`. A histogram is written as Python prints it, and its keys are in ms."""

import re

from ....records.findings import Json
from ..columns import plain
from ..notes import Context
from . import esmond

_BIN = re.compile(r"""['"](-?[\d.e+-]{1,30})['"]\s{0,9}:\s{0,9}(\d{1,30})""")


def recognises(document: Json) -> bool:
    return {"source", "destination", "event_type", "summary_type", "timestamp"} <= set(map(plain, document))


def rows(document: Json, context: Context) -> list[Json]:
    document = {plain(header): cell for header, cell in document.items()}
    kind, value = str(document["event_type"]).strip().lower(), document.get("value")
    if not (document["destination"] and kind):
        context.notes.set_aside["rows with no destination or event type"] += 1
        return []
    if "ttl" in document or "msg" in document or kind == "no data":  # a row for each hop, or for each failure
        context.notes.set_aside[f"rows of {kind}, which cannot be read in this form"] += 1
        return []
    if "median" in document:
        value = {"median": document["median"], "mean": document.get("mean")}
    elif isinstance(value, str) and value.lstrip().startswith("{"):
        value = dict(_BIN.findall(value))
    row = {"timestamp": document["timestamp"], "src": document["source"], "dest": document["destination"]}
    return [row | each for each in esmond.measured(value, kind, context)]
