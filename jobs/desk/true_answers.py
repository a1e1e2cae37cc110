"""Reading the true cause and place of an incident from what a person typed, so that all spell them alike."""

import ipaddress
import re

from ...conf import InputError
from ...pipeline.records import wording
from ...pipeline.records.incident import Incident
from ...pipeline.records.vocabulary import TRUE_CAUSES, Cause, PlaceKind
from .links import KnownLinks
from .names import NotFound, place_called

_LONGEST_NAME = 253  # No host has a longer name.
_NAMELESS_PLACES = (PlaceKind.LINK, PlaceKind.ARCHIVE)
_AUTONOMOUS_SYSTEM = re.compile(r"AS ?0*([1-9][0-9]{0,9})", re.IGNORECASE)
_KINDS_OF_PLACE = "A place is a site, a host, a router's address, an AS such as AS64500, link or archive"


def cause_called(text: str | None) -> Cause | None:
    """Return the cause that the text names, or None if it is blank. A hyphen or a space stands for an underscore."""
    if not text or not text.strip():
        return None
    name = re.sub("[- ]", "_", text.strip().lower())
    if name not in TRUE_CAUSES:
        raise InputError(f"there is no cause {text!r}; choose {', '.join(TRUE_CAUSES)}, or give none if it is unknown")
    return Cause(name)


def true_place_called(text: str | None, incident: Incident, links: KnownLinks) -> str | None:
    """Return the place that the text names, or None if it is blank.

    Any address and any AS will do, since the true place may be a router that no traceroute has shown.
    """
    if not text or not text.strip():
        return None
    text = text.strip()
    if len(text) > _LONGEST_NAME:
        raise InputError(f"a place's name may have at most {_LONGEST_NAME} characters")
    if text in _names_in(incident):
        return text
    if text.lower() in _NAMELESS_PLACES:
        return text.lower()
    if autonomous_system := _AUTONOMOUS_SYSTEM.fullmatch(text):
        return f"AS{autonomous_system[1]}"
    return _address(text) or _site_or_host(text, incident, links)


def _names_in(incident: Incident) -> set[str]:
    """Return the sites, hosts and hops that the incident itself names."""
    hosts = [host for link in incident.links for host in (link.src, link.dest)]
    changed_hops = [listed.hop for listed in (*incident.hops_left, *incident.hops_taken)]
    return {*incident.sites, *hosts, *incident.suspect_hops, *changed_hops}


def _address(text: str) -> str | None:
    """Return the usual spelling of an IP address, or None if the text is not one."""
    try:
        return wording.printable(str(ipaddress.ip_address(text)))
    except ValueError:
        return None


def _site_or_host(text: str, incident: Incident, links: KnownLinks) -> str:
    """Return the site or host that the text means. A folder in which no tick has run asks the archive for them."""
    known_links = links.all or links.at(incident.end)
    try:
        return place_called(text, known_links, links.directory)
    except NotFound as error:
        if error.nearest:
            raise
        raise NotFound(f"{error}. {_KINDS_OF_PLACE}", text) from None
