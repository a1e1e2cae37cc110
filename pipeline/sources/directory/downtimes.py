"""Holds what the readers of calendars share."""

from collections.abc import Callable, Iterable
from typing import TypeVar

from ....conf.times import iso
from ...measurements.directory import Downtime
from ...records.series import folded
from ...records.wording import printable

_Entry = TypeVar("_Entry")

UNREADABLE = (ValueError, OverflowError, TypeError, KeyError, AttributeError)  # what a malformed entry may raise
_LONGEST_DESCRIPTION = 300  # characters
_SEARCHED_FOR_WORDS = 10_000  # characters of a description
_OUTAGES = ("outage", "severe", "intermittent outage")  # OSG's "severe" is most services down


def downtime(start: int, end: int, hosts: Iterable[str], sites: Iterable[str], severity: str, text: str) -> Downtime:
    """Make a downtime from what a calendar says. Raise one of UNREADABLE if its times are impossible."""
    for time in (start, end):
        iso(time)  # raises for a time that no date can hold
    if end <= start:
        raise ValueError("it ends before it starts")
    named_hosts = tuple(folded(host) for host in hosts if host)
    named_sites = tuple(site for site in sites if site)
    one_line = " ".join(printable(text[:_SEARCHED_FOR_WORDS]).split())
    return Downtime(
        start=start,
        end=end,
        hosts=named_hosts,
        sites=named_sites,
        is_outage=severity.strip().lower().startswith(_OUTAGES),
        description=one_line[:_LONGEST_DESCRIPTION],
    )


def parse_each(entries: Iterable[_Entry], parse: Callable[[_Entry], Downtime]) -> tuple[list[Downtime], int]:
    """Return the downtimes of the entries that parse, and the number of those that do not."""
    downtimes = []
    skipped = 0
    for entry in entries:
        try:
            downtimes.append(parse(entry))
        except UNREADABLE:
            skipped += 1
    return downtimes, skipped
