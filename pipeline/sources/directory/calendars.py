"""Downtimes from GOCDB's XML, OSG topology's XML, or iCalendar. The content decides which."""

import re
from collections.abc import Callable, Iterable
from datetime import datetime
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from ....conf import InputError
from ....conf.times import DAY, SECOND, as_datetime, iso, now, parse_time
from ...measurements.directory import Downtime
from ...records.series import folded
from ...records.wording import printable

_LONGEST_DESCRIPTION = 300
_REPEATS_WITHIN = 2 * 366 * DAY  # of today, for events that recur
_HOST = re.compile(r"[\w-]{1,63}(?:\.[\w-]{1,63})+")
_SEVERITY = re.compile(r"^Severity: *(.*)$", re.M)
_REPEATING = ("RRULE", "RDATE", "RECURRENCE-ID")


def _downtime(start: int, end: int, hosts: Iterable[str], sites: Iterable[str], severity: str, text: str) -> Downtime:
    if not iso(start) or not iso(end) or end <= start:
        raise ValueError("it ends before it starts")
    hosts, sites = tuple(folded(x) for x in hosts if x), tuple(filter(None, sites))
    description = " ".join(printable(text).split())[:_LONGEST_DESCRIPTION]
    return Downtime(start, end, hosts, sites, severity.strip().lower() == "outage", description)


def _text(entry: Element, path: str) -> str:
    return (entry.findtext(path) or "").strip()


def _of_gocdb(entry: Element) -> Downtime:
    start, end = (int(_text(entry, name)) * SECOND for name in ("START_DATE", "END_DATE"))
    host, site = _text(entry, "HOSTNAME"), _text(entry, "HOSTED_BY") or _text(entry, "SITENAME")
    return _downtime(start, end, [host], [site], _text(entry, "SEVERITY"), _text(entry, "DESCRIPTION"))


def _osg_time(text: str) -> int:
    """Such as `Mar 07, 2017 15:00 PM UTC`: the hours run to 23, whatever follows them."""
    plain = re.sub(r" [AP]M\b", "", text).replace("UTC", "+0000")
    return parse_time(
        datetime.strptime(plain if re.search(r"[-+]\d{4}$", plain) else f"{plain} +0000", "%b %d, %Y %H:%M %z")
    )


def _of_osg(entry: Element) -> Downtime:
    start, end = (_osg_time(_text(entry, name)) for name in ("StartTime", "EndTime"))
    host, site = _text(entry, "ResourceFQDN"), _text(entry, "ResourceGroup/GroupName")
    return _downtime(start, end, [host], [site], _text(entry, "Severity"), _text(entry, "Description"))


def _of_event(event: Any) -> Downtime:
    """It has no fields for hosts and sites, so any word may be one. It is an outage unless it says otherwise."""
    summary, location, description = (str(event.get(name, "")) for name in ("SUMMARY", "LOCATION", "DESCRIPTION"))
    severity, title = _SEVERITY.search(description), f"{summary} {location}"
    sites = [summary.partition(" / ")[0]] if " / " in summary else [location, *re.findall(r"[\w-]+", title)]
    said = description.partition("\nDescription: ")[2] if severity else ": ".join(filter(None, [summary, description]))
    hosts = _HOST.findall(f"{title} {description}"[:5000])
    return _downtime(
        parse_time(event.start),
        parse_time(event.end),
        hosts,
        sites,
        severity[1] if severity else "outage",
        said or summary,
    )


def _parsed(entries: Iterable[Any], parse: Callable[[Any], Downtime]) -> tuple[list[Downtime], int]:
    found, skipped = [], 0
    for entry in entries:
        try:
            found.append(parse(entry))
        except (ValueError, OverflowError, TypeError, KeyError, AttributeError):
            skipped += 1
    return found, skipped


def _of_xml(text: str) -> tuple[list[Downtime], int]:
    try:
        root = ElementTree.fromstring(text.strip())
    except DefusedXmlException:
        raise InputError("declares XML entities, which are not read") from None
    except (ParseError, ValueError) as error:
        raise InputError(f"is not well-formed XML ({error}); it may be cut short") from None
    if root.tag == "Downtimes":
        return _parsed((each for each in root.iter("Downtime") if len(each)), _of_osg)
    if root.tag == "results" or root.find("DOWNTIME") is not None:
        return _parsed(root.iter("DOWNTIME"), _of_gocdb)
    raise InputError(f"is XML of another kind, whose top element is {root.tag[:40]!r}")


def _is_tame(event: Any) -> bool:
    """A rule can ask for an event each second. One a day is the most that is written out."""
    rule = event.get("RRULE", {})
    if not isinstance(rule, dict) or (
        rule and rule.get("FREQ", [""])[0] not in ("DAILY", "WEEKLY", "MONTHLY", "YEARLY")
    ):
        return False
    return all(len(rule.get(part, ())) <= 1 for part in ("BYHOUR", "BYMINUTE", "BYSECOND"))


def _of_icalendar(text: str) -> tuple[list[Downtime], int]:
    import icalendar
    import recurring_ical_events

    try:
        calendar = icalendar.Calendar.from_ical(text.strip().encode())
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"is not valid iCalendar ({str(error)[:80]}); it may be cut short") from None
    series: dict[str, list[Any]] = {}
    events, skipped = list[Any](), 0
    for event in calendar.walk("VEVENT"):
        repeats = any(name in event for name in _REPEATING)
        (series.setdefault(str(event.get("UID")), []) if repeats else events).append(event)
    for own in series.values():
        alone, period = icalendar.Calendar(), (as_datetime(now() + side * _REPEATS_WITHIN) for side in (-1, 1))
        alone.subcomponents = own
        try:
            events += recurring_ical_events.of(alone).between(*period) if all(map(_is_tame, own)) else [None]
        except (ValueError, OverflowError, TypeError, KeyError, AttributeError):
            skipped += 1
    found, unread = _parsed((x for x in events if x is None or x.get("STATUS") != "CANCELLED"), _of_event)
    return found, skipped + unread


def read_calendar(text: str) -> tuple[list[Downtime], int]:
    """Also how many entries did not parse."""
    start = text.lstrip()[:20].upper()
    if start.startswith("BEGIN:VCALENDAR"):
        return _of_icalendar(text)
    if start.startswith("<"):
        return _of_xml(text)
    raise InputError("is neither XML of GOCDB or of OSG's topology, nor iCalendar")
