"""Checks the rules by which iCalendar's events and time zones recur, before they are followed.

Following a rule has no bound of its own. One may ask for each second, never move on, or look for 30 February until the
year 9999. That work would be done in a tick.
"""

import calendar
from datetime import MAXYEAR, date, datetime
from functools import lru_cache

from dateutil.rrule import rrulestr
from icalendar import vRecur

_SLOW_FREQUENCIES = ("DAILY", "WEEKLY", "MONTHLY", "YEARLY")
_TIMES_OF_DAY = ("BYHOUR", "BYMINUTE", "BYSECOND")
_ENDINGS = ("COUNT", "UNTIL")
_DAYS_OF_A_YEAR = 366
_YEARS_TO_FIRST_TURN = 4  # A rule for 29 February needs so many.


def _last_year_like(year: int) -> int:
    """Return the last year that has the same calendar, and leaves some years before dates end."""
    wanted = (calendar.isleap(year), calendar.weekday(year, 1, 1))
    candidate = MAXYEAR - _YEARS_TO_FIRST_TURN
    while (calendar.isleap(candidate), calendar.weekday(candidate, 1, 1)) != wanted:
        candidate -= 1
    return candidate


@lru_cache(maxsize=1000)
def _turns_in_first_year(rule_text: str, start: date) -> int:
    """Count a rule's turns in the year from its first, or return 0 if it has none.

    It is tried just before the year 9999, since only that date stops the search for a turn that never comes.
    """
    late_start = datetime(_last_year_like(start.year), start.month, start.day)
    turns: list[datetime] = []
    for turn in rrulestr(rule_text, dtstart=late_start):
        if turns and (turn - turns[0]).days >= _DAYS_OF_A_YEAR:
            break
        turns.append(turn)
    return len(turns)


def turns_a_year(rule: object, start: date) -> int:
    """Return about how often a rule recurs in a year. Raise ValueError unless it does so, and at most once a day."""
    if not isinstance(rule, dict):
        raise ValueError("it has several rules, or one that does not parse")
    if rule.get("FREQ", [""])[0] not in _SLOW_FREQUENCIES or any(len(rule.get(part, ())) > 1 for part in _TIMES_OF_DAY):
        raise ValueError("it recurs too often")
    if any(interval < 1 for interval in rule.get("INTERVAL", ())):
        raise ValueError("its interval is not positive")
    endless = vRecur({part: values for part, values in rule.items() if part not in _ENDINGS})
    try:
        turns = _turns_in_first_year(endless.to_ical().decode(), date(start.year, start.month, start.day))
    except IndexError:  # as for the 60th Monday of a month
        turns = 0
    if not turns:
        raise ValueError("it never recurs")
    return turns
