"""Proposes the window of the day in which each site's side, each link and the whole mesh are worst."""

from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy import sparse

from ...conf.times import DAY, HOUR
from ...models.compiled import Array, offsets_of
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
        self._weights = tests_within * (1 - tests_within / tests.sum(axis=1, keepdims=True))  # rows x windows
        self._gains_by_slot = np.zeros_like(tests)  # `proposals` keeps each row's sums until the row changes.

        # The places are the sides of sites, and then the whole mesh, which is None.
        self._places: list[SiteSide | None] = [*badness.rows_by_side, None]
        groups = [*badness.rows_by_side.values(), np.arange(len(tests))]
        rows = np.concatenate(groups)
        offsets = offsets_of(np.array([len(group) for group in groups]))
        self._rows_in_places = sparse.csr_array((np.ones(len(rows), np.float32), rows, offsets))  # places x rows
        self._weights_of_places = self._rows_in_places @ self._weights

    def _sums_by_slot(self, table: Array) -> Array:
        """Sum up a table of rows x hours as rows x slots."""
        return np.asarray(by_week(table).sum(axis=1, dtype=np.float32) @ self._week_in_slots)

    def proposals(self, is_changed: Array) -> Iterator[Proposal]:
        """Yield the best window of each place that has a changed row. This is a quick estimate, from all weeks' sums.

        `is_changed` marks the rows whose badness has changed since the last call. At the first, it marks them all.
        """
        changed = np.flatnonzero(is_changed)
        self._gains_by_slot[changed] = self._sums_by_slot(self._badness.unexplained[changed])
        yield from self._proposals_for_places(is_changed)
        yield from self._proposals_for_links(changed)

    def _proposals_for_places(self, is_changed: Array) -> Iterator[Proposal]:
        gains = self._rows_in_places @ self._gains_by_slot @ _SLOTS_IN_WINDOWS
        changed_rows_by_place = self._rows_in_places @ is_changed
        rivals = len(self._badness.rows_by_side) * _DISTINCT_WINDOWS
        for position, window in _best_windows(gains, self._weights_of_places, _WORTH_COMPARING):
            if changed_rows_by_place[position]:
                yield Proposal(Busy(window, place=self._places[position]), rivals)

    def _proposals_for_links(self, changed: Array) -> Iterator[Proposal]:
        gains = self._gains_by_slot[changed] @ _SLOTS_IN_WINDOWS
        rivals = len(self._weights) * len(_WINDOWS)
        for position, window in _best_windows(gains, self._weights[changed], LEAST_EFFECT_ON_ONE_LINK):
            yield Proposal(Busy(window, row=int(changed[position])), rivals)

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
