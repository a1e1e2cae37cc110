"""Follows the patterns from day to day, as the service's audit does, for ticks that are run later."""

from collections.abc import Callable

from ...conf.times import DAY
from ..measurements.directory import Directory
from ..records.problems import Problem
from .explain import explain, searched_period
from .hours import Hours
from .tuning import FEWEST_WEEKS, WEEKS

_READ_AHEAD = WEEKS * 7 * DAY  # Each reading reaches this far past its day, and so serves the next searches too.


class DailyPatterns:
    """`read_hours` gives the hours from a start to an end. A search is given only those before its own time."""

    def __init__(self, read_hours: Callable[[int, int], Hours], directory: Directory, first_measured: int = 0) -> None:
        self._first_measured = first_measured
        self._read_hours = read_hours
        self._directory = directory
        self._hours: Hours | None = None
        self._listed: list[Problem] = []

    def at(self, midnight: int) -> list[Problem]:
        """Return the patterns that the ticks after this midnight know. Days must be asked for in their order."""
        if midnight - self._first_measured < (FEWEST_WEEKS * 7 - 1) * DAY:
            return []  # This spares a short replay the reading.
        start, end = searched_period(midnight)
        if not self._hours or self._hours.end < end:
            self._hours = self._read_hours(start, end + _READ_AHEAD)
        found, _ = explain(self._hours.between(start, end), self._directory, self._listed, scored=False)
        if found is not None:
            self._listed = found
        return self._listed
