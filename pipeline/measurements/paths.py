"""The path of a traceroute: its hops in order, with AS numbers where there are any.

A path is held as text, such as `192.0.2.1[AS64496] * 192.0.2.9`, where `*` is a silent hop.
A mesh holds each distinct text once, and a traceroute's sample is that text's code.
"""

import re
from collections.abc import Iterable, Mapping
from functools import lru_cache
from ipaddress import ip_address, ip_network
from typing import Any, NamedTuple

import numpy as np

SILENT = "*"
MAX_HOPS = 255  # a packet's time to live is one byte
Paths = Mapping[int, str]
_TOKEN = re.compile(r"([^\s,\[\]'\"]+)(?:\s*\[AS(\d{1,10})\])?")
_PRIVATE = ("10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "100.64.0.0/10", "169.254.0.0/16", "fc00::/7", "fe80::/10")
_REUSED = [*map(ip_network, _PRIVATE)]
_REMEMBERED = 1 << 15  # a mesh has far fewer hops than paths, and parsing each anew took half of a fetch
_NO_REPLY = {SILENT, "???", "none", "null", "nan"}


class Hop(NamedTuple):
    name: str
    asn: int | None = None


def hops_of(text: str) -> list[Hop]:
    """From a path's own text, or from a list as Python or JSON print one."""
    return [
        Hop(SILENT) if name.lower() in _NO_REPLY else Hop(name, int(asn or 0) or None)
        for name, asn in _TOKEN.findall(text)[:MAX_HOPS]
    ]


def text_of(hops: Iterable[Hop]) -> str:
    """Empty if no hop replied. Silence at the end is left out: it only says how long the tool kept trying."""
    words = [f"{name}[AS{asn}]" if asn and name != SILENT else name for name, asn in hops][:MAX_HOPS]
    while words and words[-1] == SILENT:
        words.pop()
    return " ".join(words)


def unreached(text: str) -> str:
    """The path of a traceroute that is known not to have arrived. No other ends in silence."""
    return f"{text} {SILENT}".lstrip()


def fell_short(text: str) -> bool:
    return text.endswith(SILENT)


@lru_cache(_REMEMBERED)
def _number(text: str) -> int | None:
    match = re.fullmatch(r"(?:AS)?(\d{1,10})(?:\.0)?", text)
    return (int(match[1]) or None) if match else None


def _items(value: Any) -> list[Any]:
    if isinstance(value, list | tuple | np.ndarray):
        return list(value)
    return [] if value is None else [name for name, _ in _TOKEN.findall(str(value))]


@lru_cache(_REMEMBERED)
def _first_hop(text: str) -> Hop:
    return next(iter(hops_of(text)), Hop(SILENT))


def _hop(item: Any) -> Hop:
    """From a name, or from an object as pScheduler and esmond write it."""
    if not isinstance(item, dict):
        return _first_hop(str(item))
    name, owner = _hop(item.get("ip") or item.get("hostname")).name, item.get("as")
    return Hop(name, _number(str(owner.get("number") if isinstance(owner, dict) else owner)))


def path_text(hops: Any, ttls: Any = None, asns: Any = None) -> str:
    """`hops` is text or a list. `ttls` and `asns` count only if they have an entry for each hop."""
    items = hops_of(hops) if isinstance(hops, str) else _items(hops)
    found = [each if isinstance(each, Hop) else _hop(each) for each in items]
    if len(numbers := _items(asns)) == len(found):
        found = [Hop(hop.name, hop.asn or _number(str(asn))) for hop, asn in zip(found, numbers, strict=True)]
    given = _items(ttls) or [each.get("ttl") for each in items if isinstance(each, dict)]
    positions = [position for each in given if (position := _number(str(each)))]
    if len(positions) != len(found):
        return text_of(found)
    # A gap in the positions is a silent hop. Of several probes at one position, the first that replied counts.
    replied = {at: hop for at, hop in reversed(list(zip(positions, found, strict=True))) if hop.name != SILENT}
    return text_of(replied.get(at, Hop(SILENT)) for at in range(1, min(max(positions, default=0), MAX_HOPS) + 1))


class PathTable:
    """Gives each distinct path a code."""

    def __init__(self) -> None:
        self.texts: dict[int, str] = {}
        self._codes: dict[str, int] = {}

    def code(self, text: str) -> float:
        """As a sample's value; NaN where there is no path."""
        if not text:
            return np.nan
        code = self._codes.setdefault(text, len(self._codes))
        self.texts[code] = text
        return code


def is_address(name: str) -> bool:
    try:
        ip_address(name)
    except ValueError:
        return False
    return True


def is_private(name: str) -> bool:
    """Any number of networks may use such an address."""
    return is_address(name) and any(ip_address(name) in network for network in _REUSED)
