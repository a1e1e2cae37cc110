"""Times as people write them, into ms since the epoch."""

import re
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ....conf.times import DAY, HOUR, parse_time
from ....models.compiled import Array
from .notes import Context, shown
from .numbers import as_text, read_numbers

EARLIEST = parse_time("1995-01-01")
NO_TIME = np.iinfo(np.int64).min  # also how numpy stores NaT
_EPOCH_UNITS = {"s": 1e3, "ms": 1.0, "us": 1e-3, "ns": 1e-6}
_SPREADSHEET_EPOCH = 25569  # days from 1899-12-30 to 1970-01-01
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_OFFSET = r"(?:Z|[+-]\d\d(?::?\d\d)?)"
_NUMERIC_DATE = r"^(\d{1,2})[./-] ?(\d{1,2})[./-] ?(\d{4}|\d\d)\b"


def _localised(naive: "pd.Series[Any]", zone: str | None, context: Context) -> Array:
    if zone is None:
        context.assume("times without an offset are UTC (--timezone changes that)")
    local = pd.DatetimeIndex(naive)
    if zone not in (None, "UTC"):
        local = local.tz_localize(ZoneInfo(str(zone)), ambiguous="NaT", nonexistent="NaT")
        if lost := int(np.sum(local.isna()) - naive.isna().sum()):
            context.notes.set_aside[f"rows in the hour that {zone} repeats or skips"] += lost
    return np.asarray(local.as_unit("ms").asi8)


def _from_numbers(numbers: Array, unit: str | None, zone: str | None, context: Context) -> Array:
    known = numbers[np.isfinite(numbers)]
    typical = float(np.median(known)) if len(known) else 1e9
    if unit is None and 35_000 < typical < 80_000:
        context.assume("times are spreadsheet day numbers")
        seconds = np.rint((np.clip(numbers, 0, 1e5) - _SPREADSHEET_EPOCH) * 86400)
        return _localised(pd.Series(pd.to_datetime(seconds, unit="s")), zone, context)
    if unit is None:
        # Each unit puts 1995 to 2100 in its own range, so even a mixed column is unambiguous.
        if not any(EARLIEST <= typical * scale < 4.2e12 for scale in _EPOCH_UNITS.values()):
            raise context.error(f"times such as {typical:g} are no dates, nor seconds to nanoseconds since 1970")
        scales = np.select([numbers < 1e11, numbers < 1e14, numbers < 1e17], [1e3, 1.0, 1e-3], 1e-6)
        context.assume(f"times count {next(u for u, s in _EPOCH_UNITS.items() if typical * s < 4.2e12)} since 1970")
    else:
        scales = np.full(len(numbers), _EPOCH_UNITS[unit])
    with np.errstate(over="ignore"):
        ms = np.floor(numbers * scales + 0.01)  # floats hold nanoseconds only roughly
    usable = np.abs(ms) < 1e18
    return np.where(usable, np.where(usable, ms, 0).astype(np.int64), NO_TIME)


def _date_order(text: "pd.Series[str]", context: Context) -> str:
    """From a day above 12; failing that, the order in which the dates run on without a jump, if only one does."""
    dates = text.str.replace(_NUMERIC_DATE + ".*", r"\1 \2 \3", regex=True).drop_duplicates()
    first, second, year = dates.str.split(" ", expand=True).astype(int).to_numpy().T
    fits = [order for order, month in (("dmy", second), ("mdy", first)) if month.max() <= 12]
    if len(fits) == 2 and (first == second).all():
        return "dmy"
    if len(fits) == 2 and len(dates) > 2:
        days = {"dmy": year * 372 + second * 31 + first, "mdy": year * 372 + first * 31 + second}
        fits = [order for order in fits if np.diff(np.sort(days[order])).max() <= 1]
    if len(fits) != 1 and second.max() <= 12 and text.str.match(r"\d+\.").all():
        fits = ["dmy"]  # nobody writes the month first with dots
    if len(fits) != 1:
        raise context.error(
            f"cannot tell day from month in dates such as {shown(text.iloc[0])}; use --date-order dmy or mdy"
        )
    context.assume(f"dates are {'day' if fits[0] == 'dmy' else 'month'} first")
    return fits[0]


def _as_iso(text: "pd.Series[str]", context: Context) -> "pd.Series[str]":
    """Rewrite the common spellings as ISO 8601."""

    def rewrite(pattern: str, replacement: str) -> None:
        nonlocal text
        text = text.str.replace(pattern, replacement, regex=True)

    rewrite("[\\s\u00a0\u202f]+", " ")
    rewrite(r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", "")
    rewrite(r"(?i) ?(UTC|GMT)$", "Z")
    rewrite(r"(?i) ?(?:UTC|GMT)([+-])", r"\1")
    rewrite(r"(,| @| at| -) (\d{1,2}:)", r" \2")
    if text.str.contains("[A-Za-z]{3}").any():
        for number, month in enumerate(_MONTHS, 1):
            rewrite(rf"(?i)^{month}[a-z]*\.? (\d{{1,2}})(?:st|nd|rd|th)?,? (\d{{4}})", rf"\2-{number:02}-\1")
            rewrite(rf"(?i)^(\d{{1,2}})\.?[ /-]{month}[a-z]*\.?,?[ /-](?:20)?(\d\d)\b", rf"20\2-{number:02}-\1")
    numeric = text.str.contains(re.sub(r"\((?!\?)", "(?:", _NUMERIC_DATE))
    if numeric.any():
        order = context.options.date_order or _date_order(text[numeric], context)
        rewrite(_NUMERIC_DATE, r"\3-\2-\1" if order == "dmy" else r"\3-\1-\2")
    rewrite(r"^(\d\d)-", r"20\1-")
    rewrite(r"^(\d{4})[./](\d{1,2})[./](\d{1,2})", r"\1-\2-\3")
    rewrite(r"^(\d{4})-(\d)-", r"\1-0\2-")
    rewrite(r"^(\d{4}-\d\d)-(\d)\b", r"\1-0\2")
    rewrite(r"[ T](\d):", r" 0\1:")
    rewrite(r"(:\d\d),(\d)", r"\1.\2")
    rewrite(r" ([+-]\d\d(?::?\d\d)?)$", r"\1")
    return text


def _from_text(text: "pd.Series[str]", zone: str | None, context: Context) -> Array:
    shift = np.zeros(len(text), np.int64)
    if pattern := context.options.time_format:
        aware = np.full(len(text), "%z" in pattern)
    else:
        pattern = "ISO8601"
        if not text.str.fullmatch(rf"\d{{4}}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?{_OFFSET}?").all():
            text = _as_iso(text, context)
            afternoon, morning = (text.str.contains(rf"(?i)\d ?{half}\.?m\.?") for half in "pa")
            twelve = text.str.contains(" 12:", regex=False)
            shift += 12 * HOUR * ((afternoon & ~twelve).to_numpy(np.int64) - (morning & twelve).to_numpy(np.int64))
            text = text.str.replace(r"(?i) ?[ap]\.?m\.?", "", regex=True)
            text = text.where(text.str.match(r"\d{4}-\d\d-\d\d|\d{8}T"))
        aware = text.str.contains(rf"[T ][\d:.]+{_OFFSET}$").to_numpy(bool)
    try:
        parsed = pd.to_datetime(text, format=pattern, utc=True, errors="coerce").dt.tz_localize(None)
    except (ValueError, re.error) as error:
        raise context.error(f"--time-format: {error}") from None
    parsed += pd.to_timedelta(shift, unit="ms")
    times = _localised(parsed, "UTC", context).copy()
    unreadable = times == NO_TIME
    if (~aware & ~unreadable).any():
        times[~aware] = _localised(parsed[~aware], zone, context)
    return np.where(unreadable, NO_TIME + 1, times)


def read_times(column: "pd.Series[Any]", header_unit: str | None, context: Context) -> Array:
    """NO_TIME where a row has none. A few unreadable rows, such as a footer, are set aside; more are refused."""
    zone = "UTC" if (header_unit or "").upper() in ("UTC", "GMT", "Z") else context.options.timezone
    unit = context.options.units.get("timestamp", header_unit if header_unit in _EPOCH_UNITS else None)
    if unit not in (None, *_EPOCH_UNITS):
        raise context.error(f"unknown unit {unit!r} for times; choose from {', '.join(_EPOCH_UNITS)}")
    if header_unit and not unit and zone is None:
        raise context.error(f"the times are marked {shown(header_unit)}; name their zone with --timezone")
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return _localised(column.dt.tz_convert(None), "UTC", context)
    if pd.api.types.is_datetime64_any_dtype(column):
        return _localised(column, zone, context)
    if pd.api.types.is_numeric_dtype(column) and not context.options.time_format:
        return _from_numbers(column.to_numpy(float, na_value=np.nan), unit, zone, context)

    codes, distinct = pd.factorize(as_text(column, context))  # a mesh repeats each time on every link
    text = pd.Series(distinct, name=column.name, dtype="str")
    numeric = text.str.fullmatch("-?\\d[\\d, \u00a0\u202f']*(?:\\.\\d+)?(?:[eE]\\+?\\d+)?|\\d{1,3}(?:\\.\\d{3}){3,}")
    numeric &= not context.options.time_format
    if len(text) and text.str.fullmatch(r"\d(?:[.,]\d{0,6})?[eE]\+?\d+").all():
        raise context.error(f"times such as {shown(text.iloc[0])} were rounded by a spreadsheet; export them in full")
    times = np.full(len(text) + 1, NO_TIME)
    if numeric.any():
        times[:-1][numeric] = _from_numbers(read_numbers(text[numeric], None, "time", context), unit, zone, context)
    if not numeric.all():
        times[:-1][~numeric] = _from_text(text[~numeric], zone, context)
    times = times[codes]
    unreadable = times == NO_TIME + 1
    if unreadable.sum() > max(len(times) // 100, min(2, len(times) // 10)):
        row = int(np.argmax(unreadable))
        raise context.error(
            f"cannot read the time {shown(column.iloc[row])} in column {shown(column.name)};"
            " describe it with --time-format, or name another column with --column timestamp=NAME",
            int(column.index[row]),
        )
    return np.where(unreadable, NO_TIME, times)


def plausible(times: Array, today: int) -> Array:
    """Simulated data may lie a little ahead, but a year is a broken clock."""
    return np.asarray((times >= EARLIEST) & (times <= today + 366 * DAY))
