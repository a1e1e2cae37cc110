"""Additive Holt-Winters forecasts, with Cottrell et al.'s event rules on their residuals.

The series is averaged into regular *bins*. A bin's forecast is a level, plus a trend, plus a term for its phase in the
*season*. Each of the three learns from the forecast's error, by a *weight* of its own.
"""

from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field

from ..base import SeriesDetector
from ..compiled import Array, kernel
from ..numeric import DAY, HOUR, MINUTE, cadence, resolution
from .ks import KolmogorovSmirnov
from .plateau import Plateau

_SHORTEST_BIN = 3 * MINUTE

# The three weights, as indexes, and their limits.
_LEVEL = 0
_TREND = 1
_SEASON = 2
_QUICKEST_LEVEL = 6 * HOUR  # a level that followed faster would absorb a step before any rule saw it
_MOST_LEVEL_WEIGHT = 0.5
_MOST_TREND_WEIGHT = 1e-3
_MOST_SEASON_WEIGHT = 0.8

# For the search that fits the weights.
_FIRST_SHARE = 1 / 8  # of their limits
_FIRST_FACTOR = 4.0
_FINEST_FACTOR = 1.5
_MOST_SWEEPS = 12
_LEAST_IMPROVEMENT = 1e-5  # as a share of the error

# For the rules that count triggers.
_FEWEST_COUNTED = 3
_VARIANCE_POINTS = 100
_MEAN_DEVIATIONS = 2
_CHI_SQUARE_TAIL = 1e-4


class _Quota(NamedTuple):
    """An event is a stretch of `duration` ms in which over a `share` of the points are triggers."""

    duration: float
    share: float


_QUOTAS = {
    "triggers": _Quota(duration=2.5 * HOUR, share=0.7),
    "deviation": _Quota(duration=84 * MINUTE, share=0.82),
    "chi_square": _Quota(duration=12 * HOUR, share=0.5),
}


@kernel
def fill_gaps(bins: Array, season: int, known: int) -> None:
    """Give each NaN bin the value of one `season` of bins before.

    In the first season it takes that of a later season among the first `known` bins, or else of the bin before it.
    """
    for index in range(len(bins)):
        if not np.isnan(bins[index]):
            continue
        if index >= season:
            bins[index] = bins[index - season]
            continue
        later = index + season
        while later < known and np.isnan(bins[later]):
            later += season
        bins[index] = bins[later] if later < known else bins[index - 1]


@kernel
def forecast(bins: Array, first_season: Array, weights: Array, out: Array) -> float:
    """Fill `out` with each bin's forecast from the bins before it, and return the squared error after one season.

    `first_season` gives the first level and seasonal terms.
    """
    season = len(first_season)
    level = first_season.mean()
    trend = 0.0
    seasonal = first_season - level
    phase = 0
    squared_error = 0.0
    for index in range(len(bins)):
        out[index] = level + trend + seasonal[phase]
        residual = bins[index] - out[index]
        level += trend + weights[_LEVEL] * residual
        trend += weights[_TREND] * weights[_LEVEL] * residual
        seasonal[phase] += weights[_SEASON] * (1 - weights[_LEVEL]) * residual
        if index >= season:
            squared_error += residual * residual
        phase = phase + 1 if phase + 1 < season else 0
    return squared_error


@kernel
def fit_weights(bins: Array, first_season: Array, most: Array) -> Array:
    """Return the three weights with the least squared error, none above its limit in `most`.

    This is a pattern search on a log scale. Each weight in turn is multiplied or divided by a factor, which shrinks
    when neither helps.
    """
    weights = most * _FIRST_SHARE
    scratch = np.empty(len(bins))
    least_error = forecast(bins, first_season, weights, scratch)
    factor = _FIRST_FACTOR
    for _ in range(_MOST_SWEEPS):
        has_improved = False
        for which in range(len(weights)):
            before = weights[which]
            for multiplier in (factor, 1 / factor):
                weights[which] = min(before * multiplier, most[which])
                error = forecast(bins, first_season, weights, scratch)
                if error < least_error * (1 - _LEAST_IMPROVEMENT):
                    least_error = error
                    has_improved = True
                    break
                weights[which] = before
        if has_improved:
            continue
        if factor < _FINEST_FACTOR:
            break
        factor = np.sqrt(factor)
    return weights


def _smoothed_season(bins: Array, reach: int) -> Array:
    """Return each bin of one season as the mean of those within `reach` of it, wrapping round at the ends."""
    width = 2 * reach + 1
    return np.convolve(np.pad(bins, reach, "wrap"), np.ones(width) / width, "valid")


def _trailing_mean(values: Array, count: int) -> Array:
    """Return the mean of the `count` values up to each one, with zeros before the start."""
    totals = np.cumsum(values, dtype=float)
    totals[count:] -= totals[:-count].copy()
    return np.asarray(totals / count)


@kernel
def _previous_ewma(values: Array, weight: float) -> Array:
    """Return the exponentially weighted mean of the values before each one. It starts as a plain mean."""
    smoothed = np.empty(len(values))
    mean = values[0]
    for index in range(len(values)):
        smoothed[index] = mean
        mean += max(weight, 1 / (index + 2)) * (values[index] - mean)
    return smoothed


def _beyond_deviation(residuals: Array, grain: float) -> Array:
    """Return which residuals exceed the standard deviation of the latest ones, and the `grain`."""
    variance = _trailing_mean(residuals**2, _VARIANCE_POINTS) - _trailing_mean(residuals, _VARIANCE_POINTS) ** 2
    return np.asarray(residuals**2 > np.maximum(variance, grain**2))


def _beyond_mean_deviations(residuals: Array, step: float, grain: float) -> Array:
    """Return which residuals, `step` ms apart, exceed twice their mean size over about a day, by the `grain`."""
    sizes = np.abs(residuals)
    return np.asarray(sizes > _MEAN_DEVIATIONS * _previous_ewma(sizes, step / DAY) + grain)


def _failing_chi_square(residuals: Array, referent_rows: int, count: int, grain: float) -> Array:
    """Return at which points the last `count` residuals are too large for those of the referent's later half.

    The paper divides by the forecast, which makes the test depend on the unit. This divides by the variance.
    """
    from scipy.special import chdtri

    variance = max(float(np.mean(residuals[referent_rows // 2 : referent_rows] ** 2)), grain**2)
    statistic = count * _trailing_mean(residuals**2, count) / variance
    return np.asarray(statistic > chdtri(count - 1, _CHI_SQUARE_TAIL))


class HoltWinters(SeriesDetector):
    """The score is that of Plateau or KS on the residuals, or else the share of the latest points that are triggers."""

    min_referent = 20
    is_slow = True

    rule: Literal["plateau", "ks", "triggers", "deviation", "chi_square"] = "plateau"
    """How the forecast's residuals are judged."""

    season_days: int = Field(1, ge=1, le=7)
    """The length of a season."""

    seasons: int = Field(7, ge=2, le=12)
    """How many seasons of history it reads."""

    plateau: Plateau = Plateau()
    """The parameters of the rule `plateau`, with the keys of that detector."""

    ks: KolmogorovSmirnov = KolmogorovSmirnov()
    """The parameters of the rule `ks`, with the keys of that detector."""

    @property
    def cut(self) -> float:
        if self.rule == "plateau":
            return self.plateau.cut
        if self.rule == "ks":
            return self.ks.cut
        return _QUOTAS[self.rule].share

    @property
    def history_ms(self) -> int:
        return self.seasons * self.season_days * DAY

    def forecasts(self, times: Array, values: Array, referent_rows: int) -> Array:
        """Return each point's forecast from the bins before its own, with weights fitted on the referent."""
        period = self.season_days * DAY
        season = max(round(period / max(cadence(times, 0, referent_rows), _SHORTEST_BIN)), 1)  # in bins
        bin_of = (times - times[0]) * season // period
        with np.errstate(invalid="ignore"):  # an empty bin is NaN
            bins = np.bincount(bin_of, values) / np.bincount(bin_of)
        known = max(int(bin_of[referent_rows - 1]), 1)  # the bins that lie wholly in the referent
        if known < season:  # no whole season yet, so the forecast is a level and a trend alone
            season = 1
        fill_gaps(bins, season, known)

        if season > 1:  # smoothed over an hour, or the first season's noise would come back in every later one
            first_season = _smoothed_season(bins[:season], reach=season * HOUR // period // 2)
        elif known > 1:
            first_season = bins[:1]
        else:  # the first bin may hold points of the subject
            first_season = values[:1]

        bin_width = (times[referent_rows - 1] - times[0] + 1) / known
        most_level_weight = min(bin_width / _QUICKEST_LEVEL, _MOST_LEVEL_WEIGHT)
        most_season_weight = _MOST_SEASON_WEIGHT if season > 1 else 0.0
        most = np.array([most_level_weight, _MOST_TREND_WEIGHT, most_season_weight])
        fitted_bins = known if known > 1 else 0
        weights = fit_weights(bins[:fitted_bins], first_season, most)

        by_bin = np.empty(len(bins))
        forecast(bins, first_season, weights, by_bin)
        return np.asarray(by_bin[bin_of])

    def trace(self, times: Array, values: Array, referent_rows: int, min_change: float) -> Array:
        expected = self.forecasts(times, values, referent_rows)
        residuals = values - expected
        grain = resolution(values[0])
        residuals[np.abs(residuals) < grain] = 0
        if self.rule == "plateau":
            return self.plateau.trace(times, residuals, referent_rows, min_change, levels=expected)
        if self.rule == "ks":
            return self.ks.trace(times, residuals, referent_rows, min_change)

        step = cadence(times, 0, referent_rows)
        count = max(round(_QUOTAS[self.rule].duration / step), _FEWEST_COUNTED)
        if self.rule == "triggers":
            triggers = _beyond_deviation(residuals, grain)
        elif self.rule == "deviation":
            triggers = _beyond_mean_deviations(residuals, step, grain)
        else:
            triggers = _failing_chi_square(residuals, referent_rows, count, grain)
        return _trailing_mean(triggers, count)
