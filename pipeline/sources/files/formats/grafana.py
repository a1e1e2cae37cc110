"""Reads exports of perfSONAR 5's Grafana panels, with a column for each `[STATISTIC - ]SRC -> DEST (TOOL) - IPvN`."""

import math
import re
from functools import lru_cache
from typing import NamedTuple
from unicodedata import normalize

from ....records.encoding import Json
from ....records.series import RTT
from ..columns import ColumnRole, role_of
from ..kinds import OWD
from ..notes import Context, shown
from ..numbers import unit_scale

_SERIES_HEADER = re.compile(r"\s*(?:([^>]{1,40}?) - )?(\S+) -> (\S+) \((\S+)\) - IPv([46])(?: #?\d+)?\s*", re.I)
_LONGEST_HEADER = 599  # characters
_ROLE_OF_STATISTIC = {"median": ColumnRole.DELAY, "mean": ColumnRole.DELAY_MEAN, "average": ColumnRole.DELAY_MEAN}
_TEST_OF_TOOL = {"ping": RTT, "tcpping": RTT, "powstream": OWD, "owping": OWD}
_LEADING_NUMBER = re.compile(r"^[-+\d.,\s]+(e[-+]?\d+)?\s*", re.I)
_NO_VALUE = ("nan", "null", "undefined", "n/a")


class _PanelLink(NamedTuple):
    """The link that a column is of, as its header spells it."""

    src: str
    dest: str
    tool: str
    ip_version: str


class _PanelColumn(NamedTuple):
    """What a column's header says."""

    statistic: str  # such as "Median"; only the panels of delay have one
    link: _PanelLink
    test: str | None


@lru_cache(maxsize=50_000)
def _parse_header(header: str) -> _PanelColumn | None:
    """Return what the header of a link's column says, or None for any other header."""
    if len(header) > _LONGEST_HEADER:
        return None
    match = _SERIES_HEADER.fullmatch(normalize("NFKC", header))
    if not match:
        return None
    statistic, src, dest, tool, ip_version = match.groups("")
    return _PanelColumn(statistic, _PanelLink(src, dest, tool, ip_version), _TEST_OF_TOOL.get(tool.lower()))


def _role_by_unit(unit: str) -> ColumnRole | None:
    """Return the metric that has this unit. A lone letter is no rate: `2 K` may as well count retransmits."""
    if unit_scale(unit, ColumnRole.DELAY):
        return ColumnRole.DELAY
    if unit_scale(unit, ColumnRole.PACKET_LOSS):
        return ColumnRole.PACKET_LOSS
    if len(unit) > 1 and unit_scale(unit, ColumnRole.THROUGHPUT):
        return ColumnRole.THROUGHPUT
    return None


def _role_of_cell(cell: str, header: str, column: _PanelColumn, context: Context) -> ColumnRole | None:
    """Return what a cell measures, or None if it is to be left out.

    The panels of throughput, retransmits and loss have the same headers, so the cell's unit decides.
    """
    unit = _LEADING_NUMBER.sub("", cell)
    if unit == "%" and context.options.metric in (None, "packet_loss"):
        return ColumnRole.PACKET_LOSS
    if column.statistic:
        has_unit = unit or "delay" in context.options.units
        if column.test == RTT and not has_unit:
            raise context.error(f"column {shown(header)} has no unit; export formatted data, or use --unit delay=s")
        return _ROLE_OF_STATISTIC.get(column.statistic.lower())
    if context.options.metric:
        return ColumnRole(context.options.metric)
    role = _role_by_unit(unit)
    if role is None and unit.lower() not in _NO_VALUE:
        raise context.error(f"column {shown(header)} does not say what it measures; use --metric")
    return role


def _true_round_trip(cell: str, context: Context) -> str:
    """Return a round-trip time in its true unit. A cell that is not in ms or less is returned as it is.

    The panel labels its seconds as ms, and Grafana then picks a prefix: 42 ms is shown as `42 µs`.
    """
    shown_unit = _LEADING_NUMBER.sub("", cell.strip())
    try:
        number = float(cell.strip().removesuffix(shown_unit))
    except ValueError:
        return cell
    shown_scale = unit_scale(shown_unit, ColumnRole.DELAY)
    given_unit = context.options.units.get("delay")
    true_scale = unit_scale(given_unit or "s", ColumnRole.DELAY)
    if shown_scale is None or true_scale is None:
        return cell
    if shown_scale > 1:  # it is shown in seconds
        return cell
    if not given_unit:
        context.assume("the panel of round-trip times labels seconds as ms (--unit delay=ms if yours does not)")
    return f"{number * shown_scale * true_scale:.6e} ms"


def _is_filled(cell: object) -> bool:
    """Tell whether a cell holds a number or some text."""
    if isinstance(cell, str):
        return bool(cell.strip())
    return isinstance(cell, float | int) and not math.isnan(cell)


def recognises(document: Json) -> bool:
    """Tell whether any header names a link as these panels do."""
    return any(map(_parse_header, document))


def rows(document: Json, context: Context) -> list[Json]:
    """Return a plain row for each link that has a value in one row of a panel."""
    other_headers = [header for header in document if not _parse_header(header)]
    time_cells = {header: document[header] for header in other_headers if role_of(header)}
    row_of: dict[_PanelLink, Json] = {}
    for header, cell in document.items():
        column = _parse_header(header)
        if column is None or not _is_filled(cell):
            continue
        text = str(cell)
        role = _role_of_cell(text.strip(), header, column, context)
        if role is None:
            context.assume(f"columns of {shown(column.statistic or header)} are left out")
            continue
        if column.test == RTT and role in (ColumnRole.DELAY, ColumnRole.DELAY_MEAN):
            text = _true_round_trip(text, context)
        link = column.link
        if link not in row_of:
            link_cells = {"src": link.src, "dest": link.dest, "ip_version": link.ip_version, "test": column.test}
            row_of[link] = time_cells | link_cells
        row_of[link][role.value] = text
    return list(row_of.values())
