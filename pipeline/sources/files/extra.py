"""Reads a study's extra series from tables: each numeric column beside the timestamps is one series."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ....conf import InputError
from ....conf.settings import InputSettings
from ....models.compiled import Array
from ...records import wording
from ...studies.series import Series
from .cells import as_text
from .columns import ColumnRole, assign_roles
from .notes import Context, Notes, shown
from .numbers import read_numbers
from .reader import table_of
from .tables import timed_rows, with_plain_headers
from .unpacking import blobs
from .wide import UNNAMED

_PLAIN_NUMBER = "number"  # `read_numbers` gives no unit to a metric that it does not know.
_LARGEST_VALUE = 1e38  # The detectors compute in float32.
_MOST_HEADERS_LISTED = 12


class ExtraReading(NamedTuple):
    """The series that were read, and what the user should know about how."""

    series: list[Series]
    notes: Notes


def read_extra(tables: Sequence[Path | pd.DataFrame], options: InputSettings) -> ExtraReading:
    """Read files, folders and DataFrames. Columns of one name in several tables are one series."""
    notes = Notes()
    # These two options name the columns of the measurements, which a table of extra series does not have.
    options = options.model_copy(update={"columns": {}, "units": {}})
    parts_by_name = defaultdict(list)
    for table, context in _with_contexts(tables, options, notes):
        for part in _series_in(table, context):
            parts_by_name[part.name].append(part)
    return ExtraReading([_joined(parts, notes) for parts in parts_by_name.values()], notes)


def _with_contexts(
    tables: Iterable[Path | pd.DataFrame], options: InputSettings, notes: Notes
) -> Iterator[tuple[pd.DataFrame, Context]]:
    for table in tables:
        if isinstance(table, pd.DataFrame):
            yield table, Context("the frame of extra series", "extra", options, notes)
            continue
        for blob in blobs([table]):
            context = Context(blob.origin, blob.name, options, notes)
            yield table_of(blob, context), context


def _series_in(table: pd.DataFrame, context: Context) -> list[Series]:
    """Return a series for each numeric column, in the order of the rows. Refuse a table without times or numbers."""
    if not len(table):
        raise context.error("has no rows, so it gives no extra series")
    table = with_plain_headers(table, context)
    roles = assign_roles(table.columns, context)
    if ColumnRole.TIMESTAMP not in roles:
        headers = wording.listed([shown(header) for header in table.columns], _MOST_HEADERS_LISTED)
        raise context.error(f"has no times: extra series need a column called 'timestamp', and it has only {headers}")
    table, times = timed_rows(table, roles, context)

    time_headers = {column.header for column in roles[ColumnRole.TIMESTAMP]}
    found = []
    for header in table.columns:
        if header in time_headers or header.startswith(UNNAMED):
            continue
        values = _numbers_in(table[header], context)
        is_usable = np.abs(values) < _LARGEST_VALUE
        context.notes.set_aside["infinite or huge values of extra series"] += int(
            (~is_usable & ~np.isnan(values)).sum()
        )
        if is_usable.any():
            found.append(Series(header, times[is_usable], values[is_usable]))
        else:
            context.assume(f"column {shown(header)} holds no numbers, so it is no extra series")
    if not found:
        raise context.error("has no column of numbers beside its times, so it gives no extra series")
    return found


def _numbers_in(column: "pd.Series[Any]", context: Context) -> Array:
    """Return a column's numbers, or only NaN for a column of text. A stray word among numbers is refused."""
    try:
        return read_numbers(column, None, _PLAIN_NUMBER, context)
    except InputError:
        cells = as_text(column, context).dropna()
        if cells.str.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)?").mean() > 0.5:
            raise
        return np.full(len(column), np.nan)


def _joined(parts: Sequence[Series], notes: Notes) -> Series:
    """Return the parts as one series in the order of time."""
    name = parts[0].name
    times = np.concatenate([part.times for part in parts])
    values = np.concatenate([part.values for part in parts])
    order = np.lexsort((values, times))
    if len(np.unique(times)) < len(times):
        advice = "a row takes their mean. To keep groups apart, give each a column of its own"
        notes.assumed[f"column {shown(name)} has several values at one time; {advice}"] += 1
    return Series(name, times[order], values[order])
