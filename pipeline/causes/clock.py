"""Proposes the window of the day in which each site's side, each link and the whole mesh are worst."""

from collections.abc import Iterator

import numpy as np

from ...conf.times import DAY, HOUR
from ...models.compiled import Array
from ..records.patterns import HOURS_IN_DAY, BusyDays, BusyHours, hour_of_day, is_weekday
from .badness import Badness
from .circumstances import Busy, Presence, Proposal, presence_of_hours
from .sides import positions_by_side
from .tuning import LEAST_EFFECT, LEAST_EFFECT_ON_ONE_LINK, LONGEST_WINDOW, SHORTEST_WINDOW

_WINDOWS = [
    BusyHours(first_hour, (first_hour + length) % HOURS_IN_DAY, days)
    for days in BusyDays
    for length in range(SHORTEST_WINDOW, LONGEST_WINDOW + 1)
    for first_hour in range(HOURS_IN_DAY)
]
# A slot is an hour of the day, at the weekend or on a weekday. Days 2 and 4 of 1970 were a Saturday and a Monday.
_TIMES_OF_SLOTS = np.concatenate([day * DAY + HOUR * np.arange(HOURS_IN_DAY) for day in (2, 4)])
_SLOTS_IN_WINDOWS = np.array([window.hold_at(_TIMES_OF_SLOTS) for window in _WINDOWS], np.float32).T
_WORTH_COMPARING = LEAST_EFFECT / 4  # The mean is diluted by the links of a place that are not affected.
_DISTINCT_WINDOWS = 50  # Windows that overlap share their luck, where there are tests in every hour.


class Clock:
    """The circumstances of the time of day, for one metric."""

    def __init__(self, badness: Badness) -> None:
        self._badness = badness
        self._rows_by_side = positions_by_side(badness.links)
        slots = hour_of_day(badness.times) + HOURS_IN_DAY * is_weekday(badness.times)
        self._hours_in_slots = np.eye(len(_TIMES_OF_SLOTS), dtype=np.float32)[slots]
        tests = badness.is_tested.astype(np.float32) @ self._hours_in_slots
        tests_within = tests @ _SLOTS_IN_WINDOWS
        self._weights = tests_within * (1 - tests_within / tests.sum(axis=1, keepdims=True))  # rows x windows

    def proposals(self) -> Iterator[Proposal]:
        """Yield the best window of each place. This is a quick estimate, from sums over all weeks."""
        gains = self._badness.unexplained @ self._hours_in_slots @ _SLOTS_IN_WINDOWS
        side_rivals = len(self._rows_by_side) * _DISTINCT_WINDOWS
        for place, rows in self._rows_by_side.items():
            if window := _best_window(gains[rows].sum(axis=0), self._weights[rows].sum(axis=0), _WORTH_COMPARING):
                yield Proposal(Busy(window, place=place), side_rivals)
        if window := _best_window(gains.sum(axis=0), self._weights.sum(axis=0), _WORTH_COMPARING):
            yield Proposal(Busy(window), side_rivals)
        for row, (row_gains, weights) in enumerate(zip(gains, self._weights, strict=True)):
            if window := _best_window(row_gains, weights, LEAST_EFFECT_ON_ONE_LINK):
                yield Proposal(Busy(window, row=row), len(gains) * len(_WINDOWS))

    def presence(self, busy: Busy) -> Presence:
        if busy.place:
            rows = self._rows_by_side.get(busy.place, np.empty(0, int))
        elif busy.row is not None:
            rows = np.array([busy.row])
        else:
            rows = np.arange(len(self._badness.links))
        return presence_of_hours(busy.hours, rows, self._badness.times)


def _best_window(gains: Array, weights: Array, least_effect: float) -> BusyHours | None:
    """Return the window that explains most, or None if its effect is too small. `Comparison` defines the sums."""
    effects = gains / np.maximum(weights, 1)
    best = int((np.maximum(effects, 0) * gains).argmax())
    return _WINDOWS[best] if effects[best] >= least_effect else None
