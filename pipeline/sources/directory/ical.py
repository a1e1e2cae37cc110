"""Reads downtimes from iCalendar, also as carriers write their maintenance notices (X-MAINTNOTE)."""

import re
import threading
from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, date, datetime, time, tzinfo
from functools import lru_cache, partial
from itertools import chain
from typing import NamedTuple
from zoneinfo import ZoneInfo

import recurring_ical_events
from icalendar import Calendar, Event, vRecur
from icalendar.parser import Contentlines

from ....conf import InputError
from ....conf.times import DAY, as_datetime, parse_time
from ...measurements.directory import Downtime
from .bounds import Allowance, count_marks, require_few_values
from .downtimes import UNREADABLE, downtime, parse_each
from .recurrence import turns_a_year

_HOST = re.compile(r"[\w-]{1,63}(?:\.[\w-]{1,63})+")
_SEARCHED_FOR_HOSTS = 5000  # characters of an event
_SEVERITY_LINE = re.compile(r"^Severity: *(.*)$", re.M)  # in the descriptions that OSG's topology writes
_STRETCH = 32 * DAY  # the occurrences of an event that recurs are worked out for this long at once
_MARKS = "\r\n,;"
_MOST_VALUES = 200_000  # The parser takes some 20 microseconds for each.
_MOST_RULES = 1000  # Checking one can take 50 ms.
_FIRST_YEAR = 1970  # of an event that recurs; its turns are followed from its start
_MOST_TIME_A_YEAR = 10 * 366 * DAY  # of all its turns together, which may overlap
_MOST_CHANGES_OF_CLOCKS = 2  # by one rule in 366 days
_DEEPEST_COMPONENT = 16
_LINE_OF_STRUCTURE = re.compile(r"\s*(BEGIN|END|RRULE|EXRULE)\s*[:;]", re.I)
_ANY_START = date(2000, 1, 1)


class _ZonedEvent(NamedTuple):
    """An event, with its calendar's zone for the times that name none."""

    event: Event
    zone: tzinfo


def _as_ms(value: date, zone: tzinfo) -> int:
    """Return a time in ms since the epoch. A date stands for its midnight, and `zone` applies if it names none."""
    moment = value if isinstance(value, datetime) else datetime.combine(value, time())
    return parse_time(moment.replace(tzinfo=moment.tzinfo or zone))


def _require_known_zones(event: Event) -> None:
    """Raise ValueError if the event's start or end names a time zone that the parser did not know."""
    for name in ("DTSTART", "DTEND"):
        if name not in event:
            continue
        moment = event[name]
        if "TZID" not in moment.params:
            continue
        if isinstance(moment.dt, datetime) and not moment.dt.tzinfo:
            raise ValueError("its time zone is not known")


def _possible_sites(summary: str, location: str) -> list[str]:
    """Return what may be the names of sites: the start of a summary like `SITE / resource`, or else every word."""
    site, slash, _ = summary.partition(" / ")
    if slash:
        return [site]
    return [location, *re.findall(r"[\w-]+", f"{summary} {location}")]


def _from_event(event: Event, zone: tzinfo) -> Downtime:
    """Return an event as a downtime, which is an outage unless it says otherwise.

    iCalendar has no fields for hosts and sites, so any word that looks like one counts.
    """
    _require_known_zones(event)
    summary = str(event.get("SUMMARY", ""))
    location = str(event.get("LOCATION", ""))
    description = str(event.get("DESCRIPTION", ""))

    if severity_line := _SEVERITY_LINE.search(description):
        severity = severity_line[1]
        _, _, text = description.partition("\nDescription: ")
    else:
        severity = "outage"
        text = ": ".join(part for part in (summary, description) if part)
    return downtime(
        start=_as_ms(event.start, zone),
        end=_as_ms(event.end, zone),
        hosts=_HOST.findall(f"{summary} {location} {description}"[:_SEARCHED_FOR_HOSTS]),
        sites=_possible_sites(summary, location),
        severity=str(event.get("X-MAINTNOTE-IMPACT") or severity),
        text=text or summary,
    )


def _is_cancelled(event: Event) -> bool:
    return any(str(event.get(name)).upper() == "CANCELLED" for name in ("STATUS", "X-MAINTNOTE-STATUS"))


def _require_bounded_recurrence(event: Event, first_turn: Downtime) -> None:
    """Raise ValueError if it could take long to work out the event's occurrences in a month."""
    if "RRULE" not in event:
        return
    if event.start.year < _FIRST_YEAR:
        raise ValueError("it began too long ago")
    if turns_a_year(event["RRULE"], event.start) * (first_turn.end - first_turn.start) > _MOST_TIME_A_YEAR:
        raise ValueError("too many of its turns overlap")


class _Occurrences:
    """Works out when an event recurs, but only for the periods that are asked for. A rule may have no end."""

    def __init__(self, events: list[Event], zone: tzinfo, first_start: int) -> None:
        calendar = Calendar()
        calendar.subcomponents = events
        self._expander = recurring_ical_events.of(calendar)
        self._zone = zone
        self._first_start = first_start
        self._lock = threading.Lock()  # several threads may ask at once
        self._in_stretch = lru_cache(maxsize=4)(self._expand_stretch)

    def around(self, start: int, end: int) -> list[Downtime]:
        """Return at least the occurrences from `start` to `end`, in order."""
        first_stretch = max(start, self._first_start) // _STRETCH
        occurrences: set[Downtime] = set()
        for stretch in range(first_stretch, end // _STRETCH + 1):
            occurrences.update(self._in_stretch(stretch))
        return sorted(occurrences)

    def _expand_stretch(self, stretch: int) -> list[Downtime]:
        """Return the occurrences in the stretch of this number, and a day to either side for the sake of time zones."""
        with self._lock:
            try:
                start = as_datetime(stretch * _STRETCH - DAY)
                end = as_datetime((stretch + 1) * _STRETCH + DAY)
                events = [event for event in self._expander.between(start, end) if not _is_cancelled(event)]
            except UNREADABLE:
                return []
            downtimes, _ = parse_each(events, partial(_from_event, zone=self._zone))
            return downtimes


def _from_series(series: list[_ZonedEvent]) -> Downtime:
    """Return a recurring event and its changed occurrences as one downtime, with the hosts and sites of them all."""
    events = [member.event for member in series]
    zone = series[0].zone
    downtimes = [_from_event(event, zone) for event in events]
    for event, listed in zip(events, downtimes, strict=True):
        _require_bounded_recurrence(event, listed)
    occurrences = _Occurrences(events, zone, first_start=min(listed.start for listed in downtimes))
    hosts = dict.fromkeys(chain.from_iterable(listed.hosts for listed in downtimes))
    sites = dict.fromkeys(chain.from_iterable(listed.sites for listed in downtimes))
    return downtimes[0]._replace(hosts=tuple(hosts), sites=tuple(sites), repeats=occurrences.around)


def _zone_of(calendar: Calendar) -> tzinfo:
    """Return the calendar's zone for times that name none."""
    if "X-WR-TIMEZONE" not in calendar:
        return UTC
    name = str(calendar["X-WR-TIMEZONE"])
    try:
        return ZoneInfo(name.strip())
    except (KeyError, ValueError, OSError):
        raise InputError(f"has the unknown time zone {name[:40]!r}") from None


def _require_yearly(rule_of_zone: vRecur) -> None:
    if turns_a_year(rule_of_zone, _ANY_START) > _MOST_CHANGES_OF_CLOCKS or rule_of_zone["FREQ"] != ["YEARLY"]:
        raise ValueError("a time zone changes too often")


def _require_bounded_rules(text: str) -> None:
    """Raise ValueError if there are too many rules, or a time zone has one that could take long to follow.

    This comes before parsing, since the parser keeps each zone that it meets for all later calendars.
    """
    rules = Allowance(_MOST_RULES, f"it has over {_MOST_RULES} rules of recurrence")
    rules_of_zones: set[str] = set()
    open_components: list[str] = []
    for line in Contentlines.from_ical(text.encode()):
        if not _LINE_OF_STRUCTURE.match(line):
            continue
        name, _, value = line.parts()
        if name.upper() == "BEGIN":
            open_components.append(value.strip().upper())
            if len(open_components) > _DEEPEST_COMPONENT:
                raise ValueError("it is nested too deeply")
        elif name.upper() == "END":
            open_components = open_components[:-1]
        elif "VTIMEZONE" not in open_components:
            rules.use()
        elif value not in rules_of_zones:  # Each notice in a file may repeat its zone.
            rules.use()
            _require_yearly(vRecur.from_ical(value))
            rules_of_zones.add(value)


def _parse_calendars(text: str) -> list[Calendar]:
    """Parse a file of one or more calendars. Refuse it unless the last of them ends."""
    require_few_values(count_marks(text, _MARKS), _MOST_VALUES)
    try:
        _require_bounded_rules(text.strip())
        calendars: list[Calendar] = Calendar.from_ical(text.strip().encode(), multiple=True)
        if not calendars or not text.rstrip().upper().endswith("END:VCALENDAR"):
            raise ValueError("it has no end")
    except UNREADABLE as error:
        raise InputError(f"is not valid iCalendar ({str(error)[:80]}); it may be cut short") from None
    except OSError:  # The parser looks for a zone's file, and may find a folder.
        raise InputError("names a time zone that cannot be looked up") from None
    return calendars


def _uid(event: Event) -> str:
    """Return what the versions and the occurrences of one event have in common."""
    return str(event.get("UID") or id(event))


def _changed_occurrence(event: Event) -> str:
    """Return the time of the occurrence that this event replaces, as text, or "" if it replaces none."""
    try:
        return str(getattr(event.get("RECURRENCE-ID"), "dt", ""))
    except UNREADABLE:
        return "an unreadable time"


def _revision(event: Event) -> int:
    """Return how often an event has been revised."""
    text = str(event.get("SEQUENCE", 0))
    return int(text) if text.isdecimal() else 0


def _events_in_force(calendars: list[Calendar]) -> Iterator[_ZonedEvent]:
    """Yield the latest revision of each event. Of several that are equally late, a cancellation wins."""
    versions_of: dict[tuple[str, str], list[_ZonedEvent]] = defaultdict(list)
    for calendar in calendars:
        for event in calendar.walk("VEVENT"):
            if str(calendar.get("METHOD")).upper() == "CANCEL":
                event["STATUS"] = "CANCELLED"
            versions_of[_uid(event), _changed_occurrence(event)].append(_ZonedEvent(event, _zone_of(calendar)))

    for versions in versions_of.values():
        last_revision = max(_revision(version.event) for version in versions)
        latest = [version for version in versions if _revision(version.event) == last_revision]
        cancellations = [version for version in latest if _is_cancelled(version.event)]
        yield from cancellations or latest


def read_icalendar(text: str) -> tuple[list[Downtime], int]:
    """Return the downtimes of an iCalendar file, and the number of its events that did not parse."""
    single: list[_ZonedEvent] = []
    series: dict[tuple[str, tzinfo], list[_ZonedEvent]] = defaultdict(list)
    for zoned in _events_in_force(_parse_calendars(text)):
        event = zoned.event
        recurs = "RRULE" in event or "RDATE" in event
        if recurs or _changed_occurrence(event):
            series[_uid(event), zoned.zone].append(zoned)  # a cancelled one too, to take its occurrence out
        elif not _is_cancelled(event):
            single.append(zoned)

    downtimes, skipped = parse_each(single, lambda zoned: _from_event(zoned.event, zoned.zone))
    recurring, skipped_series = parse_each(series.values(), _from_series)
    return downtimes + recurring, skipped + skipped_series
