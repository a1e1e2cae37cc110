"""Reads and writes the path of a traceroute: its hops in order, with AS numbers where there are any.

A path is held as text, such as `192.0.2.1[AS64496] * 192.0.2.9`, where `*` is a silent hop.
A mesh holds each distinct text once, and a traceroute's sample is that text's code.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from ipaddress import ip_address, ip_network
from typing import NamedTuple

import numpy as np

SILENT = "*"
MAX_HOPS = 255  # A packet's time to live is one byte.
Paths = Mapping[int, str]  # a path's code -> its text
_NAME_AND_ASN = re.compile(r"([^\s,\[\]'\"]+)(?:\s*\[AS(\d{1,10})\])?")
_WHOLE_NUMBER = re.compile(r"(?:AS)?(?P<digits>\d{1,10})(?:\.0)?")
_SPELLINGS_OF_SILENCE = {SILENT, "???", "none", "null", "nan"}
_PRIVATE_NETWORKS = [
    ip_network("10.0.0.0/8"),
    ip_network("172.16.0.0/12"),
    ip_network("192.168.0.0/16"),
    ip_network("100.64.0.0/10"),
    ip_network("169.254.0.0/16"),
    ip_network("fc00::/7"),
    ip_network("fe80::/10"),
]
# A mesh has far fewer hops than paths. Without a cache, parsing them takes half of the time of a fetch.
_CACHE_SIZE = 1 << 15


class Hop(NamedTuple):
    """A hop is a router on a path, with the number of its autonomous system (AS) if that is known."""

    name: str  # an address, a host's name, or SILENT
    asn: int | None = None


_SILENT_HOP = Hop(SILENT)


def hops_of(text: str) -> list[Hop]:
    """Return the hops in a path's text, or in a list of names as Python or JSON prints one."""
    hops = []
    for name, asn in _NAME_AND_ASN.findall(text)[:MAX_HOPS]:
        if name.lower() in _SPELLINGS_OF_SILENCE:
            hops.append(_SILENT_HOP)
        elif asn:
            hops.append(Hop(name, int(asn) or None))  # AS 0 stands for an unknown one.
        else:
            hops.append(Hop(name))
    return hops


def text_of(hops: Iterable[Hop]) -> str:
    """Return the text of a path, which is empty if no hop replied.

    Silence at the end is left out, since it only says how long the tool kept trying.
    """
    words = []
    for name, asn in hops:
        if asn and name != SILENT:
            words.append(f"{name}[AS{asn}]")
        else:
            words.append(name)
    del words[MAX_HOPS:]
    while words and words[-1] == SILENT:
        words.pop()
    return " ".join(words)


def unreached(text: str) -> str:
    """Mark a path as known not to have arrived, by ending it with a silent hop. No other path ends so."""
    return f"{text} {SILENT}".lstrip()


def fell_short(text: str) -> bool:
    """Tell whether `unreached` has marked the path."""
    return text.endswith(SILENT)


def path_text(hops: object, ttls: object = None, asns: object = None) -> str:
    """Return the text of a path, from the fields of a file or an archive. Each may be text or a list.

    `ttls` gives the position of each hop, from 1, and `asns` its AS number. Either is ignored unless it has an entry
    for each hop. Without `ttls`, hops that are JSON objects may give their own `ttl`.
    """
    items: Sequence[object]
    if isinstance(hops, str):
        items = ()
        path = hops_of(hops)
    else:
        items = _as_list(hops)
        path = [_parse_hop(item) for item in items]
    path = _with_as_numbers(path, _as_list(asns))

    given_ttls = _as_list(ttls)
    if not given_ttls:
        given_ttls = [item.get("ttl") for item in items if isinstance(item, dict)]
    positions = _valid_positions(given_ttls)
    if len(positions) == len(path):
        path = _at_positions(path, positions)
    return text_of(path)


def _as_list(value: object) -> list[object]:
    """Return the items of a sequence, or the words of text such as `[1, 2, 3]`. None has no items."""
    if value is None:
        return []
    if isinstance(value, list | tuple | np.ndarray):
        return list(value)
    return [name for name, _ in _NAME_AND_ASN.findall(str(value))]


@lru_cache(_CACHE_SIZE)
def _positive_number(text: str) -> int | None:
    """Return the number in text such as `7`, `7.0` or `AS7`. It is None for 0 and for any other text."""
    match = _WHOLE_NUMBER.fullmatch(text)
    if not match:
        return None
    return int(match["digits"]) or None


@lru_cache(_CACHE_SIZE)
def _first_hop(text: str) -> Hop:
    hops = hops_of(text)
    return hops[0] if hops else _SILENT_HOP


def _parse_hop(item: object) -> Hop:
    """Return the hop that an item of a list stands for: a name, or an object as pScheduler and esmond write it."""
    if isinstance(item, Hop):
        return item
    if not isinstance(item, dict):
        return _first_hop(str(item))
    name = _parse_hop(item.get("ip") or item.get("hostname")).name
    asn = item.get("as")
    if isinstance(asn, dict):
        asn = asn.get("number")
    return Hop(name, _positive_number(str(asn)))


def _with_as_numbers(path: list[Hop], asns: Sequence[object]) -> list[Hop]:
    """Give each hop that has no AS number its entry of `asns`, provided that there is one entry for each hop."""
    if len(asns) != len(path):
        return path
    return [Hop(hop.name, hop.asn or _positive_number(str(asn))) for hop, asn in zip(path, asns, strict=True)]


def _valid_positions(ttls: Iterable[object]) -> list[int]:
    """Return those of the times to live that are positive whole numbers."""
    numbers = [_positive_number(str(ttl)) for ttl in ttls]
    return [number for number in numbers if number]


def _at_positions(hops: Sequence[Hop], positions: Sequence[int]) -> list[Hop]:
    """Put each hop at its position, counted from 1, with silent hops in the gaps.

    Of several probes at one position, the first that got a reply counts.
    """
    hop_by_position: dict[int, Hop] = {}
    for position, hop in zip(positions, hops, strict=True):
        if hop.name != SILENT:
            hop_by_position.setdefault(position, hop)
    length = min(max(positions, default=0), MAX_HOPS)
    return [hop_by_position.get(position, _SILENT_HOP) for position in range(1, length + 1)]


class PathTable:
    """Gives each distinct path a code, counting from 0 in the order in which they come."""

    def __init__(self) -> None:
        self.texts: dict[int, str] = {}  # by code
        self._code_by_text: dict[str, int] = {}

    def code(self, text: str) -> float:
        """Return the path's code for use as a sample's value. An empty path gives NaN."""
        if not text:
            return np.nan
        code = self._code_by_text.setdefault(text, len(self._code_by_text))
        self.texts[code] = text
        return code


def is_address(name: str) -> bool:
    """Tell whether the name is an IPv4 or IPv6 address."""
    try:
        ip_address(name)
    except ValueError:
        return False
    return True


def is_private(name: str) -> bool:
    """Tell whether the name is an address that any number of networks may use, so that it identifies no router."""
    if not is_address(name):
        return False
    address = ip_address(name)
    return any(address in network for network in _PRIVATE_NETWORKS)
