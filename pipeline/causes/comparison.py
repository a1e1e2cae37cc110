"""Decides whether the same links are worse with a circumstance than without it in the same week, week after week."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import stdtr

from ...models.compiled import Array, kernel
from ..records.patterns import HOURS_IN_DAY
from .badness import Badness, end_of_week
from .circumstances import Presence
from .tuning import AGREEING_SHARE, AGREEING_WEEKS, FEWEST_WEEKS, LEAST_EFFECT, LEAST_WEIGHT_OF_WEEK, PLACEBO_MARGIN

_TINY = 1e-9  # This stands in for a weight of 0, so that its effect is 0.
_MOST_PLACEBO_ROWS = 40  # So many links show whether a route fits, and thousands would take seconds.


@dataclass(frozen=True, eq=False)
class Comparison:
    """A least-squares fit of badness to a circumstance, with a level of its own for each link and week.

    The effect of any part of the tables is its sum of `gains` over its sum of `weights`. A link's week with the
    circumstance always or never has no weight, so only like is compared with like. The tables are rows x days.
    """

    gains: Array
    weights: Array

    def of(self, keep: Array) -> "Comparison":
        """Return the comparison of the rows that the mask keeps."""
        return Comparison(self.gains[keep], self.weights[keep])

    @cached_property
    def effect(self) -> float:
        """How much more badness the links have with the circumstance."""
        return float(self.gains.sum() / (self.weights.sum() + _TINY))

    @property
    def explained(self) -> float:
        """How much of the squared badness the effect explains. It is 0 where the links are better with it."""
        return max(self.effect, 0) * float(self.gains.sum())

    @property
    def weight_by_row(self) -> Array:
        return np.asarray(self.weights.sum(axis=1))

    @property
    def effect_by_row(self) -> Array:
        return np.asarray(self.gains.sum(axis=1) / (self.weight_by_row + _TINY))

    @property
    def chance(self) -> float:
        """How often luck would give such an effect. Each day is one sample, since its tests share their luck."""
        t_statistic, effective_days = _t_statistic_and_days(self.gains, self.weights)
        return float(stdtr(max(effective_days - 1, 1), -t_statistic))

    @cached_property
    def weekly_effects(self) -> Array:
        """The effect in each week, oldest first. It is NaN where the week has too few tests on either side."""
        gains = self.gains.sum(axis=0).reshape(-1, 7).sum(axis=1)
        weights = self.weights.sum(axis=0).reshape(-1, 7).sum(axis=1)
        return np.where(weights >= LEAST_WEIGHT_OF_WEEK, gains / (weights + _TINY), np.nan)

    @property
    def telling_weeks(self) -> int:
        return int(np.isfinite(self.weekly_effects).sum())

    @property
    def agreeing_weeks(self) -> int:
        return int((self.weekly_effects >= AGREEING_SHARE * min(self.effect, LEAST_EFFECT)).sum())

    @property
    def holds_week_after_week(self) -> bool:
        return self.effect > 0 and self.agreeing_weeks >= max(FEWEST_WEEKS, AGREEING_WEEKS * self.telling_weeks)


@kernel
def _t_statistic_and_days(gains: Array, weights: Array) -> tuple[float, float]:
    """Return the effect over its standard error between days, and how many days of equal weight these are worth."""
    row_count, day_count = gains.shape
    daily_gains = np.zeros(day_count)
    daily_weights = np.zeros(day_count)
    gain = 0.0
    weight = 0.0
    for day in range(day_count):
        for row in range(row_count):
            daily_gains[day] += gains[row, day]
            daily_weights[day] += weights[row, day]
        gain += daily_gains[day]
        weight += daily_weights[day]

    effect = gain / (weight + _TINY)
    squared_misfits = 0.0
    squared_weights = 0.0
    for day in range(day_count):
        squared_misfits += (daily_gains[day] - effect * daily_weights[day]) ** 2
        squared_weights += daily_weights[day] ** 2
    return gain / (math.sqrt(squared_misfits) + _TINY), weight**2 / (squared_weights + _TINY)


def compare(badness: Badness, presence: Presence) -> Comparison:
    """Compare the badness that is still unexplained, with the circumstance and without it."""
    shape = (len(presence.rows), len(badness.times) // HOURS_IN_DAY)
    gains = np.zeros(shape)
    weights = np.zeros(shape)
    tests = (badness.test_offsets, badness.tested_hours, badness.unexplained)
    _add_daily_sums(*tests, presence.rows.astype(np.int64), presence.holds, presence.is_known, gains, weights)
    return Comparison(gains, weights)


@kernel
def _add_daily_sums(
    test_offsets: Array,
    tested_hours: Array,
    unexplained: Array,
    rows: Array,
    holds: Array,
    is_known: Array,
    gains: Array,
    weights: Array,
) -> None:
    """Add each test in which the circumstance is known to the gain and the weight of its row's day.

    A test's contrast is 1 or 0 for the circumstance, and its excess is its badness, each less its mean in that week.
    """
    for position, row in enumerate(rows):
        first = test_offsets[row]
        while first < test_offsets[row + 1]:
            stop = end_of_week(tested_hours, first, test_offsets[row + 1])
            counted = 0
            held = 0
            total = 0.0
            for hour in tested_hours[first:stop]:
                if is_known[position, hour]:
                    counted += 1
                    held += holds[position, hour]
                    total += unexplained[row, hour]
            if 0 < held < counted:
                for hour in tested_hours[first:stop]:
                    if is_known[position, hour]:
                        contrast = holds[position, hour] - held / counted
                        excess = unexplained[row, hour] - total / counted
                        gains[position, hour // HOURS_IN_DAY] += contrast * excess
                        weights[position, hour // HOURS_IN_DAY] += contrast**2
            first = stop


def fits_best_where_it_is(badness: Badness, presence: Presence) -> bool:
    """Say whether the circumstance explains clearly more than it would whole days earlier or later.

    A route is used in spells, and trouble comes in spells too. Among hundreds of hops, some overlap it by luck.
    """
    spacing = math.ceil(len(presence.rows) / _MOST_PLACEBO_ROWS)
    sample = presence.of(np.arange(len(presence.rows)) % spacing == 0)
    explained = compare(badness, sample).explained
    for hours in range(HOURS_IN_DAY, len(badness.times), HOURS_IN_DAY):
        if PLACEBO_MARGIN * compare(badness, sample.moved_by(hours)).explained > explained:
            return False
    return True
