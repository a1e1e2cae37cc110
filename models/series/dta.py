"""Hussain et al.'s decision-theoretic approach (DTA): Wald's sequential test against a fitted baseline.

The series is median-filtered, and a distribution, the *baseline*, is fitted to its typical points. Two tests, one for
a rise and one for a fall, add up the log-likelihood ratio of the baseline moved by some change against the baseline
itself. That sum is the *evidence*. Above an upper threshold the points are anomalous; under a lower one they are
typical, and the test starts again.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from pydantic import Field

from ..base import NOISE_PER_CHANGE, SeriesDetector
from ..compiled import Array, kernel
from ..numeric import DAY, HOUR, MEDIAN, cadence, first_at, mean_and_deviation, quantile, resolution

# For choosing the baseline's family.
_MOST_FITTED = 400  # more values than this do not improve two parameters
_CLASSES = 10
_CHI_SQUARE_95 = 14.067  # its degrees of freedom are 10 classes, less one, less two fitted parameters
_FEWEST_FITTED = 2 * _CLASSES
_DECILE_RANGE = 2.563  # of a Gaussian, from its first decile to its last, in deviations

# For fitting a Weibull distribution.
_LOG_DEVIATION = 1.2825  # pi / sqrt(6): the deviation of the log of a Weibull variable, times its shape
_MOST_ITERATIONS = 30
_TOLERANCE = 1e-6

# These keep logs and exponentials finite.
_LARGEST_FIT_EXPONENT = 300.0
_LARGEST_TYPICAL_EXPONENT = 600.0
_LARGEST_CHANGED_EXPONENT = 500.0
_LEAST_STRETCH = 0.05
_LEAST_RELATIVE_VALUE = 1e-12

# For the sequential test.
_FEWEST_TAPS = 3
_SHORTEST_BASELINE = 3  # in lengths of the median filter
_REFITS_PER_MEMORY = 3
_MOST_EVIDENCE = 3  # times the upper threshold, so that the end of an anomaly shows soon
_LOWEST_UPPER = 1e-3  # for the threshold that is scaled by the variance
_FALL = 0  # the two tests, as indexes
_RISE = 1


class Family(IntEnum):
    """The distribution that fits a baseline."""

    GAUSSIAN = 0
    WEIBULL = 1
    NEITHER = 2  # it is then treated as a Gaussian with the same median and deciles


class Baseline(NamedTuple):
    """The distribution of a series' typical points."""

    family: Family
    centre: float
    deviation: float
    shape: float  # these two are 0 unless the family is WEIBULL
    scale: float


class _Test(NamedTuple):
    """The parameters of the sequential test."""

    taps: int  # of the median filter
    effect: float  # the change that is tested for, in deviations of the baseline,
    min_change: float  # or this, if it is more
    upper: float  # the thresholds on the evidence; the lower one is negative
    lower: float
    memory: int  # how far back the baseline reaches, in ms; an anomaly that lasts longer is the new normal
    variance_unit: float  # above 0, the upper threshold grows with the log of the baseline's variance in this unit


@kernel
def trailing_median(values: Array, at: int, taps: int, scratch: Array) -> float:
    """Return the median of the `taps` values up to index `at`, or of as many as there are."""
    count = min(taps, at + 1)
    for back in range(count):
        scratch[back] = values[at - back]
    return quantile(scratch, count, MEDIAN)


@kernel
def fit_weibull(values: Array) -> tuple[float, float]:
    """Return the maximum-likelihood shape and scale of positive values.

    With the logs centred and each weighted by exp(shape * log), the shape is the one at which their weighted mean is
    1 / shape. Newton's method finds it.
    """
    logs = np.empty(len(values))
    for index in range(len(values)):
        logs[index] = math.log(values[index])
    mean_log, log_deviation = mean_and_deviation(logs, 0, len(logs))
    shape = _LOG_DEVIATION / log_deviation
    total_weight = 1.0
    for _ in range(_MOST_ITERATIONS):
        total_weight = 0.0
        weighted_sum = 0.0
        weighted_squares = 0.0
        for index in range(len(logs)):
            centred = logs[index] - mean_log
            weight = math.exp(min(shape * centred, _LARGEST_FIT_EXPONENT))
            total_weight += weight
            weighted_sum += weight * centred
            weighted_squares += weight * centred * centred
        weighted_mean = weighted_sum / total_weight
        derivative = weighted_squares / total_weight - weighted_mean**2 + 1 / shape**2
        step = (weighted_mean - 1 / shape) / derivative
        if abs(step) < _TOLERANCE * shape:
            break
        shape = max(shape - step, shape / 2)
    scale = math.exp(mean_log + math.log(total_weight / len(logs)) / shape)
    return shape, scale


@kernel
def _chi_square(values: Array, fitted: Baseline) -> float:
    """Return Pearson's statistic of the values against a fitted distribution, over equally likely classes."""
    counts = np.zeros(_CLASSES)
    for value in values:
        if fitted.family == Family.GAUSSIAN:
            share_below = 0.5 * math.erfc((fitted.centre - value) / (fitted.deviation * math.sqrt(2.0)))
        else:
            share_below = 1 - math.exp(-((value / fitted.scale) ** fitted.shape))
        counts[min(int(share_below * _CLASSES), _CLASSES - 1)] += 1
    expected = len(values) / _CLASSES
    statistic = 0.0
    for count in counts:
        statistic += (count - expected) ** 2 / expected
    return statistic


@kernel
def fit_baseline(values: Array) -> Baseline:
    """Return the Gaussian or the Weibull that fits the values better, if it passes a chi-square test; else NEITHER.

    The values are reordered.
    """
    count = len(values)
    mean, deviation = mean_and_deviation(values, 0, count)
    if deviation > resolution(mean) and count >= _FEWEST_FITTED:
        gaussian = Baseline(Family.GAUSSIAN, mean, deviation, shape=0.0, scale=0.0)
        gaussian_misfit = _chi_square(values, gaussian)
        least_value = quantile(values, count, 0.0)
        if least_value > 0:
            shape, scale = fit_weibull(values)
            weibull = Baseline(Family.WEIBULL, mean, deviation, shape, scale)
            if _chi_square(values, weibull) < min(gaussian_misfit, _CHI_SQUARE_95):
                return weibull
        if gaussian_misfit < _CHI_SQUARE_95:
            return gaussian
    decile_range = quantile(values, count, 0.9) - quantile(values, count, 0.1)
    median = quantile(values, count, MEDIAN)
    return Baseline(Family.NEITHER, median, decile_range / _DECILE_RANGE, shape=0.0, scale=0.0)


@kernel
def log_ratio(value: float, change: float, baseline: Baseline) -> float:
    """Return the log of how much likelier a value is if the baseline's mean has moved by `change` than if not."""
    if baseline.family != Family.WEIBULL:
        return change * (value - baseline.centre - change / 2) / baseline.deviation**2
    # A Weibull moves by stretching its scale, since a shift would leave its support.
    log_stretch = math.log(max(1 + change / baseline.centre, _LEAST_STRETCH))
    log_value = math.log(max(value / baseline.scale, _LEAST_RELATIVE_VALUE))
    typical_exponent = min(baseline.shape * log_value, _LARGEST_TYPICAL_EXPONENT)
    changed_exponent = min(baseline.shape * (log_value - log_stretch), _LARGEST_CHANGED_EXPONENT)
    return math.exp(typical_exponent) - math.exp(changed_exponent) - baseline.shape * log_stretch


@kernel
def _baseline_before(times: Array, values: Array, is_typical: Array, stop: int, test: _Test) -> Baseline:
    """Return the baseline of the filtered typical points within the test's memory before index `stop`."""
    taps = test.taps
    oldest = min(first_at(times, 0, stop, times[stop - 1] - test.memory), max(stop - _SHORTEST_BASELINE * taps, 0))
    points = stop - oldest
    # Medians that share no points are independent, as the chi-square test assumes.
    independent_stride = taps if points >= _FEWEST_FITTED * taps else 1
    stride = max(independent_stride, (points + _MOST_FITTED - 1) // _MOST_FITTED)

    medians = np.empty(_MOST_FITTED)
    scratch = np.empty(taps)
    count = 0
    for index in range(stop - 1, oldest - 1, -stride):
        if is_typical[index]:
            medians[count] = trailing_median(values, index, taps, scratch)
            count += 1
    fitted = fit_baseline(medians[:count])
    deviation = max(fitted.deviation, resolution(fitted.centre), test.min_change / NOISE_PER_CHANGE)
    return Baseline(fitted.family, fitted.centre, deviation, fitted.shape, fitted.scale)


@kernel
def _sequential_test(times: Array, values: Array, start: int, test: _Test) -> Array:
    """Return for each point from index `start` on the evidence for a rise or a fall, whichever is more; at least 0.

    It is scaled so that `test.upper` is the threshold. The points before `start` are typical. The baseline is fitted
    anew at times, but never during an anomaly, unless that has lasted so long that it is the new normal.
    """
    scores = np.zeros(len(values))
    is_typical = np.ones(len(values), np.bool_)
    last_typical = start - 1
    scratch = np.empty(test.taps)
    evidence = np.zeros(2)
    is_anomalous = np.zeros(2, np.bool_)

    # The first point replaces these.
    refit_at = times[start]
    baseline = Baseline(Family.NEITHER, centre=0.0, deviation=1.0, shape=0.0, scale=0.0)
    change = 0.0
    upper = test.upper
    for index in range(start, len(values)):
        is_new_normal = index > start and times[index] - times[last_typical] > test.memory
        if is_new_normal:
            is_typical[last_typical:index] = True
            last_typical = index - 1
            evidence[:] = 0.0
            is_anomalous[:] = False
        is_refit_due = times[index] >= refit_at and last_typical == index - 1
        if is_new_normal or is_refit_due:
            baseline = _baseline_before(times, values, is_typical, index, test)
            change = max(test.effect * baseline.deviation, test.min_change)
            if test.variance_unit > 0:
                upper = max(test.upper + 2 * math.log(baseline.deviation / test.variance_unit), _LOWEST_UPPER)
            refit_at = times[index] + test.memory // _REFITS_PER_MEMORY

        value = trailing_median(values, index, test.taps, scratch)
        for side in (_FALL, _RISE):
            # Each point is in `taps` medians, so a median counts for 1 / taps. The cap keeps one from deciding,
            # yet lets `taps` of them cross from the lower threshold to the upper.
            ratio = log_ratio(value, change if side == _RISE else -change, baseline)
            evidence[side] += min(max(ratio, 2 * test.lower), upper - test.lower) / test.taps
            if evidence[side] > upper:
                is_anomalous[side] = True
                evidence[side] = min(evidence[side], _MOST_EVIDENCE * upper)
            elif evidence[side] < test.lower:
                is_anomalous[side] = False
                evidence[side] = 0.0

        scores[index] = max(evidence[_FALL], evidence[_RISE], 0.0) / upper * test.upper
        if is_anomalous[_FALL] or is_anomalous[_RISE]:
            is_typical[index] = False
        else:
            last_typical = index
    return scores


class DTA(SeriesDetector):
    """The score is the summed log-likelihood ratio, for a rise or a fall, whichever is larger."""

    settles = True

    alpha: float = Field(0.2, gt=0, lt=0.5)
    """Wald's probability of a false alarm."""

    beta: float = Field(0.99, gt=0.5, lt=1)
    """Wald's probability of a detection."""

    taps: int = Field(15, ge=1, le=1001)
    """How many points the median filter spans."""

    filter_hours: float = Field(0.5, gt=0)
    """Fewer taps are used where they would span more than this."""

    effect: float = Field(2, gt=0)
    """The change that is tested for, in deviations of the filtered baseline."""

    baseline_days: float = Field(3, gt=0, le=60)
    """How much history the baseline is fitted on."""

    variance_unit: float = Field(0, ge=0)
    """Above 0, the threshold is the paper's, times the variance in this unit. Use 1e6 for Mbit/s."""

    @property
    def cut(self) -> float:
        return math.log(self.beta / self.alpha)

    @property
    def history_ms(self) -> int:
        return int(self.baseline_days * DAY)

    def trace(self, times: Array, values: Array, referent_rows: int, min_change: float) -> Array:
        points_in_filter = int(self.filter_hours * HOUR / cadence(times, 0, referent_rows))
        most_taps = max(points_in_filter, _FEWEST_TAPS) | 1  # rounded up to an odd number
        test = _Test(
            taps=min(self.taps, most_taps),
            effect=float(self.effect),
            min_change=float(min_change),
            upper=self.cut,
            lower=math.log((1 - self.beta) / (1 - self.alpha)),
            memory=self.history_ms,
            variance_unit=float(self.variance_unit),
        )
        return _sequential_test(times, values, referent_rows, test)
