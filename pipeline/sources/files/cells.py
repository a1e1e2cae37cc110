"""Reads the cells of a table as text or as names, and finds the rows that repeat."""

from typing import Any

import numpy as np
import pandas as pd

from ....models.compiled import Array
from .columns import Column
from .notes import Context

_MISSING_SYMBOLS = ["", "-", "--", "\u2013", "\u2014", "?", "*", "\\n"]
_MISSING_WORDS = ["na", "n/a", "nan", "-nan", "null", "none", "nil", "undefined", "missing", "no data", "timeout"]
_MISSING_IN_EXPORTS = ["(empty)", "(null)", "#n/a", "#div/0!", "#value!", "#num!", "#ref!"]
_MISSING = _MISSING_SYMBOLS + _MISSING_WORDS + _MISSING_IN_EXPORTS
_NO_NAME = ["", "-", "null", "(empty)", "(missing value)"]  # fewer than above, since a site may be called "NA"


def as_text(column: "pd.Series[Any]", context: Context) -> "pd.Series[str]":
    """Return the column as trimmed text, with NA for every marker of a missing value."""
    text = column.astype("str").str.strip()
    markers = _MISSING + [marker.lower() for marker in context.options.missing]
    return text.mask(text.str.lower().isin(markers))


def names_in(frame: pd.DataFrame, columns: list[Column]) -> "pd.Series[str]":
    """Return each row's name from the first of these columns that has one, or "" if none has."""
    names = pd.Series("", index=frame.index, dtype="str")
    for column in reversed(columns):
        text = frame[column.header].astype("str").str.strip()
        has_name = text.notna() & ~text.isin(_NO_NAME)
        names = text.where(has_name, names)
    return names


def distinct_rows(frame: pd.DataFrame, headers: list[str]) -> tuple[pd.DataFrame, Array]:
    """Return the first row of each combination of values in these columns, and every row's number among those.

    A table has millions of rows but few links or paths, so slow work on text is done on the distinct rows alone.
    """
    numbers = np.zeros(len(frame), np.int64)
    for header in headers:
        column = frame[header]
        if column.dtype == object:
            column = column.astype("str")
        codes, distinct_values = pd.factorize(column)
        numbers *= len(distinct_values) + 1  # a missing value has a code too
        numbers += codes
        numbers, _ = pd.factorize(numbers, size_hint=1024)
    first_rows = np.empty(numbers.max(initial=-1) + 1, np.int64)
    first_rows[numbers[::-1]] = np.arange(len(frame) - 1, -1, -1)  # backwards, so that the first is written last
    return frame.iloc[first_rows], numbers
