"""Reads replies of the esmond archive.

They are points of `ts` and `val`. Only the name of their file, or a wrapper around them, gives their event type,
which says what they measure.
"""

import re
from typing import Any

from ....measurements.paths import path_text
from ....records.encoding import Json
from ....records.series import RTT
from ..kinds import OWD
from ..notes import Context
from .common import histogram, note_other_metric

_WATCHED_TYPES = re.compile(
    r"(?:^|[-_.])(?:histogram[-_])?(rtt|owdelay|owd|delay|throughput|(?:packet[-_])?loss(?:[-_]rate)?(?:[-_]bidir)?"
    r"|(?:packet[-_])?trace(?:route)?)(?=$|[-_.])",
    re.I,
)
_OTHER_TYPES = re.compile(
    r"(?<![a-z])(histogram[-_]ttl|^ttl|retransmits|subintervals|streams[-_]|packet[-_](?:count|duplicates|reorders)"
    r"|time[-_]error|path[-_]mtu|failures$|^ntp[-_])",
    re.I,
)


def take_event_type_from_name(context: Context) -> None:
    """Move the event type from a file's name into the context: rtt_a-b.json and trace_a-b.json are one link, a-b."""
    if other := _OTHER_TYPES.search(context.name):
        context.event_type = other[0].lower()
    elif watched := _WATCHED_TYPES.search(context.name):
        context.event_type = watched[1].lower()
        rest = _WATCHED_TYPES.sub("", context.name, count=1).strip("-_.")
        context.name = rest or context.name


def _kind_of_test(event_type: str) -> str | None:
    """Return the kind of test that the event type comes from, if it says so."""
    if "rtt" in event_type or "bidir" in event_type:
        return RTT
    if "owd" in event_type:
        return OWD
    return None


def _header_of_number(event_type: str, context: Context) -> str:
    """Return what a plain number measures, as `--metric` or else the event type says."""
    if context.options.metric:
        return context.options.metric
    for header in ("throughput", "loss", "rtt"):
        if header in event_type:
            return header
    raise context.error("this esmond reply does not say what it measures; use --metric")


def measured(value: Any, event_type: str, context: Context) -> Json | None:
    """Return the cells for the value of one point, or None if it is set aside.

    The value is a list of hops, a summary of delays, a histogram of them, or a plain number.
    """
    if _OTHER_TYPES.search(event_type):
        note_other_metric(event_type, context)
        return None
    if isinstance(value, list):
        return {"route": path_text(value) or None}
    test = _kind_of_test(event_type)
    if not isinstance(value, dict):
        return {"test": test, _header_of_number(event_type, context): value}
    if "mean" in value:
        return {"test": test, "delay": value.get("median", value["mean"])}
    return {"test": test} | histogram(value)


def recognises(document: Json) -> bool:
    """Tell whether the document is one of esmond's points, or an entry of its metadata."""
    return ("ts" in document and "val" in document) or "event-types" in document


def rows(document: Json, context: Context) -> list[Json]:
    """Return the row of one point. Metadata is set aside."""
    if "event-types" in document:
        context.notes.set_aside["entries of esmond's metadata, which hold no measurement"] += 1
        return []
    cells = measured(document["val"], context.event_type, context)
    if cells is None:
        return []
    return [{"timestamp": document["ts"]} | cells]
