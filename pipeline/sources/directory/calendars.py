"""Reads downtimes from GOCDB's XML, OSG topology's XML, or iCalendar. The content decides which."""

import re
from datetime import datetime
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from ....conf import InputError
from ....conf.times import SECOND, parse_time
from ...measurements.directory import Downtime
from .bounds import count_marks, require_few_values
from .downtimes import downtime, parse_each

_XML_MARKS = "<="
_DEEPEST_XML = 32


def _text(entry: Element, path: str) -> str:
    """Return the trimmed text of the element at this path, or "" if there is none."""
    return (entry.findtext(path) or "").strip()


def _texts_at_any_depth(entry: Element, *tags: str) -> list[str]:
    """Return the distinct texts of the elements with these tags, however deep in the entry they are."""
    texts: list[str] = []
    for tag in tags:
        texts += [(element.text or "").strip() for element in entry.iter(tag)]
    return list(dict.fromkeys(texts))


def _from_gocdb(entry: Element) -> Downtime:
    """Read one of GOCDB's downtimes. It names its hosts and sites itself, or in services that are nested in it."""
    start = int(_text(entry, "START_DATE")) * SECOND
    end = int(_text(entry, "END_DATE")) * SECOND
    hosts = _texts_at_any_depth(entry, "HOSTNAME")
    sites = _texts_at_any_depth(entry, "HOSTED_BY", "SITENAME")
    if not any(hosts + sites):
        raise ValueError("it names no place")
    return downtime(start, end, hosts, sites, severity=_text(entry, "SEVERITY"), text=_text(entry, "DESCRIPTION"))


def _osg_time(text: str) -> int:
    """Read a time such as `Mar 07, 2017 15:00 PM UTC`. Its hours run to 23, whether AM or PM follows them."""
    text = re.sub(r" [AP]M\b", "", text).replace("UTC", "+0000")
    if not re.search(r"[-+]\d{4}$", text):
        text += " +0000"
    return parse_time(datetime.strptime(text, "%b %d, %Y %H:%M %z"))


def _from_osg(entry: Element) -> Downtime:
    """Read one downtime of OSG's topology."""
    return downtime(
        start=_osg_time(_text(entry, "StartTime")),
        end=_osg_time(_text(entry, "EndTime")),
        hosts=[_text(entry, "ResourceFQDN")],
        sites=[_text(entry, "ResourceGroup/GroupName")],
        severity=_text(entry, "Severity"),
        text=_text(entry, "Description"),
    )


def _require_shallow(root: Element) -> None:
    """Refuse deep XML. Each entry is searched to its bottom, and entries could be nested in one another."""
    level = [root]
    for _ in range(_DEEPEST_XML):
        level = [child for element in level for child in element]
    if level:
        raise InputError(f"is nested over {_DEEPEST_XML} levels deep")


def _read_xml(text: str) -> tuple[list[Downtime], int]:
    """Read the XML of OSG's topology or of GOCDB, as its top element says."""
    require_few_values(count_marks(text, _XML_MARKS))
    try:
        root = ElementTree.fromstring(text.strip())
    except DefusedXmlException:
        raise InputError("declares XML entities, which are not read") from None
    except (ParseError, ValueError) as error:
        raise InputError(f"is not well-formed XML ({error}); it may be cut short") from None
    _require_shallow(root)
    if root.tag == "Downtimes":
        filled_entries = [entry for entry in root.iter("Downtime") if len(entry)]
        return parse_each(filled_entries, _from_osg)
    if root.tag == "results" or root.find("DOWNTIME") is not None:
        return parse_each(root.iter("DOWNTIME"), _from_gocdb)
    raise InputError(f"is XML of another kind, whose top element is {root.tag[:40]!r}")


def read_calendar(text: str) -> tuple[list[Downtime], int]:
    """Return the downtimes of a calendar, and the number of its entries that did not parse."""
    start = text.lstrip()[:20].upper()
    if start.startswith("BEGIN:VCALENDAR"):
        from .ical import read_icalendar  # its libraries take a while to load

        return read_icalendar(text)
    if start.startswith("<"):
        return _read_xml(text)
    raise InputError("is neither XML of GOCDB or of OSG's topology, nor iCalendar")
