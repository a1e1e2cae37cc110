"""Reads the `repeat-cron` of a schedule as pScheduler does.

That differs from cron in one way: a day must match both the day of the month and the weekday. APScheduler's trigger
numbers the weekdays from Monday, and gives one time after another, where a mesh needs whole weeks at once.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from statistics import median_low
from typing import NamedTuple

import numpy as np

from ...conf.times import DAY, HOUR, MINUTE
from ...models.compiled import Array

_ALIASES = {
    "@hourly": "0 * * * *",
    "@daily": "0 0 * * *",
    "@weekly": "0 0 * * 0",
    "@monthly": "0 0 1 * *",
    "@yearly": "0 0 1 1 *",
    "@annually": "0 0 1 1 *",
}
_LAST = "l"  # `L` is the last day of the month, and `L5` its last Friday.
_DAYS_OF_A_WEEK = 7
_WEEKDAY_OF_DAY_0 = 4  # 1970 began on a Thursday.
_DAYS_OF_A_CYCLE = 28 * 365 + 7  # After 28 years, each date falls on the same weekday again.


class _Field(NamedTuple):
    """One of the five fields of an expression."""

    noun: str
    lowest: int
    highest: int
    names: Sequence[str] = ()  # of the values from `lowest` on


_MINUTE = _Field("minute", 0, 59)
_HOUR = _Field("hour", 0, 23)
_DAY = _Field("day", 1, 31)
_MONTH = _Field("month", 1, 12, ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"))
_WEEKDAY = _Field("weekday", 0, 7, ("sun", "mon", "tue", "wed", "thu", "fri", "sat"))  # Sunday is both 0 and 7.


def _number(text: str, field: _Field) -> int:
    if text in field.names:
        return field.lowest + field.names.index(text)
    if text.isdecimal() and field.lowest <= int(text) <= field.highest:
        return int(text)
    raise ValueError(f"has {text[:20]!r} as its {field.noun}")


def _values_of_item(item: str, field: _Field) -> range:
    """Return the values of one item of a field: `*`, `5` or `1-5`, each perhaps with a step such as `/2`."""
    span, has_step, step_text = item.partition("/")
    step = _number(step_text, _Field("step", 1, field.highest)) if has_step else 1
    open_end = _DAYS_OF_A_WEEK - 1 if field is _WEEKDAY else field.highest
    if span in ("*", "?"):
        return range(field.lowest, open_end + 1, step)

    first_text, has_end, last_text = span.partition("-")
    first = _number(first_text, field)
    if has_end:
        last = _number(last_text, field)
    else:
        last = open_end if has_step else first
    if field is _WEEKDAY and has_end and last == 0:  # as in `sat-sun`
        last = _DAYS_OF_A_WEEK
    if last < first:
        raise ValueError(f"has the {field.noun}s {span!r}, which run backwards")
    return range(first, last + 1, step)


def _values(items: Sequence[str], field: _Field) -> tuple[int, ...]:
    """Return the values of these items of a field, in order."""
    values: set[int] = set()
    for item in items:
        values.update(_values_of_item(item, field))
    if field is _WEEKDAY:
        values = {value % _DAYS_OF_A_WEEK for value in values}
    return tuple(sorted(values))


@dataclass(frozen=True)
class Cron:
    """The times at which a task runs, on the clock of the host that schedules it. Days are numbered from 1970."""

    minutes: tuple[int, ...]
    hours: tuple[int, ...]
    days: tuple[int, ...]
    on_last_day: bool
    months: tuple[int, ...]
    weekdays: tuple[int, ...]
    last_weekdays: tuple[int, ...]  # These count only in the last seven days of a month.

    @property
    def times_of_day(self) -> Array:
        """The ms from midnight to each run of a day, in order."""
        return np.ravel(np.add.outer(np.array(self.hours) * HOUR, np.array(self.minutes) * MINUTE))

    def days_between(self, first_day: int, last_day: int) -> Array:
        """Return the days on which it runs, from the first to the last of these."""
        numbers = np.arange(first_day, last_day + 1)
        months = numbers.astype("datetime64[D]").astype("datetime64[M]")
        day_of_month = numbers - months.astype("datetime64[D]").astype(int) + 1
        days_left = (months + 1).astype("datetime64[D]").astype(int) - numbers - 1
        weekday = (numbers + _WEEKDAY_OF_DAY_0) % _DAYS_OF_A_WEEK

        month_fits = np.isin(months.astype(int) % 12 + 1, self.months)
        day_fits = np.isin(day_of_month, self.days) | (self.on_last_day & (days_left == 0))
        is_last_weekday = np.isin(weekday, self.last_weekdays) & (days_left < _DAYS_OF_A_WEEK)
        weekday_fits = np.isin(weekday, self.weekdays) | is_last_weekday
        return np.asarray(numbers[month_fits & day_fits & weekday_fits])

    def runs_between(self, start: int, end: int) -> int:
        """Return the number of runs in [start, end)."""
        midnights = self.days_between(start // DAY, end // DAY) * DAY
        times = self.times_of_day
        return int((np.searchsorted(times, end - midnights) - np.searchsorted(times, start - midnights)).sum())

    @cached_property
    def usual_gap(self) -> int:
        """The ms from one run to the next, outside its pauses. Raise ValueError if it never runs."""
        days = self.days_between(0, _DAYS_OF_A_CYCLE)
        if not len(days):
            raise ValueError("names no day that exists")
        times = self.times_of_day
        if len(times) > 1:
            gaps = np.diff(times, append=times[0] + DAY)
        else:
            gaps = np.diff(days, append=days[0] + _DAYS_OF_A_CYCLE + 1) * DAY
        return int(median_low(gaps.tolist()))


@lru_cache(maxsize=1000)
def parse_cron(expression: str) -> Cron:
    """Read an expression such as `0 */4 * * 1-5`. The text of a ValueError is worded to follow the expression."""
    text = expression.strip().lower()
    fields = [field.split(",") for field in _ALIASES.get(text, text).split()]
    if len(fields) != 5:
        raise ValueError("must have five fields: minute, hour, day, month and weekday")
    minutes, hours, days, months, weekdays = fields
    last_weekdays = [item.removeprefix(_LAST) for item in weekdays if item.startswith(_LAST)]
    cron = Cron(
        minutes=_values(minutes, _MINUTE),
        hours=_values(hours, _HOUR),
        days=_values([item for item in days if item != _LAST], _DAY),
        on_last_day=_LAST in days,
        months=_values(months, _MONTH),
        weekdays=_values([item for item in weekdays if not item.startswith(_LAST)], _WEEKDAY),
        last_weekdays=_values(last_weekdays, _WEEKDAY),
    )
    _ = cron.usual_gap  # This refuses a date such as 30 February.
    return cron
