"""Reads times as people write them, and converts them to ms since the epoch."""

import re
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ....conf.times import DAY, HOUR, SECOND, parse_time
from ....models.compiled import Array
from .cells import as_text
from .dates import as_iso
from .notes import Context, shown
from .numbers import read_numbers

NO_TIME = np.iinfo(np.int64).min  # also how numpy stores NaT
_UNREADABLE = NO_TIME + 1  # a cell that holds something, but no time
_EARLIEST = parse_time("1995-01-01")
_LATEST = 4.2e12  # ms, a little after the year 2100
_LARGEST_TIME = 1e18  # ms, safely within an int64
_MS_PER_UNIT = {"s": 1e3, "ms": 1.0, "us": 1e-3, "ns": 1e-6}
_SPREADSHEET_EPOCH = 25569  # days from 1899-12-30 to 1970-01-01
_FIRST_SPREADSHEET_DAY = 35_000  # in 1995
_LAST_SPREADSHEET_DAY = 80_000  # in 2119

_OFFSET = r"(?:Z|[+-]\d\d(?::?\d\d)?)"
_ISO_TIME = rf"\d{{4}}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?{_OFFSET}?"
_NUMBER = "-?\\d[\\d, \u00a0\u202f']*(?:\\.\\d+)?(?:[eE]\\+?\\d+)?|\\d{1,3}(?:\\.\\d{3}){3,}"
_ROUNDED_NUMBER = r"\d(?:[.,]\d{0,6})?[eE]\+?\d+"  # such as 1.74E+12


def _from_local_times(naive: "pd.Series[Any]", zone: str | None, context: Context) -> Array:
    """Convert datetimes that have no offset, read in `zone` or else in UTC. A change of the clocks gives NO_TIME."""
    if zone is None:
        context.assume("times without an offset are UTC (--timezone changes that)")
    times = pd.DatetimeIndex(naive)
    if zone is not None and zone != "UTC":
        times = times.tz_localize(ZoneInfo(zone), ambiguous="NaT", nonexistent="NaT")
        if lost := int(np.sum(times.isna()) - naive.isna().sum()):
            context.notes.set_aside[f"rows in the hour that {zone} repeats or skips"] += lost
    return np.asarray(times.as_unit("ms").asi8)


def _from_spreadsheet_days(days: Array, zone: str | None, context: Context) -> Array:
    """Convert a spreadsheet's day numbers, which are local times, to the nearest second."""
    context.assume("times are spreadsheet day numbers")
    bounded = np.clip(days, 0, 1e5)  # pandas refuses dates that are far off
    seconds = np.rint((bounded - _SPREADSHEET_EPOCH) * (DAY // SECOND))
    return _from_local_times(pd.Series(pd.to_datetime(seconds, unit="s")), zone, context)


def _guessed_scales(numbers: Array, typical: float, context: Context) -> Array:
    """Return the ms per unit for each count since 1970, judged by its size.

    Each unit puts the years 1995 to 2100 in a range of its own, so even a mixed column is unambiguous.
    """
    fitting_units = [unit for unit, scale in _MS_PER_UNIT.items() if _EARLIEST <= typical * scale < _LATEST]
    if not fitting_units:
        raise context.error(f"times such as {typical:g} are no dates, nor seconds to nanoseconds since 1970")
    context.assume(f"times count {fitting_units[0]} since 1970")
    return np.select(
        [numbers < 1e11, numbers < 1e14, numbers < 1e17],
        [_MS_PER_UNIT["s"], _MS_PER_UNIT["ms"], _MS_PER_UNIT["us"]],
        default=_MS_PER_UNIT["ns"],
    )


def _from_numbers(numbers: Array, unit: str | None, zone: str | None, context: Context) -> Array:
    """Convert counts of `unit` since 1970. Without a unit, their size shows it, or shows a spreadsheet's days."""
    if unit is not None:
        scales = np.full(len(numbers), _MS_PER_UNIT[unit])
    else:
        finite = numbers[np.isfinite(numbers)]
        typical = float(np.median(finite)) if len(finite) else 1e9  # an empty column passes as seconds
        if _FIRST_SPREADSHEET_DAY < typical < _LAST_SPREADSHEET_DAY:
            return _from_spreadsheet_days(numbers, zone, context)
        scales = _guessed_scales(numbers, typical, context)
    with np.errstate(over="ignore"):
        ms = np.floor(numbers * scales + 0.01)  # floats hold nanoseconds only roughly
    fits = np.abs(ms) < _LARGEST_TIME
    whole_ms = np.where(fits, ms, 0).astype(np.int64)
    return np.where(fits, whole_ms, NO_TIME)


def _without_am_and_pm(text: "pd.Series[str]") -> tuple["pd.Series[str]", Array]:
    """Return the times without AM and PM, and the ms to add to each so that it is on a 24-hour clock."""
    is_pm = text.str.contains(r"(?i)\d ?p\.?m\.?")
    is_am = text.str.contains(r"(?i)\d ?a\.?m\.?")
    is_twelve = text.str.contains(" 12:", regex=False)
    shifts = np.zeros(len(text), np.int64)
    shifts[(is_pm & ~is_twelve).to_numpy(bool)] = 12 * HOUR
    shifts[(is_am & is_twelve).to_numpy(bool)] = -12 * HOUR
    return text.str.replace(r"(?i) ?[ap]\.?m\.?", "", regex=True), shifts


def _from_dates(text: "pd.Series[str]", zone: str | None, context: Context) -> Array:
    """Convert written dates, by `--time-format` if it is given. One that does not parse gives _UNREADABLE."""
    shifts = np.zeros(len(text), np.int64)
    time_format = context.options.time_format
    if time_format:
        has_offset = np.full(len(text), "%z" in time_format)
    else:
        if not text.str.fullmatch(_ISO_TIME).all():
            text, shifts = _without_am_and_pm(as_iso(text, context))
            text = text.where(text.str.match(r"\d{4}-\d\d-\d\d|\d{8}T"))
        has_offset = text.str.contains(rf"[T ][\d:.]+{_OFFSET}$").to_numpy(bool)
    try:
        parsed = pd.to_datetime(text, format=time_format or "ISO8601", utc=True, errors="coerce").dt.tz_localize(None)
    except (ValueError, re.error) as error:
        raise context.error(f"--time-format: {error}") from None
    parsed += pd.to_timedelta(shifts, unit="ms")

    times = _from_local_times(parsed, "UTC", context).copy()
    unreadable = times == NO_TIME
    if (~has_offset & ~unreadable).any():
        times[~has_offset] = _from_local_times(parsed[~has_offset], zone, context)
    return np.where(unreadable, _UNREADABLE, times)


def _from_text(column: "pd.Series[Any]", unit: str | None, zone: str | None, context: Context) -> Array:
    """Convert cells that hold numbers or written dates. Each distinct text is read once: a mesh repeats its times."""
    codes, distinct = pd.factorize(as_text(column, context))
    text = pd.Series(distinct, name=column.name, dtype="str")
    if len(text) and text.str.fullmatch(_ROUNDED_NUMBER).all():
        raise context.error(f"times such as {shown(text.iloc[0])} were rounded by a spreadsheet; export them in full")
    is_number = text.str.fullmatch(_NUMBER)
    is_number &= not context.options.time_format

    times = np.full(len(text), NO_TIME)
    if is_number.any():
        numbers = read_numbers(text[is_number], header_unit=None, metric="time", context=context)
        times[is_number] = _from_numbers(numbers, unit, zone, context)
    if not is_number.all():
        times[~is_number] = _from_dates(text[~is_number], zone, context)
    return np.asarray(np.append(times, NO_TIME)[codes])  # an empty cell has the code -1


def _most_unreadable(rows: int) -> int:
    """Return how many unreadable times are put up with: 1 in 100, or in a short table 1 in 10, up to two."""
    return max(rows // 100, min(2, rows // 10))


def _zone_and_unit(header_unit: str | None, context: Context) -> tuple[str | None, str | None]:
    """Return the time zone and the unit of a time column. Its header may give either: `time (UTC)`, `time (ms)`."""
    is_marked_utc = (header_unit or "").upper() in ("UTC", "GMT", "Z")
    zone = "UTC" if is_marked_utc else context.options.timezone
    unit = context.options.units.get("timestamp", header_unit if header_unit in _MS_PER_UNIT else None)
    if unit is not None and unit not in _MS_PER_UNIT:
        raise context.error(f"unknown unit {unit!r} for times; choose from {', '.join(_MS_PER_UNIT)}")
    is_marked_with_a_zone = header_unit and not unit
    if is_marked_with_a_zone and zone is None:
        raise context.error(f"the times are marked {shown(header_unit)}; name their zone with --timezone")
    return zone, unit


def read_times(column: "pd.Series[Any]", header_unit: str | None, context: Context) -> Array:
    """Return each row's time in ms since the epoch, or NO_TIME where it has none.

    A few unreadable rows, such as a footer, count as having none. More than that are refused.
    """
    zone, unit = _zone_and_unit(header_unit, context)
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return _from_local_times(column.dt.tz_convert(None), "UTC", context)
    if pd.api.types.is_datetime64_any_dtype(column):
        return _from_local_times(column, zone, context)
    if pd.api.types.is_numeric_dtype(column) and not context.options.time_format:
        return _from_numbers(column.to_numpy(float, na_value=np.nan), unit, zone, context)

    times = _from_text(column, unit, zone, context)
    unreadable = times == _UNREADABLE
    if unreadable.sum() > _most_unreadable(len(times)):
        row = int(np.argmax(unreadable))
        raise context.error(
            f"cannot read the time {shown(column.iloc[row])} in column {shown(column.name)};"
            " describe it with --time-format, or name another column with --column timestamp=NAME",
            row=int(column.index[row]),
        )
    return np.where(unreadable, NO_TIME, times)


def plausible(times: Array, today: int) -> Array:
    """Mark the times from 1995 to a year from today. Simulated data may lie a little ahead; more is a broken clock."""
    return np.asarray((times >= _EARLIEST) & (times <= today + 366 * DAY))
