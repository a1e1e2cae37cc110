"""Reads the measured values out of a table's columns."""

from typing import Any

import numpy as np
import pandas as pd

from ....models.compiled import Array
from ...measurements.paths import path_text, unreached
from .cells import as_text, distinct_rows
from .columns import VALUE_ROLES, Column, ColumnRole, Roles
from .notes import Context
from .numbers import read_numbers

Readings = dict[str, Array]  # for each role, a float for each row; NaN where the row has none

_SPELLINGS_OF_NO = ("false", "no", "0", "0.0")
_SUPPORTING_ROLES = (
    ColumnRole.SENT,
    ColumnRole.RETRANSMITS,
    ColumnRole.BUCKET_WIDTH,
    ColumnRole.UDP_SENT,
    ColumnRole.UDP_LOST,
)
_IN_UNITS_OF_DELAY = (ColumnRole.DELAY, ColumnRole.DELAY_MEAN, ColumnRole.DELAY_SD, ColumnRole.RTT)


def _cell_as_text(cell: Any) -> str:
    """Return a cell of a traceroute's column as text. A list becomes words, with `*` for an empty entry."""
    if not isinstance(cell, list | tuple | np.ndarray):
        return str(cell)
    if any(isinstance(entry, dict) for entry in cell):
        return path_text(cell)
    return " ".join(str(entry) or "*" for entry in cell)


def _path_codes(frame: pd.DataFrame, header: str, roles: Roles, context: Context) -> Array:
    """Return the code of each row's traceroute. An OSG export has `ttls` and `asns` in columns beside the hops."""
    parts = pd.DataFrame({"hops": frame[header]})
    for role in (ColumnRole.TTLS, ColumnRole.ASNS, ColumnRole.REACHED):
        if role in roles:
            parts[role.value] = frame[roles[role][0].header]
    for name in parts.columns:
        if parts[name].dtype == object:
            parts[name] = parts[name].map(_cell_as_text, na_action="ignore")

    distinct, numbers = distinct_rows(parts, list(parts.columns))
    distinct = distinct.assign(hops=as_text(distinct["hops"], context).fillna(""))
    codes = []
    for row in distinct.to_dict("records"):
        text = path_text(row["hops"], ttls=row.get(ColumnRole.TTLS), asns=row.get(ColumnRole.ASNS))
        if str(row.get(ColumnRole.REACHED)).lower() in _SPELLINGS_OF_NO:
            text = unreached(text)
        codes.append(context.paths.code(text))
    return np.array(codes)[numbers]


def read_column(frame: pd.DataFrame, column: Column, role: ColumnRole, roles: Roles, context: Context) -> Array:
    """Return the values of one column: numbers in meshsift's units, or the codes of traceroutes."""
    if role is ColumnRole.ROUTE:
        return _path_codes(frame, column.header, roles, context)
    metric = ColumnRole.DELAY if role in _IN_UNITS_OF_DELAY else role
    return read_numbers(frame[column.header], column.unit, metric, context)


def readings_of(frame: pd.DataFrame, roles: Roles, context: Context) -> Readings:
    """Return the values of each role. Where a role has several columns, later ones fill the gaps of earlier ones."""
    readings: Readings = {}
    for role in (*VALUE_ROLES, *_SUPPORTING_ROLES):
        for column in roles.get(role, []):
            values = read_column(frame, column, role, roles, context)
            if role in readings:
                values = np.where(np.isnan(readings[role]), values, readings[role])
            readings[role] = values
    return readings
