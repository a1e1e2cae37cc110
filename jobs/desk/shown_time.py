"""Which tick the desk shows."""

import re

from ...conf import InputError
from ...conf.times import DAY, HOUR, MINUTE, iso, parse_time
from ...pipeline.records import wording
from ...pipeline.store.store import Store
from .names import NotFound

_TIME_OF_DAY = re.compile(r"\s*(?P<hour>[01]?\d|2[0-3])[:.h](?P<minute>[0-5]\d)(:00)?\s*(UTC|Z)?\s*", re.IGNORECASE)
_DATE_AND_TIME_OF_DAY = re.compile(r"\s*(?P<date>\d{4}-\d\d-\d\d)[ T]+(?P<time>.+)")


class BadTime(NotFound):
    """A time cannot be parsed."""


class ShownTime:
    """The first and last tick that there are results of, and the one that is shown. Without results, that is 0."""

    def __init__(self, store: Store | None, period: int) -> None:
        self._period = period  # So many ms lie between ticks.
        self.first_tick: int | None = None
        self.last_tick: int | None = None
        if store:
            # A replay of files leaves memos but no records of ticks, and an early release left only the records.
            first_memo, last_memo = store.past.period()
            self.first_tick = min((tick for tick in (first_memo, store.ticks.first()) if tick), default=None)
            self.last_tick = store.ticks.last() or last_memo
        self.tick = self.last_tick or 0
        self.is_chosen = False  # A time has been asked for, though it may be that of the last tick.

    @property
    def is_past(self) -> bool:
        """Whether a later tick than the shown one has run."""
        return self.tick < (self.last_tick or 0)

    def go_to(self, text: str, shown: int | None = None) -> None:
        """Show the latest tick up to a time, or the present for "now".

        A time of day alone, such as "14:05", is on the day of `shown`: the past tick that the reader has in view.
        Without that it is the latest such time.
        """
        if _is_now(text):
            return
        first = self.first_tick or 0
        last = self.last_tick or 0
        extent = f"The results run from {wording.moment(first)} to {wording.moment(last)} UTC."
        try:
            time = _parse(text, last, shown)
        except InputError as error:
            raise BadTime(f"{error}. {extent}", text, [iso(first), iso(last)]) from None
        if time < first:
            raise NotFound(f"{text!r} lies before the first tick. {extent}", text, [iso(first)])
        self.tick = min(time // self._period * self._period, last)
        self.is_chosen = True


def is_relative(text: str) -> bool:
    """Say whether the text would mean another time on another day."""
    return _is_now(text) or _after_midnight(text) is not None


def _is_now(text: str) -> bool:
    return text.strip().lower() == "now"


def _after_midnight(text: str) -> int | None:
    """Return a time of day in ms, or None if the text is not one."""
    match = _TIME_OF_DAY.fullmatch(text)
    if not match:
        return None
    return int(match["hour"]) * HOUR + int(match["minute"]) * MINUTE


def _parse(text: str, last_tick: int, shown: int | None) -> int:
    """Parse a time as people write it, such as "3:00", "23:00 UTC" or "2026-01-31 3:00"."""
    time_of_day = _after_midnight(text)
    if time_of_day is not None and shown is not None:
        return shown // DAY * DAY + time_of_day
    if time_of_day is not None:
        return last_tick - (last_tick - time_of_day) % DAY

    dated = _DATE_AND_TIME_OF_DAY.fullmatch(text)
    if dated and (time_of_day := _after_midnight(dated["time"])) is not None:
        return parse_time(dated["date"]) + time_of_day
    return parse_time(text)
