"""Which tick the desk shows."""

import re

from ...conf import InputError
from ...conf.times import DAY, iso, parse_time
from ...pipeline.records import wording
from ...pipeline.store.store import Store
from .names import NotFound

_TIME_OF_DAY = re.compile(r"\s*(?P<hour>\d\d?):(?P<minute>\d\d)\s*")


class BadTime(NotFound):
    """A time cannot be parsed."""


class Timeline:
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

    def go_to(self, text: str) -> None:
        """Show the latest tick up to a time. A time of day alone, such as "14:05", is the latest such."""
        first = self.first_tick or 0
        last = self.last_tick or 0
        extent = f"The results run from {wording.moment(first)} to {wording.moment(last)} UTC."
        try:
            time = _parse_up_to(last, text)
        except InputError as error:
            raise BadTime(f"{error}. {extent}", text, [iso(first), iso(last)]) from None
        if time < first:
            raise NotFound(f"{text!r} lies before the first tick. {extent}", text, [iso(first)])
        self.tick = min(time // self._period * self._period, last)
        self.is_chosen = True


def _parse_up_to(last_tick: int, text: str) -> int:
    """Parse a time. For a time of day, return its last occurrence up to the tick."""
    match = _TIME_OF_DAY.fullmatch(text)
    if not match:
        return parse_time(text)
    after_midnight = parse_time(f"1970-01-01T{int(match['hour']):02}:{match['minute']}")
    return last_tick - (last_tick - after_midnight) % DAY
