"""Reads the registry of sites: CRIC's JSON, or a table with the columns rcsite, netroute, asn and subnets."""

import csv
import io
import re
from collections.abc import Iterator
from ipaddress import IPv4Network, IPv6Network, ip_network
from typing import NamedTuple

from ....conf import InputError
from ...measurements.directory import NetworkRoute
from ...records.encoding import Json
from .bounds import Allowance, count_marks, parse_json, require_few_values

_AS_NUMBER = re.compile(r"(?:AS)?(\d{1,10})(?:\.0)?")
_TABLE_MARKS = ",;\t\r\n "
_MOST_SUBNETS = 100_000  # The owner of each new hop is looked for among all of them.


class _RouteEntry(NamedTuple):
    """A network route as the registry writes it."""

    site: str
    name: str | None
    asn: object
    subnets: list[object]


def _cric_route(site: str, name: str, route: Json) -> _RouteEntry | None:
    """Return one of CRIC's network routes, or None if it has another shape."""
    try:
        networks = route.get("networks") or {}
        ipv4_subnets = networks.get("ipv4") or ()
        ipv6_subnets = networks.get("ipv6") or ()
        return _RouteEntry(site, name, route.get("asn"), [*ipv4_subnets, *ipv6_subnets])
    except (AttributeError, TypeError):
        return None


def _cric_routes(site: str, details: object) -> list[_RouteEntry | None]:
    """Return the network routes of one of CRIC's sites, with None for whatever has another shape."""
    if not isinstance(details, dict):
        return [None]
    routes = details.get("netroutes") or {}
    if not isinstance(routes, dict):
        return [None]
    return [_cric_route(site, name, route) for name, route in routes.items()]


def _cric_entries(text: str) -> Iterator[_RouteEntry | None]:
    """Yield the network routes in CRIC's JSON, and None for each entry that has another shape."""
    sites = parse_json(text)
    all_details = list(sites.values()) if isinstance(sites, dict) else []
    has_routes = any(isinstance(details, dict) and "netroutes" in details for details in all_details)
    if not has_routes:
        raise InputError("is JSON, but not CRIC's sites with their netroutes")
    for site, details in sites.items():
        yield from _cric_routes(site, details)


def _table_entries(text: str) -> Iterator[_RouteEntry | None]:
    """Yield the network route in each row of a table, or None for a row without a site."""
    require_few_values(count_marks(text, _TABLE_MARKS))
    first_line, _, _ = text.partition("\n")
    delimiter = max(",;\t", key=first_line.count)
    try:
        rows = [cells for cells in csv.reader(io.StringIO(text, newline=""), delimiter=delimiter) if any(cells)]
    except csv.Error as error:
        raise InputError(f"is not a readable table ({error})") from None
    headers = [header.strip().lower() for header in rows[0]] if rows else []
    if "rcsite" not in headers or "subnets" not in headers:
        raise InputError("is neither CRIC's JSON nor a table with the columns rcsite, netroute, asn and subnets")

    for cells in rows[1:]:
        row = dict(zip(headers, map(str.strip, cells), strict=False))
        if row.get("rcsite"):
            subnets = re.findall(r"[^\s,;]+", row.get("subnets", ""))
            yield _RouteEntry(row["rcsite"], row.get("netroute"), row.get("asn"), subnets)
        else:
            yield None


def _subnet(written: object) -> IPv4Network | IPv6Network | None:
    """Return a subnet, or None if it does not parse."""
    try:
        return ip_network(str(written).strip(), strict=False)
    except ValueError:
        return None


def _as_number(written: object) -> int | None:
    """Return the number in `513`, `AS513` or `513.0`. Anything else gives None, and so does 0."""
    match = _AS_NUMBER.fullmatch(str(written))
    if not match:
        return None
    return int(match[1]) or None


def read_registry(text: str) -> tuple[list[NetworkRoute], int]:
    """Return the registry's network routes, and the number of entries and subnets that did not parse."""
    is_json = text.lstrip().startswith(("{", "["))
    entries = _cric_entries(text) if is_json else _table_entries(text)
    networks = []
    subnet_allowance = Allowance(_MOST_SUBNETS, f"has over {_MOST_SUBNETS:,} subnets")
    skipped = 0
    for entry in entries:
        if entry is None:
            skipped += 1
            continue
        subnet_allowance.use(len(entry.subnets))
        subnets = [subnet for subnet in map(_subnet, entry.subnets) if subnet is not None]
        skipped += len(entry.subnets) - len(subnets)
        networks.append(NetworkRoute(entry.site, entry.name or entry.site, _as_number(entry.asn), subnets))
    return networks, skipped
