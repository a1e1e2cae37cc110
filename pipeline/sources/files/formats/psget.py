"""Reads the CSV and JSON that `esmond-ps-get` writes."""

import re

from ....records.encoding import Json
from ..columns import plain
from ..notes import Context
from . import esmond

_HEADERS = {"source", "destination", "event_type", "summary_type", "timestamp"}
# A histogram is written as Python prints a dictionary. This is one of its entries: a delay in ms, and a count.
_BIN = re.compile(r"""['"](-?[\d.e+-]{1,30})['"]\s{0,9}:\s{0,9}(\d{1,30})""")


def recognises(document: Json) -> bool:
    """Tell whether the document has the columns that `esmond-ps-get` always writes."""
    return _HEADERS.issubset(map(plain, document))


def _value(document: Json) -> object:
    """Return a row's value in the form that esmond itself gives it: a summary, a histogram or a number."""
    if "median" in document:
        return {"median": document["median"], "mean": document.get("mean")}
    value = document.get("value")
    if isinstance(value, str) and value.lstrip().startswith("{"):
        return dict(_BIN.findall(value))
    return value


def rows(document: Json, context: Context) -> list[Json]:
    """Return the plain row for one of the tool's rows, unless it has to be set aside."""
    document = {plain(header): cell for header, cell in document.items()}
    event_type = str(document["event_type"]).strip().lower()
    if not (document["destination"] and event_type):
        context.notes.set_aside["rows with no destination or event type"] += 1
        return []
    is_one_hop = "ttl" in document
    is_failure = "msg" in document or event_type == "no data"
    if is_one_hop or is_failure:
        context.notes.set_aside[f"rows of {event_type}, which cannot be read in this form"] += 1
        return []
    cells = esmond.measured(_value(document), event_type, context)
    if cells is None:
        return []
    return [{"timestamp": document["timestamp"], "src": document["source"], "dest": document["destination"]} | cells]
