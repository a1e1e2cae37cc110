"""Downtimes from GOCDB's XML, OSG topology's XML, or iCalendar. The content decides which."""

import re
from datetime import datetime
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from ....conf import InputError
from ....conf.times import SECOND, parse_time
from ...measurements.directory import Downtime
from .downtimes import downtime, parsed


def _text(entry: Element, path: str) -> str:
    return (entry.findtext(path) or "").strip()


def _of_gocdb(entry: Element) -> Downtime:
    start, end = (int(_text(entry, name)) * SECOND for name in ("START_DATE", "END_DATE"))
    hosts, sites = (  # of the entry itself, or of the services that are nested in it
        [*dict.fromkeys((each.text or "").strip() for name in names for each in entry.iter(name))]
        for names in (["HOSTNAME"], ["HOSTED_BY", "SITENAME"])
    )
    if not any([*hosts, *sites]):
        raise ValueError("it names no place")
    return downtime(start, end, hosts, sites, _text(entry, "SEVERITY"), _text(entry, "DESCRIPTION"))


def _osg_time(text: str) -> int:
    """Such as `Mar 07, 2017 15:00 PM UTC`: the hours run to 23, whatever follows them."""
    plain = re.sub(r" [AP]M\b", "", text).replace("UTC", "+0000")
    return parse_time(
        datetime.strptime(plain if re.search(r"[-+]\d{4}$", plain) else f"{plain} +0000", "%b %d, %Y %H:%M %z")
    )


def _of_osg(entry: Element) -> Downtime:
    start, end = (_osg_time(_text(entry, name)) for name in ("StartTime", "EndTime"))
    host, site = _text(entry, "ResourceFQDN"), _text(entry, "ResourceGroup/GroupName")
    return downtime(start, end, [host], [site], _text(entry, "Severity"), _text(entry, "Description"))


def _of_xml(text: str) -> tuple[list[Downtime], int]:
    try:
        root = ElementTree.fromstring(text.strip())
    except DefusedXmlException:
        raise InputError("declares XML entities, which are not read") from None
    except (ParseError, ValueError) as error:
        raise InputError(f"is not well-formed XML ({error}); it may be cut short") from None
    if root.tag == "Downtimes":
        return parsed((each for each in root.iter("Downtime") if len(each)), _of_osg)
    if root.tag == "results" or root.find("DOWNTIME") is not None:
        return parsed(root.iter("DOWNTIME"), _of_gocdb)
    raise InputError(f"is XML of another kind, whose top element is {root.tag[:40]!r}")


def read_calendar(text: str) -> tuple[list[Downtime], int]:
    """Also how many entries did not parse."""
    start = text.lstrip()[:20].upper()
    if start.startswith("BEGIN:VCALENDAR"):
        from .ical import read_icalendar  # its libraries take a while to load

        return read_icalendar(text)
    if start.startswith("<"):
        return _of_xml(text)
    raise InputError("is neither XML of GOCDB or of OSG's topology, nor iCalendar")
