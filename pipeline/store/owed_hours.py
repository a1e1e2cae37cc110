"""Which days `hours.db` still lacks. It follows the daily levels: a day is owed until its hours match those."""

from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path

from ...conf.times import DAY, HOUR
from ..causes.explain import searched_period
from ..causes.hours import Hours
from ..measurements.mesh import Link
from ..standing.days import DayRead, days_in_words
from .hours import DayOfHours, HoursUnavailable, stored_days, stored_hours
from .store import Store

# The search waits while more days than this are owed. It would take a listed pattern that it cannot see for mended.
MOST_DAYS_MISSED = 3


class IncompleteHours(HoursUnavailable):
    """Nothing is wrong with the file, but it is still being filled."""


def _hours_to_match(day: int, read: DayRead) -> DayOfHours:
    last_whole_hour = min(read.until, day + DAY) // HOUR * HOUR
    return DayOfHours(until=last_whole_hour, tests=read.tests, scope=read.source.scope if read.source else "")


def _searched_days(until: int) -> range:
    start, end = searched_period(until)
    return range(start // DAY * DAY, end, DAY)


def owed_hours(store: Store, until: int) -> dict[int, DayOfHours]:
    """Return the days that a search at that time needs and lacks, latest first, each with what to note once it is read.

    A day whose levels were read again, and gained nothing by it, is not owed again.
    """
    days_of_levels = store.levels.days()
    days_of_hours = stored_days(store.path.parent)
    owed = {}
    for day in reversed(_searched_days(until)):
        read = days_of_levels.get(day)
        if not (read and read.tests):
            continue
        wanted = _hours_to_match(day, read)
        if wanted.until > day and days_of_hours.get(day) != wanted:
            owed[day] = wanted
    return owed


def gaps_in_hours(store: Store, until: int) -> list[str]:
    """Return a line on the days that have levels and no hours yet. Of a damaged file, the search says so itself."""
    with suppress(HoursUnavailable):
        if days := owed_hours(store, until).keys() - set(store.facts.owed_days()):
            return [f"the hourly levels of {days_in_words(days)} have yet to be read"]
    return []


def hours_to_search(state_dir: Path, links: Sequence[Link], start: int, end: int) -> Hours:
    """Return the stored hours of a searched period. Raise `IncompleteHours` if too many of its days are missing."""
    with closing(Store(state_dir, read_only=True)) as store:
        owed_levels = [day for day in store.facts.owed_days() if day in _searched_days(end)]
        missing = {*owed_hours(store, end), *owed_levels}
    if len(missing) > MOST_DAYS_MISSED:
        raise IncompleteHours(f"the hourly levels of {len(missing)} days are missing")
    return stored_hours(state_dir, links, start, end)
