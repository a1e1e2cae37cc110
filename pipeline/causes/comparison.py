"""Decides whether the same links are worse with a circumstance than without it in the same week, week after week."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import stdtr

from ...models.compiled import Array
from ..records.patterns import HOURS_IN_DAY
from .badness import Badness, by_week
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
        daily_weights = self.weights.sum(axis=0)
        misfits = self.gains.sum(axis=0) - self.effect * daily_weights
        t_statistic = self.gains.sum() / (np.sqrt(np.sum(misfits**2)) + _TINY)
        effective_days = daily_weights.sum() ** 2 / (np.sum(daily_weights**2) + _TINY)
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


def compare(badness: Badness, presence: Presence) -> Comparison:
    """Compare the badness that is still unexplained, with the circumstance and without it."""
    is_counted = by_week(badness.is_tested[presence.rows] & presence.is_known)
    contrast = _less_weekly_mean(by_week(presence.holds), is_counted)
    excess = _less_weekly_mean(by_week(badness.unexplained[presence.rows]), is_counted)
    return Comparison(gains=_daily_sums(contrast * excess), weights=_daily_sums(contrast**2))


def _less_weekly_mean(weeks: Array, is_counted: Array) -> Array:
    """Subtract the mean of each row's week from the hours that count, and make the others 0."""
    values = weeks.astype(np.float32) * is_counted
    counts = is_counted.sum(axis=2, keepdims=True, dtype=np.float32)
    means = values.sum(axis=2, keepdims=True) / np.maximum(counts, 1)
    return np.asarray((values - means) * is_counted)


def _daily_sums(weeks: Array) -> Array:
    return np.asarray(weeks.reshape(len(weeks), 7 * weeks.shape[1], HOURS_IN_DAY).sum(axis=2), float)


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
