"""Puts one metric's hourly levels on a scale that all links share, and takes each link's week out of them."""

import numpy as np

from ...models.compiled import Array, kernel
from ...models.levels import medians_of_parts
from ...models.numeric import first_at
from ..measurements.mesh import METRICS, Link
from ..records.patterns import HOURS_IN_DAY
from ..records.vocabulary import Metric
from .hours import Hours
from .sides import positions_by_side
from .tuning import DELAY_STEP, LOSS_STEP, WORST_BADNESS

HOURS_IN_WEEK = 7 * HOURS_IN_DAY
_CLEAR_OF_NOISE = 4  # standard errors


def badness_of(levels: Array, usual: Array, metric: Metric) -> Array:
    """Return the logarithm of how many times worse the levels are than the usual ones. Better ones are negative."""
    if metric == "throughput":
        badness = np.log(np.maximum(usual, 1)) - np.log(np.maximum(levels, 1))
    elif metric == "delay":
        rise = levels - usual
        badness = np.sign(rise) * np.log1p(np.abs(rise) / DELAY_STEP)
    else:
        badness = np.log(levels + LOSS_STEP) - np.log(usual + LOSS_STEP)
    return np.asarray(np.clip(badness, -WORST_BADNESS, WORST_BADNESS))


def by_week(table: Array) -> Array:
    """Return a table of rows x hours as rows x weeks x the hours of a week."""
    return table.reshape(len(table), table.shape[1] // HOURS_IN_WEEK, HOURS_IN_WEEK)


class Badness:
    """How bad each hour of one metric was, beside the same link's mean of the same week.

    It has a row for each link that has the metric. The hours must be whole weeks.
    """

    def __init__(self, hours: Hours, metric: Metric) -> None:
        channel = METRICS.index(metric)
        self.metric = metric
        self.times = hours.times
        self.numbers = np.flatnonzero(hours.has_level[channel].any(axis=1))  # These are the rows' links in `hours`.
        self.links: list[Link] = [hours.links[number] for number in self.numbers.tolist()]
        self.rows_by_side = positions_by_side(self.links)
        self.levels = hours.levels[channel, self.numbers]
        self.is_tested = hours.has_level[channel, self.numbers]

        tests = np.flatnonzero(self.is_tested)  # Few hours have a throughput test, so the others are passed over.
        tested_levels = self.levels.take(tests)
        hour_of_cell = np.tile(np.arange(len(self.times), dtype=np.int16), len(self.links))
        first_cell_of_row = len(self.times) * np.arange(len(self.links) + 1)
        # This lists the tested hours, row after row. Those of row n lie from `test_offsets[n]` up to the next offset.
        self.tested_hours = hour_of_cell.take(tests)
        self.test_offsets = tests.searchsorted(first_cell_of_row)
        self.usual = medians_of_parts(tested_levels, self.test_offsets)[:, None].astype(np.float32)

        # This is what no pattern has explained yet. It is 0 in an hour without a test.
        self.unexplained = np.zeros_like(self.levels)
        usual_of_test = self.usual.repeat(np.diff(self.test_offsets))
        self.unexplained.put(tests, badness_of(tested_levels, usual_of_test, metric))
        _centre(self.test_offsets, self.tested_hours, self.unexplained, np.arange(len(self.links)))

    def stands_out(self, rows: Array, gains: Array, weights: Array) -> Array:
        """Say of some estimated effects on these rows whether they are clear of the noise, if tests were independent.

        They are not, so the comparison asks for more. This only spares it the hopeless proposals.
        """
        variance = np.square(self.unexplained[rows]).sum() / max(int(self.is_tested[rows].sum()), 1)
        return np.asarray(gains >= _CLEAR_OF_NOISE * np.sqrt(variance * weights))

    def take_out(self, rows: Array, holds: Array, effects: Array) -> None:
        """Take a pattern out: each row's effect, in the hours in which its circumstance holds."""
        self.unexplained[rows] -= effects[:, None] * (holds & self.is_tested[rows])
        _centre(self.test_offsets, self.tested_hours, self.unexplained, rows.astype(np.int64))


@kernel
def end_of_week(tested_hours: Array, first: int, stop: int) -> int:
    """Return the position at which the first week of `tested_hours[first:stop]` ends."""
    next_week = (tested_hours[first] // HOURS_IN_WEEK + 1) * HOURS_IN_WEEK
    return first_at(tested_hours, first, stop, next_week)


@kernel
def _centre(test_offsets: Array, tested_hours: Array, badness: Array, rows: Array) -> None:
    """Subtract from each tested hour of these rows the row's mean of that week."""
    for row in rows:
        first = test_offsets[row]
        while first < test_offsets[row + 1]:
            stop = end_of_week(tested_hours, first, test_offsets[row + 1])
            total = 0.0
            for hour in tested_hours[first:stop]:
                total += badness[row, hour]
            for hour in tested_hours[first:stop]:
                badness[row, hour] -= total / (stop - first)
            first = stop
