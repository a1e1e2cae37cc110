"""Puts one metric's hourly levels on a scale that all links share, and takes each link's week out of them."""

import numpy as np

from ...models.compiled import Array
from ...models.levels import medians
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
        all_levels = hours.levels[METRICS.index(metric)]
        self.metric = metric
        self.times = hours.times
        self.numbers = np.flatnonzero(np.isfinite(all_levels).any(axis=1))  # These are the rows' links in `hours`.
        self.links: list[Link] = [hours.links[number] for number in self.numbers.tolist()]
        self.rows_by_side = positions_by_side(self.links)
        self.levels = all_levels[self.numbers]
        self.is_tested = np.isfinite(self.levels)
        self.usual = medians(self.levels.T)[:, None].astype(np.float32)

        tests = np.flatnonzero(self.is_tested)  # Few hours have a throughput test, so the others are passed over.
        # This lists the tested hours, row after row. Those of row n lie from `test_offsets[n]` up to the next offset.
        self.test_offsets = tests.searchsorted(len(self.times) * np.arange(len(self.links) + 1))
        test_counts = np.diff(self.test_offsets)
        self.tested_hours = np.tile(np.arange(len(self.times), dtype=np.int16), len(self.links)).take(tests)

        badness = np.zeros_like(self.levels)
        badness.put(tests, badness_of(self.levels.take(tests), self.usual.repeat(test_counts), metric))
        # This is what no pattern has explained yet. It is 0 in an hour without a test.
        self.unexplained = _centred(badness, self.is_tested)

    def stands_out(self, rows: Array, gains: Array, weights: Array) -> Array:
        """Say of some estimated effects on these rows whether they are clear of the noise, if tests were independent.

        They are not, so the comparison asks for more. This only spares it the hopeless proposals.
        """
        variance = np.square(self.unexplained[rows]).sum() / max(int(self.is_tested[rows].sum()), 1)
        return np.asarray(gains >= _CLEAR_OF_NOISE * np.sqrt(variance * weights))

    def take_out(self, rows: Array, holds: Array, effects: Array) -> None:
        """Take a pattern out: each row's effect, in the hours in which its circumstance holds."""
        rest = self.unexplained[rows] - effects[:, None] * holds
        self.unexplained[rows] = _centred(rest, self.is_tested[rows])


def _centred(badness: Array, is_tested: Array) -> Array:
    """Subtract from each tested hour its row's mean of that week, and make the other hours 0."""
    weeks = by_week(badness * is_tested)
    tests = by_week(is_tested).sum(axis=2, keepdims=True)
    means = (weeks.sum(axis=2, keepdims=True) / np.maximum(tests, 1)).astype(np.float32)
    return np.asarray((weeks - means).reshape(badness.shape) * is_tested, np.float32)
