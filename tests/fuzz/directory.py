"""Calendars and registries, from their bytes to the questions that a tick asks of them."""

import json

import orjson
from hypothesis import strategies as st

from meshsift.conf import InputError
from meshsift.pipeline.measurements.directory import Directory
from meshsift.pipeline.measurements.mesh import Link, Span
from meshsift.pipeline.sources.directory.calendars import read_calendar
from meshsift.pipeline.sources.directory.dropped import dropped_downtimes, dump_dropped
from meshsift.pipeline.sources.directory.fetching import text_of
from meshsift.pipeline.sources.directory.registry import read_registry
from tests.fuzz.damage import damaged_json, damaged_text
from tests.fuzz.harness import Target
from tests.support import data

_SETTINGS = data.settings("mutes=[{site: S}]")
_LINKS = [Link("ps.a.example", "ps.b.example", 4, "S-LHCONE", "T")]
_WEEK = Span(data.hour(0), data.hour(0), data.hour(24 * 7))

_GOCDB = (
    "<results><DOWNTIME><HOSTNAME>ps.a.example</HOSTNAME><HOSTED_BY>S</HOSTED_BY><SEVERITY>OUTAGE</SEVERITY>"
    "<DESCRIPTION>power</DESCRIPTION><START_DATE>{}</START_DATE><END_DATE>{}</END_DATE></DOWNTIME></results>"
)
_OSG = (
    '<?xml version="1.0" encoding="{}"?><Downtimes><Downtime><ResourceGroup><GroupName>S</GroupName></ResourceGroup>'
    "<ResourceFQDN>ps.a.example</ResourceFQDN><StartTime>{}</StartTime><EndTime>{}</EndTime>"
    "<Severity>Outage</Severity><Description>power</Description></Downtime></Downtimes>"
)
_SECONDS = st.sampled_from([data.hour(1) // 1000, data.hour(9) // 1000, 0, -(10**11), 253402300799, 10**30])
_OSG_TIMES = st.sampled_from(
    ["Mar 03, 2026 00:30 AM UTC", "Mar 04, 2026 15:00 PM", "Jan 01, 0001 00:00 +1400", "Dec 31, 9999 23:59 -1200"]
)
_XML = st.one_of(
    st.builds(_GOCDB.format, _SECONDS, _SECONDS),
    st.builds(_OSG.format, st.sampled_from(["UTF-8", "UTF-16", "x"]), _OSG_TIMES, _OSG_TIMES),
)

_MOMENTS = st.sampled_from(
    [
        *(":20260303T003000Z", ":20260304T150000", ":20200229T060000Z", ";VALUE=DATE:20260303", ";VALUE=TIME:120000"),
        *(";TZID=Europe/Zurich:20260303T013000", ";TZID=Own:20260303T013000", ";TZID=../x:20260303T013000", ":P1D"),
        *(":00010101T000000Z", ":99991231T235959Z", ";VALUE=PERIOD:20260303T003000Z/PT1H", ";TZID=Europe:20260303"),
    ]
)
_RULE_PARTS = [
    *("INTERVAL=0", "INTERVAL=-1", "INTERVAL=7", "INTERVAL=999999999", "COUNT=0", "COUNT=-1", "COUNT=999999999"),
    *("UNTIL=20260305T000000Z", "UNTIL=00010101", "BYMONTH=2", "BYMONTH=13", "BYMONTHDAY=30", "BYMONTHDAY=0"),
    *("BYDAY=MO", "BYDAY=-1SU", "BYDAY=53MO", "BYSETPOS=9", "BYHOUR=25", "BYHOUR=1,2", "BYWEEKNO=53", "BYYEARDAY=366"),
    *("BYEASTER=999", "WKST=SU", "X=1"),
]
_RULES = st.builds(
    lambda frequency, parts: ";".join([f"FREQ={frequency}", *parts]),
    st.sampled_from(["DAILY", "WEEKLY", "MONTHLY", "YEARLY", "YEARLY", "SECONDLY"]),
    st.lists(st.sampled_from(_RULE_PARTS), max_size=3),
)
_PLAIN_LINES = [
    *("DURATION:PT2H", "DURATION:-PT1H", "DURATION:P9999D", "DURATION:P999999999W", "SEQUENCE:2", "SEQUENCE:²"),
    *("STATUS:CANCELLED", "UID:other", "X-MAINTNOTE-IMPACT:OUTAGE", "DESCRIPTION:Severity: Severe", "LOCATION:S"),
]
_LINES = st.one_of(
    st.sampled_from(_PLAIN_LINES),
    st.builds("{}:{}".format, st.sampled_from(["RRULE", "RRULE", "EXRULE"]), _RULES),
    st.builds(
        "{}{}".format,
        st.sampled_from(["DTEND", "RDATE", "EXDATE", "RECURRENCE-ID", "RECURRENCE-ID;RANGE=THISANDFUTURE"]),
        _MOMENTS,
    ),
)
_EVENTS = st.builds(
    lambda start, length, lines: "\r\n".join(
        ["BEGIN:VEVENT", "UID:1", "SUMMARY:S ps.a.example", f"DTSTART{start}", *length, *lines, "END:VEVENT\r\n"]
    ),
    st.one_of(st.just(":20260302T060000Z"), _MOMENTS),
    st.sampled_from([["DURATION:PT2H"], ["DURATION:PT2H"], []]),
    st.lists(_LINES, max_size=3),
)
_ZONE = (
    "BEGIN:VTIMEZONE\r\nTZID:Own\r\nBEGIN:STANDARD\r\nDTSTART:16010101T030000\r\nRRULE:{}\r\nTZOFFSETFROM:+0200\r\n"
    "TZOFFSETTO:+0100\r\nEND:STANDARD\r\nEND:VTIMEZONE\r\n"
)
_HEADS = st.one_of(
    st.just(""),
    st.sampled_from(["METHOD:CANCEL\r\n", "X-WR-TIMEZONE:Europe/Zurich\r\n", "X-WR-TIMEZONE:Europe\r\n"]),
    _RULES.map(_ZONE.format),
)
_ICALENDAR = st.builds(
    "BEGIN:VCALENDAR\r\n{}{}END:VCALENDAR".format, _HEADS, st.lists(_EVENTS, min_size=1, max_size=3).map("".join)
)

_CRIC = {"S": {"netroutes": {"S-LHCONE": {"asn": 64496, "networks": {"ipv4": ["192.0.2.0/24"], "ipv6": ["::/0"]}}}}}
_TABLE = 'rcsite,netroute,asn,subnets\nS,S-LHCONE,AS64496,"192.0.2.0/24 2001:db8::/32"\nT,,1.0,198.51.100.1\n'
_WORDS = ["<", ">", "&", "&#0;", "<a>", "\r\n", "\r\n ", ":", ";", ",", '"', "\\", "\0", "9" * 5000, "-", "%", "/", "="]

_CALENDARS = damaged_text(st.one_of(_ICALENDAR, _XML), _WORDS)
_REGISTRIES = st.one_of(
    damaged_json(st.just(_CRIC), [*_WORDS, [], {}]).map(json.dumps),
    damaged_text(st.sampled_from([_TABLE, json.dumps(_CRIC)]), _WORDS),
)


def _use(directory):
    """Asks what a tick asks. An accepted document must not stop that."""
    directory.applied_to(_SETTINGS, _LINKS, _WEEK)
    directory.downtimes_at(["S-LHCONE", "ps.a.example"], _WEEK.start, _WEEK.end)
    directory.owner("192.0.2.1")
    directory.owner("2001:db8::1")
    list(directory.unknown_names(_SETTINGS, _LINKS))
    orjson.dumps(directory.rc_sites)
    dump_dropped(dropped_downtimes(directory.downtimes, [], _WEEK.end))


def attempt(case):
    kind, text = case
    text = text_of(text.encode(errors="replace"))
    if kind == "calendar":
        directory = Directory(downtimes=read_calendar(text)[0])
    else:
        directory = Directory(networks=read_registry(text)[0])
    try:
        _use(directory)
    except InputError as error:
        raise AssertionError("the document was accepted, and refused later") from error


TARGET = Target(
    inputs=st.one_of(
        st.tuples(st.just("calendar"), _ICALENDAR),
        st.tuples(st.just("calendar"), _CALENDARS),
        st.tuples(st.just("registry"), _REGISTRIES),
    ),
    attempt=attempt,
)
