"""Replies of the esmond archive: points of `ts` and `val`, whose kind only their file or wrapper names."""

import re
from typing import Any

from ....measurements.paths import path_text
from ....records.findings import Json
from ..notes import Context
from .common import histogram, not_ours

_OURS = re.compile(
    r"(?:^|[-_.])(?:histogram[-_])?(rtt|owdelay|owd|delay|throughput|(?:packet[-_])?loss(?:[-_]rate)?(?:[-_]bidir)?"
    r"|(?:packet[-_])?trace(?:route)?)(?=$|[-_.])",
    re.I,
)
_OTHERS = re.compile(
    r"(?<![a-z])(histogram[-_]ttl|^ttl|retransmits|subintervals|streams[-_]|packet[-_](?:count|duplicates|reorders)"
    r"|time[-_]error|path[-_]mtu|failures$|^ntp[-_])",
    re.I,
)
_TESTS = {"rtt": "rtt", "bidir": "rtt", "owd": "owd"}


def take_kind_from_name(context: Context) -> None:
    """rtt_a-b.json and trace_a-b.json are one link, a-b."""
    if other := _OTHERS.search(context.name):
        context.kind = other[0].lower()
    elif named := _OURS.search(context.name):
        context.kind = named[1].lower()
        context.name = _OURS.sub("", context.name, count=1).strip("-_.") or context.name


def measured(value: Any, kind: str, context: Context) -> list[Json]:
    if _OTHERS.search(kind):
        return not_ours(kind, context)
    test = {"test": next((test for word, test in _TESTS.items() if word in kind), None)}
    if isinstance(value, list):
        return [{"route": path_text(value) or None}]
    if isinstance(value, dict):
        return [test | ({"delay": value.get("median", value["mean"])} if "mean" in value else histogram(value))]
    named = next((each for each in ("throughput", "loss", "rtt") if each in kind), None)
    metric = context.options.metric or named
    if metric is None:
        raise context.error("this esmond reply does not say what it measures; use --metric")
    return [test | {metric: value}]


def recognises(document: Json) -> bool:
    return ("ts" in document and "val" in document) or "event-types" in document


def rows(document: Json, context: Context) -> list[Json]:
    if "event-types" in document:
        context.notes.set_aside["entries of esmond's metadata, which hold no measurement"] += 1
        return []
    return [{"timestamp": document["ts"]} | each for each in measured(document["val"], context.kind, context)]
