"""Rewrites the common spellings of a date and time as ISO 8601."""

import numpy as np
import pandas as pd

from ....models.compiled import Array
from .notes import Context, shown

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_LONGEST_MONTH = 31  # days
# A date such as 03/04/2025 or 3.4.25, first with groups for its three numbers and then without.
_NUMERIC_DATE_PARTS = r"^(\d{1,2})[./-] ?(\d{1,2})[./-] ?(\d{4}|\d\d)\b"
_NUMERIC_DATE = r"^\d{1,2}[./-] ?\d{1,2}[./-] ?(?:\d{4}|\d\d)\b"

_Rewrite = tuple[str, str]  # a regular expression and its replacement
_WORDS_AND_SPACES: list[_Rewrite] = [
    ("[\\s\u00a0\u202f]+", " "),
    (r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", ""),  # the weekday adds nothing
    (r"(?i) ?(UTC|GMT)$", "Z"),
    (r"(?i) ?(?:UTC|GMT)([+-])", r"\1"),  # GMT+02 -> +02
    (r"(,| @| at| -) (\d{1,2}:)", r" \2"),  # only a space stands between the date and the time
]
_DIGITS_AND_MARKS: list[_Rewrite] = [
    (r"^(\d\d)-", r"20\1-"),  # 25- -> 2025-
    (r"^(\d{4})[./](\d{1,2})[./](\d{1,2})", r"\1-\2-\3"),  # 2025/3/4 -> 2025-3-4
    (r"^(\d{4})-(\d)-", r"\1-0\2-"),  # two digits for the month,
    (r"^(\d{4}-\d\d)-(\d)\b", r"\1-0\2"),  # the day
    (r"[ T](\d):", r" 0\1:"),  # and the hour
    (r"(:\d\d),(\d)", r"\1.\2"),  # a decimal comma in the seconds
    (r" ([+-]\d\d(?::?\d\d)?)$", r"\1"),  # no space before the offset
]


def _rewritten(text: "pd.Series[str]", rewrites: list[_Rewrite]) -> "pd.Series[str]":
    for pattern, replacement in rewrites:
        text = text.str.replace(pattern, replacement, regex=True)
    return text


def _with_month_numbers(text: "pd.Series[str]") -> "pd.Series[str]":
    """Rewrite `March 4th, 2025` and `4-Mar-25` as `2025-03-4`."""
    for number, month in enumerate(_MONTHS, 1):
        month_first = rf"(?i)^{month}[a-z]*\.? (\d{{1,2}})(?:st|nd|rd|th)?,? (\d{{4}})"
        day_first = rf"(?i)^(\d{{1,2}})\.?[ /-]{month}[a-z]*\.?,?[ /-](?:20)?(\d\d)\b"
        text = _rewritten(text, [(month_first, rf"\2-{number:02}-\1"), (day_first, rf"20\2-{number:02}-\1")])
    return text


def _are_consecutive(years: Array, months: Array, days: Array) -> bool:
    """Tell whether the dates, once sorted, run on without a jump. Every month counts as 31 days."""
    day_numbers = (years * len(_MONTHS) + months) * _LONGEST_MONTH + days
    return bool(np.diff(np.sort(day_numbers)).max() <= 1)


def _is_day_first(text: "pd.Series[str]", context: Context) -> bool:
    """Tell whether dates such as 03/04/2025 have the day before the month, or refuse them if nothing shows it.

    A number above 12 is a day. Failing that, the right order is the one in which the dates run on without a jump.
    """
    if context.options.date_order:
        return context.options.date_order == "dmy"
    dates = text.str.replace(_NUMERIC_DATE_PARTS + ".*", r"\1 \2 \3", regex=True).drop_duplicates()
    first, second, years = dates.str.split(" ", expand=True).astype(int).to_numpy().T
    first_may_be_month = bool(first.max() <= len(_MONTHS))
    second_may_be_month = bool(second.max() <= len(_MONTHS))

    day_first = second_may_be_month
    month_first = first_may_be_month
    if day_first and month_first:
        if (first == second).all():
            return True  # both orders give the same dates
        if len(dates) > 2:
            day_first = _are_consecutive(years, months=second, days=first)
            month_first = _are_consecutive(years, months=first, days=second)

    if day_first == month_first:
        has_dots = text.str.match(r"\d+\.").all()
        if not (second_may_be_month and has_dots):
            raise context.error(
                f"cannot tell day from month in dates such as {shown(text.iloc[0])}; use --date-order dmy or mdy"
            )
        day_first = True  # nobody writes the month first with dots
    context.assume("dates are day first" if day_first else "dates are month first")
    return day_first


def as_iso(text: "pd.Series[str]", context: Context) -> "pd.Series[str]":
    """Return the times in ISO 8601, as far as their spelling is known. AM and PM are left standing."""
    text = _rewritten(text, _WORDS_AND_SPACES)
    if text.str.contains("[A-Za-z]{3}").any():
        text = _with_month_numbers(text)
    is_numeric = text.str.contains(_NUMERIC_DATE)
    if is_numeric.any():
        year_month_day = r"\3-\2-\1" if _is_day_first(text[is_numeric], context) else r"\3-\1-\2"
        text = text.str.replace(_NUMERIC_DATE_PARTS, year_month_day, regex=True)
    return _rewritten(text, _DIGITS_AND_MARKS)
