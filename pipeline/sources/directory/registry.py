"""CRIC's sites as JSON, or a table with the columns rcsite, netroute, asn and subnets."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from ipaddress import ip_network
from typing import Any

import orjson

from ....conf import InputError
from ...measurements.directory import Network

Entry = tuple[Any, Any, Any, Iterable[Any]] | None  # site, route, AS number and subnets; None if it has no such shape


def _of_cric(text: str) -> Iterator[Entry]:
    try:
        sites = orjson.loads(text)
    except orjson.JSONDecodeError as error:
        raise InputError(f"is not valid JSON ({error.msg}); it may be cut short") from None
    if not isinstance(sites, dict) or not any(isinstance(x, dict) and "netroutes" in x for x in sites.values()):
        raise InputError("is JSON, but not CRIC's sites with their netroutes")
    for site, about in sites.items():
        routes: Any = (about.get("netroutes") or {}) if isinstance(about, dict) else None
        if not isinstance(routes, dict):
            yield None
            continue
        for name, route in routes.items():
            try:
                networks = route.get("networks") or {}
                yield (
                    site,
                    name,
                    route.get("asn"),
                    [x for version in ("ipv4", "ipv6") for x in networks.get(version) or ()],
                )
            except (AttributeError, TypeError):
                yield None


def _of_table(text: str) -> Iterator[Entry]:
    delimiter = max(",;\t", key=text.partition("\n")[0].count)
    try:
        header, *rows = [row for row in csv.reader(io.StringIO(text, newline=""), delimiter=delimiter) if any(row)] or [
            []
        ]
    except csv.Error as error:
        raise InputError(f"is not a readable table ({error})") from None
    header = [name.strip().lower() for name in header]
    if not {"rcsite", "subnets"} <= {*header}:
        raise InputError("is neither CRIC's JSON nor a table with the columns rcsite, netroute, asn and subnets")
    for cells in rows:
        row = dict(zip(header, map(str.strip, cells), strict=False))
        subnets = re.findall(r"[^\s,;]+", row.get("subnets", ""))
        yield (row["rcsite"], row.get("netroute"), row.get("asn"), subnets) if row.get("rcsite") else None


def read_registry(text: str) -> tuple[list[Network], int]:
    """Also how many entries and subnets did not parse."""
    networks, skipped = [], 0
    for entry in (_of_cric if text.lstrip()[:1] in ("{", "[") else _of_table)(text):
        if entry is None:
            skipped += 1
            continue
        (site, name, asn, given), subnets = entry, []
        for each in given:
            try:
                subnets.append(ip_network(str(each).strip(), strict=False))
            except ValueError:
                skipped += 1
        number = re.fullmatch(r"(?:AS)?(\d{1,10})(?:\.0)?", str(asn))
        networks.append(Network(str(site), str(name or site), (int(number[1]) or None) if number else None, subnets))
    return networks, skipped
