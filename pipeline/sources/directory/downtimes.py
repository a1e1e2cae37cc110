"""What the readers of calendars share."""

from collections.abc import Callable, Iterable
from typing import Any

from ....conf.times import iso
from ...measurements.directory import Downtime
from ...records.series import folded
from ...records.wording import printable

UNREADABLE = (ValueError, OverflowError, TypeError, KeyError, AttributeError)
_LONGEST_DESCRIPTION = 300
_OUTAGES = ("outage", "severe", "intermittent outage")  # OSG's "severe" is most services down


def downtime(start: int, end: int, hosts: Iterable[str], sites: Iterable[str], severity: str, text: str) -> Downtime:
    if not iso(start) or not iso(end) or end <= start:
        raise ValueError("it ends before it starts")
    hosts, sites = tuple(folded(x) for x in hosts if x), tuple(filter(None, sites))
    description = " ".join(printable(text).split())[:_LONGEST_DESCRIPTION]
    return Downtime(start, end, hosts, sites, severity.strip().lower().startswith(_OUTAGES), description)


def parsed(entries: Iterable[Any], parse: Callable[[Any], Downtime]) -> tuple[list[Downtime], int]:
    """Also how many did not parse."""
    found, skipped = [], 0
    for entry in entries:
        try:
            found.append(parse(entry))
        except UNREADABLE:
            skipped += 1
    return found, skipped
