"""Downtimes from iCalendar, also as carriers write their maintenance notices (X-MAINTNOTE)."""

import re
import threading
from collections import defaultdict
from contextlib import suppress
from datetime import UTC, date, datetime, time, tzinfo
from functools import lru_cache, partial
from typing import Any
from zoneinfo import ZoneInfo

import icalendar
import recurring_ical_events

from ....conf import InputError
from ....conf.times import DAY, as_datetime, parse_time
from ...measurements.directory import Downtime
from .downtimes import UNREADABLE, downtime, parsed

_HOST = re.compile(r"[\w-]{1,63}(?:\.[\w-]{1,63})+")
_SEVERITY = re.compile(r"^Severity: *(.*)$", re.M)
_AT_ONCE = 32 * DAY  # of an event that recurs


def _time(value: date, zone: tzinfo) -> int:
    moment = value if isinstance(value, datetime) else datetime.combine(value, time())
    return parse_time(moment.replace(tzinfo=moment.tzinfo or zone))


def _of_event(event: Any, zone: tzinfo) -> Downtime:
    """It has no fields for hosts and sites, so any word may be one. It is an outage unless it says otherwise."""
    for given in (event[name] for name in ("DTSTART", "DTEND") if name in event):
        if "TZID" in given.params and isinstance(given.dt, datetime) and not given.dt.tzinfo:
            raise ValueError("its time zone is not known")
    summary, location, description = (str(event.get(name, "")) for name in ("SUMMARY", "LOCATION", "DESCRIPTION"))
    line, title = _SEVERITY.search(description), f"{summary} {location}"
    sites = [summary.partition(" / ")[0]] if " / " in summary else [location, *re.findall(r"[\w-]+", title)]
    said = description.partition("\nDescription: ")[2] if line else ": ".join(filter(None, [summary, description]))
    severity = str(event.get("X-MAINTNOTE-IMPACT") or (line[1] if line else "outage"))
    hosts = _HOST.findall(f"{title} {description}"[:5000])
    return downtime(_time(event.start, zone), _time(event.end, zone), hosts, sites, severity, said or summary)


def _is_cancelled(event: Any) -> bool:
    return any(str(event.get(name)).upper() == "CANCELLED" for name in ("STATUS", "X-MAINTNOTE-STATUS"))


def _is_tame(event: Any) -> bool:
    """A rule can ask for an event each second. One a day is the most that is written out."""
    rule = event.get("RRULE", {})
    if not isinstance(rule, dict) or (
        rule and rule.get("FREQ", [""])[0] not in ("DAILY", "WEEKLY", "MONTHLY", "YEARLY")
    ):
        return False
    return all(len(rule.get(part, ())) <= 1 for part in ("BYHOUR", "BYMINUTE", "BYSECOND"))


def _of_series(events: list[Any], zone: tzinfo) -> Downtime:
    """It is written out only for the periods that are asked for."""
    own, calendar, lock = [_of_event(each, zone) for each in events], icalendar.Calendar(), threading.Lock()
    if not all(map(_is_tame, events)):
        raise ValueError("it recurs too often")
    calendar.subcomponents = events
    turns = recurring_ical_events.of(calendar)

    @lru_cache(maxsize=4)
    def in_stretch(number: int) -> list[Downtime]:
        with lock, suppress(*UNREADABLE):
            found = turns.between(as_datetime(number * _AT_ONCE - DAY), as_datetime((number + 1) * _AT_ONCE + DAY))
            return parsed((each for each in found if not _is_cancelled(each)), partial(_of_event, zone=zone))[0]
        return []

    def repeats(start: int, end: int) -> list[Downtime]:
        numbers = range(max(start, min(each.start for each in own)) // _AT_ONCE, end // _AT_ONCE + 1)
        return sorted({each for number in numbers for each in in_stretch(number)})

    hosts, sites = (tuple({name: 0 for each in own for name in getattr(each, key)}) for key in ("hosts", "sites"))
    return own[0]._replace(hosts=hosts, sites=sites, repeats=repeats)


def _zone_of(calendar: Any) -> tzinfo:
    """For times that name none."""
    try:
        return ZoneInfo(str(calendar["X-WR-TIMEZONE"]).strip()) if "X-WR-TIMEZONE" in calendar else UTC
    except (KeyError, ValueError, OSError):
        raise InputError(f"has the unknown time zone {str(calendar['X-WR-TIMEZONE'])[:40]!r}") from None


def _sequence(event: Any) -> int:
    text = str(event.get("SEQUENCE", 0))
    return int(text) if text.isdecimal() else 0


def read_icalendar(text: str) -> tuple[list[Downtime], int]:
    try:
        calendars = icalendar.Calendar.from_ical(text.strip().encode(), multiple=True)
        if not calendars or not text.rstrip().upper().endswith("END:VCALENDAR"):
            raise ValueError("it has no end")
    except UNREADABLE as error:
        raise InputError(f"is not valid iCalendar ({str(error)[:80]}); it may be cut short") from None
    versions: dict[tuple[str, str], list[tuple[Any, tzinfo]]] = defaultdict(list)
    for calendar in calendars:
        for event in calendar.walk("VEVENT"):
            if str(calendar.get("METHOD")).upper() == "CANCEL":
                event["STATUS"] = "CANCELLED"
            turn = str(getattr(event.get("RECURRENCE-ID"), "dt", ""))
            versions[str(event.get("UID") or id(event)), turn].append((event, _zone_of(calendar)))
    series, single = defaultdict(list), []
    for (uid, turn), some in versions.items():
        latest = [each for each in some if _sequence(each[0]) == max(_sequence(event) for event, _ in some)]
        for event, zone in [each for each in latest if _is_cancelled(each[0])] or latest:
            if turn or "RRULE" in event or "RDATE" in event:
                series[uid, zone].append(event)
            elif not _is_cancelled(event):
                single.append((event, zone))
    found, skipped = parsed(single, lambda each: _of_event(*each))
    recurring, unread = parsed(series.items(), lambda each: _of_series(each[1], each[0][1]))
    return found + recurring, skipped + unread
