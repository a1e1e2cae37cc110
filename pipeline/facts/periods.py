"""Stretches of time. Each runs from its start up to, but not including, its end."""

from collections.abc import Iterable

from ...conf import InputError
from ...conf.times import DAY, HOUR, parse_time

Period = tuple[int, int]  # This is a start and an end, in ms.
A_WEEK = 7 * DAY  # This is in ms. The audit's `WEEK` counts days.
_LATEST_TIME = parse_time("9000-01-01")  # Periods around any earlier time can be written as dates.
_NEGLIGIBLE = HOUR  # The last measurement of a file is often a few minutes before midnight.


def require_sane_times(*times: int | None) -> None:
    """Refuse a time that is given, and is so early or late that no period around it can be meant."""
    if any(time is not None and not 0 <= time < _LATEST_TIME for time in times):
        raise InputError("a time is out of range: its year must be from 1970 to 8999")


def overlap(first: Period, second: Period) -> Period:
    """Return the time that two periods share. If they share none, it does not end after it starts."""
    first_start, first_end = first
    second_start, second_end = second
    return max(first_start, second_start), min(first_end, second_end)


def parts_outside(period: Period, windows: Iterable[Period]) -> list[Period]:
    """Return the parts of the period that lie in none of the windows."""
    start, end = period
    parts = []
    for window_start, window_end in sorted(windows):
        if window_start < window_end:
            parts.append((start, min(window_start, end)))
            start = max(start, window_end)
    parts.append((start, end))
    return [(part_start, part_end) for part_start, part_end in parts if part_start < part_end]


def time_covered(periods: Iterable[Period]) -> int:
    """Return how many ms the periods cover. Time that several have in common counts once."""
    total = 0
    counted_until = 0
    for start, end in sorted(periods):
        total += max(end - max(start, counted_until), 0)
        counted_until = max(counted_until, end)
    return total


def length_of(period: Period) -> int:
    start, end = period
    return end - start


def falls_short(period: Period, of: int) -> bool:
    """Say whether the period is shorter than a length by so much that a reader should be told."""
    return length_of(period) < of - _NEGLIGIBLE
