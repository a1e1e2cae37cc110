"""Additive Holt-Winters forecasts with Cottrell et al.'s event rules on their residuals."""

from typing import Literal

import numpy as np
from pydantic import Field

from ..base import SeriesDetector
from ..compiled import Array, kernel
from ..numeric import DAY, HOUR, MINUTE, cadence, resolution
from .ks import KolmogorovSmirnov
from .plateau import Plateau

_SHORTEST_BIN = 3 * MINUTE
_QUICKEST_LEVEL = 6 * HOUR  # a level that followed faster would absorb a step before any rule saw it
_RULES = {"triggers": (2.5 * HOUR, 0.7), "deviation": (84 * MINUTE, 0.82), "chi_square": (12 * HOUR, 0.5)}


@kernel
def fill_gaps(bins: Array, season: int, known: int) -> None:
    """A gap takes the value of one season before; in the first season, of a later one among the `known` bins."""
    for at in range(len(bins)):
        other = at - season
        if other < 0:
            other = at + season
            while other < known and np.isnan(bins[other]):
                other += season
            other = other if other < known else at - 1
        if np.isnan(bins[at]):
            bins[at] = bins[other]


@kernel
def forecast(bins: Array, first_season: Array, weights: Array, out: Array) -> float:
    """One-step forecasts for the level, trend and season `weights`; returns the squared error after one season."""
    level, trend, error, phase = first_season.mean(), 0.0, 0.0, 0
    seasonal = first_season - level
    for at in range(len(bins)):
        out[at] = level + trend + seasonal[phase]
        residual = bins[at] - out[at]
        level += trend + weights[0] * residual
        trend += weights[1] * weights[0] * residual
        seasonal[phase] += weights[2] * (1 - weights[0]) * residual
        error += residual * residual * (at >= len(seasonal))
        phase = phase + 1 if phase + 1 < len(seasonal) else 0
    return error


@kernel
def fit_weights(bins: Array, first_season: Array, most: Array) -> Array:
    """Least squares, by a pattern search on a log scale below the weights in `most`."""
    weights, scratch, factor = most / 8, np.empty(len(bins)), 4.0
    best = forecast(bins, first_season, weights, scratch)
    for _ in range(12):
        improved = False
        for which in range(3):
            for change in (factor, 1 / factor):
                before = weights[which]
                weights[which] = min(before * change, most[which])
                error = forecast(bins, first_season, weights, scratch)
                if error < best * (1 - 1e-5):
                    best, improved = error, True
                    break
                weights[which] = before
        if not improved:
            if factor < 1.5:
                break
            factor = np.sqrt(factor)
    return weights


def _trailing_mean(values: Array, count: int) -> Array:
    """With zeros before the start."""
    totals = np.cumsum(values, dtype=float)
    totals[count:] -= totals[:-count].copy()
    return np.asarray(totals / count)


@kernel
def _previous_ewma(values: Array, weight: float) -> Array:
    smoothed, state = np.empty(len(values)), values[0]
    for at in range(len(values)):
        smoothed[at] = state
        state += max(weight, 1 / (at + 2)) * (values[at] - state)
    return smoothed


class HoltWinters(SeriesDetector):
    min_referent = 20
    is_slow = True

    rule: Literal["plateau", "ks", "triggers", "deviation", "chi_square"] = "plateau"
    season_days: int = Field(1, ge=1, le=7)
    seasons: int = Field(7, ge=2, le=12)
    plateau: Plateau = Plateau()
    ks: KolmogorovSmirnov = KolmogorovSmirnov()

    @property
    def cut(self) -> float:
        return {"plateau": self.plateau.cut, "ks": self.ks.cut}.get(self.rule) or _RULES[self.rule][1]

    @property
    def history_ms(self) -> int:
        return self.seasons * self.season_days * DAY

    def forecasts(self, times: Array, values: Array, referent_rows: int) -> Array:
        """Each point's forecast from the bins before its own, with weights fitted on the referent."""
        period = self.season_days * DAY
        season = max(round(period / max(cadence(times, 0, referent_rows), _SHORTEST_BIN)), 1)
        bin_of = (times - times[0]) * season // period
        with np.errstate(invalid="ignore"):
            bins = np.bincount(bin_of, values) / np.bincount(bin_of)
        known = max(int(bin_of[referent_rows - 1]), 1)
        first = bins[:1] if known > 1 else values[:1]
        if known < season:  # no whole season yet: a level alone
            season = 1
        fill_gaps(bins, season, known)
        if season > 1:  # smoothed over an hour, or the first season's noise would come back every day
            reach = season * HOUR // period // 2
            first = np.convolve(np.pad(bins[:season], reach, "wrap"), np.ones(2 * reach + 1) / (2 * reach + 1), "valid")
        width = (times[referent_rows - 1] - times[0] + 1) / known
        most = np.array([min(width / _QUICKEST_LEVEL, 0.5), 1e-3, 0.8 if season > 1 else 0.0])
        expected = np.empty(len(bins))
        forecast(bins, first, fit_weights(bins[: known - (known == 1)], first, most), expected)
        return np.asarray(expected[bin_of])

    def trace(self, times: Array, values: Array, referent_rows: int, min_change: float) -> Array:
        expected, step = self.forecasts(times, values, referent_rows), cadence(times, 0, referent_rows)
        residuals, grain = values - expected, resolution(values[0])
        residuals[np.abs(residuals) < grain] = 0
        if self.rule == "plateau":
            return self.plateau.trace(times, residuals, referent_rows, min_change, expected)
        if self.rule == "ks":
            return self.ks.trace(times, residuals, referent_rows, min_change)
        count = max(round(_RULES[self.rule][0] / step), 3)
        if self.rule == "triggers":
            variance = _trailing_mean(residuals**2, 100) - _trailing_mean(residuals, 100) ** 2
            triggers = residuals**2 > np.maximum(variance, grain**2)
        elif self.rule == "deviation":
            triggers = np.abs(residuals) > 2 * _previous_ewma(np.abs(residuals), step / DAY) + grain
        else:
            from scipy.special import chdtri

            # The paper divides by the forecast, which makes the test depend on the unit; the variance does not.
            variance = max(float(np.mean(residuals[referent_rows // 2 : referent_rows] ** 2)), grain**2)
            triggers = count * _trailing_mean(residuals**2, count) / variance > chdtri(count - 1, 1e-4)
        return _trailing_mean(triggers, count)
