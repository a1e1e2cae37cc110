"""Hussain et al.'s decision-theoretic approach: Wald's sequential test against a fitted baseline."""

import math

import numpy as np
from pydantic import Field

from ..base import SeriesDetector
from ..compiled import Array, kernel
from ..numeric import DAY, HOUR, cadence, first_at, mean_and_deviation, quantile, resolution

GAUSSIAN, WEIBULL, NEITHER = range(3)
_MOST_FITTED = 400  # more values than this do not improve two parameters
_CLASSES = 10
_CHI_SQUARE_95 = 14.067  # 10 classes, less one, less two fitted parameters


@kernel
def trailing_median(values: Array, at: int, taps: int, scratch: Array) -> float:
    count = min(taps, at + 1)
    for back in range(count):
        scratch[back] = values[at - back]
    return quantile(scratch, count, 0.5)


@kernel
def fit_weibull(values: Array) -> tuple[float, float]:
    """Maximum-likelihood shape and scale of positive values, by Newton's method."""
    logs = np.empty(len(values))
    for index in range(len(values)):
        logs[index] = math.log(values[index])
    centre, spread = mean_and_deviation(logs, 0, len(logs))
    shape, total = 1.2825 / spread, 1.0
    for _ in range(30):
        total = first = second = 0.0
        for index in range(len(logs)):
            offset = logs[index] - centre
            power = math.exp(min(shape * offset, 300.0))
            total, first, second = total + power, first + power * offset, second + power * offset * offset
        step = (first / total - 1 / shape) / (second / total - (first / total) ** 2 + 1 / shape**2)
        if abs(step) < 1e-6 * shape:
            break
        shape = max(shape - step, shape / 2)
    return shape, math.exp(centre + math.log(total / len(logs)) / shape)


@kernel
def _chi_square(values: Array, family: int, first: float, second: float) -> float:
    counts = np.zeros(_CLASSES)
    for value in values:
        if family == GAUSSIAN:
            below = 0.5 * math.erfc((first - value) / (second * math.sqrt(2.0)))
        else:
            below = 1 - math.exp(-((value / second) ** first))
        counts[min(int(below * _CLASSES), _CLASSES - 1)] += 1
    expected, statistic = len(values) / _CLASSES, 0.0
    for count in counts:
        statistic += (count - expected) ** 2 / expected
    return statistic


@kernel
def fit_baseline(values: Array) -> tuple[int, float, float, float, float]:
    """Family, centre, deviation, and Weibull shape and scale. NEITHER is a Gaussian on the quantiles."""
    count = len(values)
    mean, deviation = mean_and_deviation(values, 0, count)
    if deviation > resolution(mean) and count >= 2 * _CLASSES:
        gaussian = _chi_square(values, GAUSSIAN, mean, deviation)
        if quantile(values, count, 0.0) > 0:
            shape, scale = fit_weibull(values)
            if _chi_square(values, WEIBULL, shape, scale) < min(gaussian, _CHI_SQUARE_95):
                return WEIBULL, mean, deviation, shape, scale
        if gaussian < _CHI_SQUARE_95:
            return GAUSSIAN, mean, deviation, 0.0, 0.0
    spread = (quantile(values, count, 0.9) - quantile(values, count, 0.1)) / 2.563
    return NEITHER, quantile(values, count, 0.5), spread, 0.0, 0.0


@kernel
def log_ratio(value: float, change: float, baseline: tuple[int, float, float, float, float]) -> float:
    """ln f1(value) / f0(value), where f1 is the baseline with its mean moved by `change`."""
    family, centre, deviation, shape, scale = baseline
    if family != WEIBULL:
        return change * (value - centre - change / 2) / deviation**2
    # A Weibull moves by its scale, since a shift would leave its support.
    log_stretch = math.log(max(1 + change / centre, 0.05))
    log_value = math.log(max(value / scale, 1e-12))
    typical, changed = min(shape * log_value, 600.0), min(shape * (log_value - log_stretch), 500.0)
    return math.exp(typical) - math.exp(changed) - shape * log_stretch


@kernel
def _sequential_test(
    times: Array,
    values: Array,
    start: int,
    min_change: float,
    taps: int,
    effect: float,
    upper: float,
    lower: float,
    memory: int,
    variance_unit: float,
) -> Array:
    scores, typical = np.zeros(len(values)), np.ones(len(values), np.bool_)
    scratch, sample, evidence = np.empty(taps), np.empty(_MOST_FITTED), np.zeros(2)
    baseline, change, cut = (NEITHER, 0.0, 1.0, 0.0, 0.0), 0.0, upper
    refit_at, last_typical, anomalous = times[start], start - 1, np.zeros(2, np.bool_)
    for at in range(start, len(values)):
        lasting = times[at] - times[last_typical] > memory and at > start
        if lasting:  # the change is the new normal
            typical[last_typical:at] = True
            evidence[:], anomalous[:], last_typical = 0.0, False, at - 1
        if lasting or (times[at] >= refit_at and last_typical == at - 1):
            oldest = min(first_at(times, 0, at, times[at - 1] - memory), max(at - 3 * taps, 0))
            # Medians that share no points are independent, as the chi-square test assumes.
            stride = max(taps if at - oldest >= 20 * taps else 1, -((oldest - at) // _MOST_FITTED))
            count = 0
            for index in range(at - 1, oldest - 1, -stride):
                if typical[index]:
                    sample[count] = trailing_median(values, index, taps, scratch)
                    count += 1
            family, centre, deviation, shape, scale = fit_baseline(sample[:count])
            deviation = max(deviation, resolution(centre), min_change / 10)
            baseline, change = (family, centre, deviation, shape, scale), max(effect * deviation, min_change)
            if variance_unit > 0:
                cut = max(upper + 2 * math.log(deviation / variance_unit), 1e-3)
            refit_at = times[at] + memory // 3

        value = trailing_median(values, at, taps, scratch)
        for side in range(2):
            # Each point is in `taps` medians, so a median counts for 1 / taps. The cap keeps one from deciding,
            # yet lets `taps` of them cross from the lower threshold to the upper.
            ratio = log_ratio(value, change if side else -change, baseline)
            evidence[side] += min(max(ratio, 2 * lower), cut - lower) / taps
            if evidence[side] > cut:
                anomalous[side] = True
                evidence[side] = min(evidence[side], 3 * cut)
            elif evidence[side] < lower:
                anomalous[side], evidence[side] = False, 0.0
        scores[at] = max(evidence[0], evidence[1], 0.0) / cut * upper
        if anomalous[0] or anomalous[1]:
            typical[at] = False
        else:
            last_typical = at
    return scores


class DTA(SeriesDetector):
    """The score is the summed log-likelihood ratio, for a rise or a fall, whichever is larger."""

    settles = True

    alpha: float = Field(0.2, gt=0, lt=0.5)
    beta: float = Field(0.99, gt=0.5, lt=1)
    taps: int = Field(15, ge=1, le=1001)
    filter_hours: float = Field(0.5, gt=0)  # fewer taps are used where they would span more than this
    effect: float = Field(2, gt=0)  # the change tested for, in deviations of the filtered baseline
    baseline_days: float = Field(3, gt=0, le=60)
    variance_unit: float = Field(0, ge=0)  # above 0, the paper's threshold x variance, in this unit (1e6: Mbit/s)

    @property
    def cut(self) -> float:
        return math.log(self.beta / self.alpha)

    @property
    def history_ms(self) -> int:
        return int(self.baseline_days * DAY)

    def trace(self, times: Array, values: Array, referent_rows: int, min_change: float) -> Array:
        fitting = int(self.filter_hours * HOUR / cadence(times, 0, referent_rows))
        taps = min(self.taps, max(fitting, 3) | 1)
        lower = math.log((1 - self.beta) / (1 - self.alpha))
        return _sequential_test(
            times,
            values,
            referent_rows,
            float(min_change),
            taps,
            float(self.effect),
            self.cut,
            lower,
            self.history_ms,
            float(self.variance_unit),
        )
