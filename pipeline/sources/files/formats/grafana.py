"""Exports of perfSONAR 5's Grafana panels, with a column for each `[STATISTIC - ]SRC -> DEST (TOOL) - IPvN`."""

import re
from functools import lru_cache
from unicodedata import normalize

from ....measurements.mesh import METRICS
from ....records.findings import Json
from ....records.series import RTT
from ..columns import role_of
from ..notes import Context, shown
from ..numbers import unit_scale

_SERIES = re.compile(r"\s*(?:([^>]{1,40}?) - )?(\S+) -> (\S+) \((\S+)\) - IPv([46])(?: #?\d+)?\s*", re.I)
_STATISTICS = {"median": "delay", "mean": "delay_mean", "average": "delay_mean"}
_TESTS = {"ping": RTT, "tcpping": RTT, "powstream": "owd", "owping": "owd"}
_NUMBER = re.compile(r"^[-+\d.,\s]+(e[-+]?\d+)?\s*", re.I)


@lru_cache(maxsize=50_000)
def _series(header: str) -> tuple[str, ...] | None:
    return match.groups("") if len(header) < 600 and (match := _SERIES.fullmatch(normalize("NFKC", header))) else None


def _role(header: str, statistic: str, tool: str, cell: str, context: Context) -> str | None:
    """The panels of throughput, retransmits and loss have the same headers, so the cell's unit decides."""
    unit = _NUMBER.sub("", cell)
    if unit == "%" and context.options.metric in (None, "packet_loss"):
        return "packet_loss"
    if statistic:
        if _TESTS.get(tool) == RTT and not unit and "delay" not in context.options.units:
            raise context.error(f"column {shown(header)} has no unit; export formatted data, or use --unit delay=s")
        return _STATISTICS.get(statistic.lower())
    if context.options.metric:
        return context.options.metric
    by_unit = [each for each in METRICS if len(unit) > (each == "throughput") and unit_scale(unit, each)]
    if not by_unit and unit.lower() not in ("nan", "null", "undefined", "n/a"):
        raise context.error(f"column {shown(header)} does not say what it measures; use --metric")
    return next(iter(by_unit), None)


def _round_trip(cell: str, context: Context) -> str:
    """The panel of round-trip times labels its seconds as ms, and Grafana then picks a prefix: 42 ms is `42 µs`."""
    unit, given = _NUMBER.sub("", cell.strip()), context.options.units.get("delay")
    try:
        number, shown_in = float(cell.strip().removesuffix(unit)), unit_scale(unit, "delay")
    except ValueError:
        return cell
    if not shown_in or shown_in > 1 or not (scale := unit_scale(given or "s", "delay")):
        return cell
    if not given:
        context.assume("the panel of round-trip times labels seconds as ms (--unit delay=ms if yours does not)")
    return f"{number * shown_in * scale:.6e} ms"


def recognises(document: Json) -> bool:
    return any(map(_series, document))


def rows(document: Json, context: Context) -> list[Json]:
    time = {header: cell for header, cell in document.items() if not _series(header) and role_of(header)}
    links: dict[tuple[str, ...], Json] = {}
    for header, cell in document.items():
        if (found := _series(header)) and isinstance(cell, str | float | int) and cell == cell and str(cell).strip():
            statistic, src, dest, tool, version = found
            if role := _role(header, statistic, tool.lower(), str(cell).strip(), context):
                ends = {"src": src, "dest": dest, "ip_version": version, "test": _TESTS.get(tool.lower())}
                links.setdefault(found[1:], time | ends)[role] = (
                    _round_trip(str(cell), context) if ends["test"] == RTT and role.startswith("delay") else str(cell)
                )
            else:
                context.assume(f"columns of {shown(statistic or header)} are left out")
    return list(links.values())
