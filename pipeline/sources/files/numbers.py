"""Reads numbers as people write them, and converts them to meshsift's units: ms, a fraction and bit/s."""

import re
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ....models.compiled import Array
from .cells import as_text
from .columns import ColumnRole
from .notes import Context, shown

_DELAY_UNITS = {
    "ms": 1.0,
    "msec": 1.0,
    "milliseconds": 1.0,
    "s": 1e3,
    "sec": 1e3,
    "seconds": 1e3,
    "us": 1e-3,
    "µs": 1e-3,
    "μs": 1e-3,
    "microseconds": 1e-3,
    "ns": 1e-6,
}
_LOSS_UNITS = {"fraction": 1.0, "ratio": 1.0, "%": 0.01, "percent": 0.01, "pct": 0.01}
_RATE_UNIT = re.compile(r"(?P<prefix>[kmgt]i?)?(?P<amount>bits?|bytes?|b)?(?P<per_second>/s(?:ec)?|ps)?", re.I)
_RATE_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12, "ki": 2.0**10, "mi": 2.0**20, "gi": 2.0**30}
_BITS_IN_A_BYTE = 8
_USUAL_UNITS: dict[str, str] = {
    ColumnRole.DELAY: "in ms",
    ColumnRole.PACKET_LOSS: "a fraction",
    ColumnRole.THROUGHPUT: "in bit/s",
}

_NUMBER = r"[-+]?[\d.,]+(?:[eE][-+]?\d+)?"
_SPACES_AND_APOSTROPHES = "[ \u00a0\u202f\u2009'\u2019]"  # some languages put these between thousands
# For each mark, a whole number that has this mark between its thousands, such as 12,345,678.
_IN_THOUSANDS = {mark: rf"[-+]?[1-9]\d{{0,2}}(?:{re.escape(mark)}\d{{3}})+" for mark in ",."}


class _Cells(NamedTuple):
    """The numbers of a column as they are written."""

    values: Array
    scales: Array  # what converts the unit in each cell, as in `12 ms`; NaN where the cell has none


def _rate_scale(unit: str) -> float | None:
    """Return what turns a unit of throughput into bit/s. A capital B is a byte, except in all-capital `MBPS`."""
    match = _RATE_UNIT.fullmatch(unit)
    if not match:
        return None
    scale = _RATE_PREFIXES.get((match["prefix"] or "").lower())
    if scale is None:
        return None
    amount = match["amount"] or ""
    in_bytes = amount.lower().startswith("byte") or (amount == "B" and match["per_second"] != "PS")
    return scale * _BITS_IN_A_BYTE if in_bytes else scale


def unit_scale(unit: str, metric: str) -> float | None:
    """Return the factor that turns the unit into ms, a fraction or bit/s; None if it is no unit of this metric."""
    if metric == ColumnRole.DELAY:
        return _DELAY_UNITS.get(unit.lower())
    if metric == ColumnRole.PACKET_LOSS:
        return _LOSS_UNITS.get(unit.lower())
    if metric == ColumnRole.THROUGHPUT:
        return _rate_scale(unit)
    return None


def _decimal_mark(numbers: "pd.Series[str]", header: str, context: Context) -> str:
    """Return "." or ",", whichever marks the decimals in these numbers. Refuse to guess about `1,234` alone."""
    if context.options.decimal:
        return context.options.decimal
    with_comma = numbers[numbers.str.contains(",", regex=False)]
    with_point = numbers[numbers.str.contains(".", regex=False)]
    with_both = with_comma[with_comma.str.contains(".", regex=False)]
    if len(with_both):
        example = with_both.iloc[0]
        return "," if example.rfind(",") > example.rfind(".") else "."

    # A mark that comes twice in a number separates thousands. One that does not stand between thousands is decimal.
    if (with_point.str.count(r"\.") > 1).any() or not with_comma.str.fullmatch(_IN_THOUSANDS[","]).all():
        return ","
    if (with_comma.str.count(",") > 1).any() or not with_point.str.fullmatch(_IN_THOUSANDS["."]).all():
        return "."

    if len(with_comma):
        ambiguous = with_comma.iloc[0]
    elif len(with_point) and context.delimiter == ";":  # semicolons suggest a language with decimal commas
        ambiguous = with_point.iloc[0]
    else:
        return "."
    raise context.error(
        f"column {shown(header)}: {shown(ambiguous)} has either three decimals or a thousands separator;"
        " give the decimal mark with --decimal . or --decimal ,"
    )


def _as_floats(numbers: "pd.Series[str]", decimal_mark: str) -> Array:
    """Convert numbers that are written with this decimal mark. One with a misplaced thousands mark gives NaN."""
    thousands_mark = "." if decimal_mark == "," else ","
    is_ungrouped = ~numbers.str.contains(thousands_mark, regex=False)
    is_well_grouped = numbers.str.fullmatch(rf"{_IN_THOUSANDS[thousands_mark]}(?:[{decimal_mark}]\d*)?")
    readable = numbers.where(is_ungrouped | is_well_grouped)
    standard = readable.str.replace(thousands_mark, "", regex=False).str.replace(",", ".", regex=False)
    return np.array(pd.to_numeric(standard, errors="coerce"), float)


def _parse_text(text: "pd.Series[str]", header: str, metric: str, context: Context) -> _Cells:
    """Read cells such as `1.234,5` or `12 ms`, and refuse the column if one is neither a number nor missing."""
    cleaned = text.str.replace("\u2212", "-").str.replace(_SPACES_AND_APOSTROPHES, "", regex=True)
    numbers = cleaned.str.replace(rf"^({_NUMBER})?.*$", r"\1", regex=True)
    units = cleaned.str.replace(rf"^{_NUMBER}", "", regex=True)

    decimal_mark = _decimal_mark(numbers.dropna(), header, context)
    if decimal_mark == ",":
        context.assume("numbers have a decimal comma")
    values = _as_floats(numbers, decimal_mark)
    is_infinite = cleaned.str.fullmatch(r"(?i)[-+]?(inf(inity)?|∞)").to_numpy(bool)
    values[is_infinite] = np.inf

    scale_of = {unit: unit_scale(unit, metric) for unit in units.dropna().unique() if unit}
    scales = np.array(units.map(scale_of), float)
    has_unknown_unit = (units != "").to_numpy() & np.isnan(scales)

    unreadable = text.notna().to_numpy() & ~is_infinite & (np.isnan(values) | has_unknown_unit)
    if unreadable.any():
        row = int(np.argmax(unreadable))
        raise context.error(
            f"{shown(text.iloc[row])} in column {shown(header)} is not a number that meshsift can read;"
            " if it marks a missing value, name it with --missing; for a decimal mark, use --decimal",
            row=int(text.index[row]),
        )
    return _Cells(values, scales)


def _without_units(column: "pd.Series[Any]") -> _Cells:
    """Return the cells of a numeric column."""
    values = column.to_numpy(float, na_value=np.nan).copy()
    return _Cells(values, scales=np.full(len(column), np.nan))


def _read_cells(column: "pd.Series[Any]", metric: str, context: Context) -> _Cells:
    """Read a column in the fastest way that is safe for it."""
    if pd.api.types.is_numeric_dtype(column):
        return _without_units(column)
    text = as_text(column, context)
    point_may_mark_thousands = context.delimiter == ";" or context.options.decimal == ","
    if not point_may_mark_thousands:
        with suppress(ValueError):
            return _without_units(text.astype("float64[pyarrow]"))
    return _parse_text(text, str(column.name), metric, context)


def _may_be_percent(nonzero_losses: Array) -> bool:
    """Tell whether losses look like percentages.

    Exactly 100 among fractions is ping's way to say that it failed, and values above 100 are wrong in any unit.
    """
    between = (nonzero_losses > 1) & (nonzero_losses < 100)
    return bool(between.any() or (nonzero_losses == 100).all())


def _assume_usual_unit(cells: _Cells, header: str, metric: str, context: Context) -> None:
    """Note that values without a unit are taken in meshsift's own, or refuse the column if that looks wrong."""
    is_bare = np.isnan(cells.scales) & np.isfinite(cells.values) & (cells.values != 0)
    if not is_bare.any():
        return
    stated_scales = cells.scales[np.isfinite(cells.scales)]
    if metric != ColumnRole.THROUGHPUT and (stated_scales != 1).any():
        raise context.error(f"column {shown(header)}: only some values have a unit; use --unit {metric}=UNIT")
    if metric == ColumnRole.PACKET_LOSS and _may_be_percent(cells.values[is_bare]):
        example = cells.values[is_bare & (cells.values > 1)][0]
        raise context.error(
            f"column {shown(header)} holds loss above 1, such as {example:g};"
            " say --unit packet_loss=percent, or --unit packet_loss=fraction to set those values aside"
        )
    if metric in _USUAL_UNITS:
        context.assume(f"{metric} is {_USUAL_UNITS[metric]} (--unit changes that)")


def read_numbers(column: "pd.Series[Any]", header_unit: str | None, metric: str, context: Context) -> Array:
    """Return the column as floats in meshsift's units, with NaN for missing values.

    `metric` decides which units make sense; any name but delay, packet_loss and throughput means a plain number.
    A unit in a cell wins over `--unit`, which wins over the unit in the header.
    """
    header = str(column.name)
    cells = _read_cells(column, metric, context)
    for marker in context.options.missing:
        if re.fullmatch(r"-?\d+(\.\d+)?", marker):
            cells.values[cells.values == float(marker)] = np.nan

    units_by_option = {str(name): unit for name, unit in context.options.units.items()}
    unit = units_by_option.get(metric, header_unit)
    scale = unit_scale(unit, metric) if unit else 1.0
    if scale is None:
        raise context.error(f"column {shown(header)}: unknown unit {shown(unit)}; give one with --unit {metric}=UNIT")
    if not unit:
        _assume_usual_unit(cells, header, metric, context)
    if scale != 1:
        context.assume(f"{metric} is in {unit}")
    return np.asarray(cells.values * np.where(np.isnan(cells.scales), scale, cells.scales))
