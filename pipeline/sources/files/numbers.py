"""Numbers as people write them, into meshsift's units."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ....models.compiled import Array
from .notes import Context, shown

MISSING = [
    "",
    "-",
    "--",
    "\u2013",
    "\u2014",
    "?",
    "na",
    "n/a",
    "#n/a",
    "nan",
    "-nan",
    "null",
    "none",
    "nil",
    "(empty)",
    "undefined",
    "\\n",
    "(null)",
    "missing",
    "no data",
    "*",
    "timeout",
    "#div/0!",
    "#value!",
    "#num!",
    "#ref!",
]
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12, "ki": 2.0**10, "mi": 2.0**20, "gi": 2.0**30}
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
_USUAL_UNITS = {"delay": "in ms", "packet_loss": "a fraction", "throughput": "in bit/s"}
_GROUPED = {mark: rf"[-+]?[1-9]\d{{0,2}}(?:{re.escape(mark)}\d{{3}})+" for mark in ",."}


def unit_scale(unit: str, metric: str) -> float | None:
    """What turns the unit into ms, a fraction or bit/s. A capital B is a byte."""
    if metric == "delay":
        return _DELAY_UNITS.get(unit.lower())
    if metric == "packet_loss":
        return _LOSS_UNITS.get(unit.lower())
    match = re.fullmatch(r"([kmgt]i?)?(bits?|bytes?|b)?(/s(?:ec)?|ps)?", unit, re.I)
    if metric != "throughput" or not match:
        return None
    prefix, kind = _PREFIXES.get((match[1] or "").lower()), match[2] or ""
    in_bytes = kind.lower().startswith("byte") or (kind == "B" and match[3] != "PS")
    return prefix and prefix * (8 if in_bytes else 1)


def as_text(column: "pd.Series[Any]", context: Context) -> "pd.Series[str]":
    """Trimmed text, with every marker of a missing value as NA."""
    text = column.astype("str").str.strip()
    markers = MISSING + [marker.lower() for marker in context.options.missing]
    return text.mask(text.str.lower().isin(markers))


def _decimal_mark(digits: "pd.Series[str]", header: str, context: Context) -> str:
    if context.options.decimal:
        return context.options.decimal
    commas, points = digits[digits.str.contains(",", regex=False)], digits[digits.str.contains(".", regex=False)]
    both = commas[commas.str.contains(".", regex=False)]
    if len(both):
        return "," if both.iloc[0].rfind(",") > both.iloc[0].rfind(".") else "."
    if (points.str.count(r"\.") > 1).any() or not commas.str.fullmatch(_GROUPED[","]).all():
        return ","
    if (commas.str.count(",") > 1).any() or not points.str.fullmatch(_GROUPED["."]).all():
        return "."
    if len(commas) or (len(points) and context.delimiter == ";"):
        value = (commas if len(commas) else points).iloc[0]
        raise context.error(
            f"column {shown(header)}: {shown(value)} has either three decimals or a thousands separator;"
            " give the decimal mark with --decimal . or --decimal ,"
        )
    return "."


def _parse_text(text: "pd.Series[str]", header: str, metric: str, context: Context) -> tuple[Array, Array]:
    """Values, and the scale of each value's own unit (NaN where it has none)."""
    cleaned = text.str.replace("\u2212", "-").str.replace("[ \u00a0\u202f\u2009'\u2019]", "", regex=True)
    digits = cleaned.str.replace(r"^([-+]?[\d.,]+(?:[eE][-+]?\d+)?)?.*$", r"\1", regex=True)
    units = cleaned.str.replace(r"^[-+]?[\d.,]+(?:[eE][-+]?\d+)?", "", regex=True)
    mark = _decimal_mark(digits.dropna(), header, context)
    other = "." if mark == "," else ","
    if mark == ",":
        context.assume("numbers have a decimal comma")
    regular = ~digits.str.contains(other, regex=False) | digits.str.fullmatch(rf"{_GROUPED[other]}(?:[{mark}]\d*)?")
    numbers = digits.where(regular).str.replace(other, "", regex=False).str.replace(",", ".", regex=False)
    values = np.array(pd.to_numeric(numbers, errors="coerce"), float)
    scale_of = {unit: unit_scale(unit, metric) for unit in units.dropna().unique() if unit}
    scales = np.array(units.map(scale_of), float)
    infinite = cleaned.str.fullmatch(r"(?i)[-+]?(inf(inity)?|∞)").to_numpy(bool)
    values[infinite] = np.inf
    unreadable = (
        text.notna().to_numpy() & ~infinite & (np.isnan(values) | ((units != "").to_numpy() & np.isnan(scales)))
    )
    if unreadable.any():
        row = int(np.argmax(unreadable))
        raise context.error(
            f"{shown(text.iloc[row])} in column {shown(header)} is not a number that meshsift can read;"
            " if it marks a missing value, name it with --missing; for a decimal mark, use --decimal",
            int(text.index[row]),
        )
    return values, scales


def read_numbers(column: "pd.Series[Any]", header_unit: str | None, metric: str, context: Context) -> Array:
    """`metric` decides which units make sense; any other name stands for a plain number."""
    header, scales = str(column.name), np.full(len(column), np.nan)
    if pd.api.types.is_numeric_dtype(column):
        values = column.to_numpy(float, na_value=np.nan).copy()
    else:
        text = as_text(column, context)
        try:
            if context.delimiter == ";" or context.options.decimal == ",":
                raise ValueError("a point may be a thousands separator")
            values = text.astype("float64[pyarrow]").to_numpy(float, na_value=np.nan).copy()
        except ValueError:
            values, scales = _parse_text(text, header, metric, context)
    for marker in context.options.missing:
        if re.fullmatch(r"-?\d+(\.\d+)?", marker):
            values[values == float(marker)] = np.nan

    unit = {str(name): unit for name, unit in context.options.units.items()}.get(metric, header_unit)
    scale = unit_scale(unit, metric) if unit else 1.0
    if scale is None:
        raise context.error(f"column {shown(header)}: unknown unit {shown(unit)}; give one with --unit {metric}=UNIT")
    bare = np.isnan(scales) & np.isfinite(values) & (values != 0)
    if not unit and bare.any():
        if metric != "throughput" and np.isfinite(scales).any() and not (scales[np.isfinite(scales)] == 1).all():
            raise context.error(f"column {shown(header)}: only some values have a unit; use --unit {metric}=UNIT")
        if metric == "packet_loss" and _may_be_percent(values[bare]):
            raise context.error(
                f"column {shown(header)} holds loss above 1, such as {values[bare & (values > 1)][0]:g};"
                " say --unit packet_loss=percent, or --unit packet_loss=fraction to set those values aside"
            )
    if not unit and bare.any() and metric in _USUAL_UNITS:
        context.assume(f"{metric} is {_USUAL_UNITS[metric]} (--unit changes that)")
    if scale != 1:
        context.assume(f"{metric} is in {unit}")
    return np.asarray(values * np.where(np.isnan(scales), scale, scales))


def _may_be_percent(nonzero: Array) -> bool:
    """Exactly 100 among fractions is ping's way to say it failed, and values above 100 are wrong in any unit."""
    return bool(((nonzero > 1) & (nonzero < 100)).any() or (nonzero == 100).all())
