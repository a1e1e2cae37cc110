"""Reads a wide table, which has a column for each link."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ....models.compiled import Array
from ...measurements.cleaning import to_samples
from ...measurements.mesh import Link, Samples
from ...records.series import RTT
from .cells import as_text
from .columns import VALUE_ROLES, Column, ColumnRole, Roles, role_of, split_unit
from .links import link_named
from .notes import Context, shown
from .numbers import unit_scale
from .readings import read_column

_WORD = re.compile(r"(?i)(?<![\w.-])(packet[ _]loss|[a-z_]+)(?![\w.-])")  # but no part of a host's name
_CELLS_LOOKED_AT = 50
UNNAMED = " #"  # how the header that is given to a column without one begins


def _role_by_unit(header_unit: str | None, cells: "pd.Series[Any]", context: Context) -> ColumnRole | None:
    """Return the metric that the unit in the header, or else a unit in the first cells, belongs to."""
    first_cells = as_text(cells, context).dropna().head(_CELLS_LOOKED_AT)
    cell_units = first_cells.str.replace(r"^[-+\d.,\s]+", "", regex=True)
    for unit in (header_unit, *cell_units):
        for role in (ColumnRole.DELAY, ColumnRole.PACKET_LOSS, ColumnRole.THROUGHPUT):
            if unit and unit_scale(unit, role):
                return role
    return None


def _name_and_role(header: str, cells: "pd.Series[Any]", context: Context) -> tuple[str, ColumnRole]:
    """Return the name of a column's link, and what the column measures.

    A word in the header may say that, as in `a -> b: loss`. Otherwise `--metric` or a unit has to.
    """
    name, unit = split_unit(header)
    for word in _WORD.finditer(name):
        role = role_of(word[0])
        if role and role in VALUE_ROLES:
            rest = name[: word.start()] + name[word.end() :]
            return rest.strip(" :|/,"), role

    if context.options.metric:
        return name.strip(), ColumnRole(context.options.metric)
    if role := _role_by_unit(unit, cells, context):
        return name.strip(), role
    raise context.error(
        "has no column of delay, packet_loss or throughput; name one with --column delay=NAME, or, if columns"
        f" such as {shown(header)} are each a link, say what they measure with --metric"
    )


def read_wide(frame: pd.DataFrame, roles: Roles, times: Array, context: Context) -> tuple[list[Link], Samples]:
    """Return a link and its samples for each column that has a header and does not hold the time."""
    time_headers = {column.header for column in roles[ColumnRole.TIMESTAMP]}
    links: list[Link] = []
    samples = []
    for header in frame.columns:
        if header in time_headers or header.startswith(UNNAMED):
            continue
        name, role = _name_and_role(header, frame[header], context)
        _, unit = split_unit(header)
        values = read_column(frame, Column(header, unit), role, roles={}, context=context)
        link_numbers = np.full(len(times), len(links))
        samples.append(to_samples(link_numbers, times, {role: values}, context.notes.set_aside))
        link = link_named(name)
        links.append(link._replace(test=RTT) if role is ColumnRole.RTT else link)
    if not links:
        raise context.error("has no column of delay, packet_loss or throughput")
    context.assume("each column is one link")
    return links, Samples.join(samples)
