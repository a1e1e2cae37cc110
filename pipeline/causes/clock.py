"""Proposes the window of the day in which each site's side, each link and the whole mesh are worst."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from ...conf.times import DAY, HOUR
from ...models.compiled import Array
from ..records.patterns import HOURS_IN_DAY, BusyDays, BusyHours, hour_of_day, is_weekday
from .badness import HOURS_IN_WEEK, Badness, by_week
from .circumstances import Busy, Presence, Proposal, SiteSide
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
        self._slots = hour_of_day(badness.times) + HOURS_IN_DAY * is_weekday(badness.times)
        self._week_in_slots = np.eye(len(_TIMES_OF_SLOTS), dtype=np.float32)[self._slots[:HOURS_IN_WEEK]]
        tests = self._sums_by_slot(badness.is_tested)
        tests_within = tests @ _SLOTS_IN_WINDOWS
        # These two are rows x windows.
        self._weights = tests_within * (1 - tests_within / tests.sum(axis=1, keepdims=True))
        self._gains = np.zeros_like(self._weights)

    def _sums_by_slot(self, table: Array) -> Array:
        """Sum up a table of rows x hours as rows x slots."""
        return np.asarray(by_week(table).sum(axis=1, dtype=np.float32) @ self._week_in_slots)

    def proposals(self, is_changed: Array) -> Iterator[Proposal]:
        """Yield the best window of each place that has a changed row. This is a quick estimate, from all weeks' sums.

        `is_changed` marks the rows whose badness has changed since the last call. At the first, it marks them all.
        """
        changed = np.flatnonzero(is_changed)
        changed_gains = self._sums_by_slot(self._badness.unexplained[changed]) @ _SLOTS_IN_WINDOWS
        self._gains[changed] = changed_gains
        yield from self._proposals_for_places(is_changed)
        link_rivals = len(self._gains) * len(_WINDOWS)
        for position, window in _best_windows(changed_gains, self._weights[changed], LEAST_EFFECT_ON_ONE_LINK):
            yield Proposal(Busy(window, row=int(changed[position])), link_rivals)

    def _proposals_for_places(self, is_changed: Array) -> Iterator[Proposal]:
        """Yield the proposals for the sides of sites, and then that for the whole mesh, whose place is None."""
        rows_by_side = self._badness.rows_by_side
        rows_by_place: dict[SiteSide | None, Array | slice] = {
            place: rows for place, rows in rows_by_side.items() if is_changed[rows].any()
        }
        rows_by_place[None] = slice(None)
        places = list(rows_by_place)
        gains = np.array([self._gains[rows].sum(axis=0) for rows in rows_by_place.values()])
        weights = np.array([self._weights[rows].sum(axis=0) for rows in rows_by_place.values()])
        for position, window in _best_windows(gains, weights, _WORTH_COMPARING):
            yield Proposal(Busy(window, place=places[position]), len(rows_by_side) * _DISTINCT_WINDOWS)

    def presence(self, busy: Busy) -> Presence:
        if busy.place:
            rows = self._badness.rows_by_side.get(busy.place, np.empty(0, int))
        elif busy.row is not None:
            rows = np.array([busy.row])
        else:
            rows = np.arange(len(self._badness.links))
        return Presence.alike(rows, _slots_in(busy.hours)[self._slots])


@cache
def _slots_in(window: BusyHours) -> Array:
    """Say of each slot whether the window has it."""
    return window.hold_at(_TIMES_OF_SLOTS)


def _best_windows(gains: Array, weights: Array, least_effect: float) -> list[tuple[int, BusyHours]]:
    """Return each line's position and the window that explains most of it, unless that has too small an effect.

    The tables are lines x windows. `Comparison` defines the sums.
    """
    effects = gains / np.maximum(weights, 1)
    best = (np.maximum(effects, 0) * gains).argmax(axis=1)
    is_large = effects[np.arange(len(best)), best] >= least_effect
    return [(position, _WINDOWS[best[position]]) for position in np.flatnonzero(is_large).tolist()]
