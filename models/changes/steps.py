"""What a series offers as evidence for the places that it crosses: its level now, and its latest step for the worse.

Nothing here is a verdict. One sample can make a step, and only many links that step together mean anything.

So that links can be pooled, values are compared after *scaling*: they are put on a curve, and divided by the smallest
change that matters, the *unit*. A scaled value is larger where it is worse, and a difference of 1 matters. Times are
in ms.
"""

import math
from typing import Final, Literal, NamedTuple

import numpy as np

from ..compiled import Array, kernel
from ..numeric import DAY, HOUR, MEDIAN, cadence, first_at, quantile, range_quantile
from .runs import MIN_REFERENT

# The curves are plain numbers, since numba is slow to accept an enum as an argument from Python.
Curve = Literal[0, 1, 2]
LINEAR: Final = 0  # delay adds up
ROOT: Final = 1  # counts of lost packets vary as their root
LOGARITHMIC: Final = 2  # throughput falls by factors

_WINDOW = 4 * HOUR  # a step is looked for in the last few ticks,
_WINDOW_SAMPLES = 16  # or in the last few tests of a sparse link
_BLOCK = 3  # the fewest samples whose median ignores a stray one
_LATEST = 5  # the most samples that make the present level, so that a step shows before its verdict does
_FAILED = 1.0  # bit/s: where a test that moved nothing stands on a logarithmic scale
_USUAL_SAMPLES = 64  # more do not improve a quantile

# How a series stands now. Levels are in the metric's own unit.
READING = np.dtype(
    [
        ("level", np.float32),  # the median of the latest samples; NaN if there are too few to judge
        ("well_at", np.int64),  # it was at its usual level until at least this time; 0 if it is not now
        ("oldest", np.float32),  # the level at the start of its history; not for loss
        ("hourly", np.float32),  # for loss: the share of packets lost in the last hour
        ("standing", np.float32),  # for loss: the rate that has run through the last day, or 0
    ]
)
# A series' latest step for the worse.
STEP = np.dtype(
    [
        ("before", np.int64),  # the time of the last sample before the step
        ("start", np.int64),  # the time of its first sample; 0 if there is no step
        ("end", np.int64),  # the time of its latest bad sample
        ("needs", np.int64),  # how long it must last to matter
        ("baseline", np.float32),  # the level before it
        ("level", np.float32),  # the level since
        ("rate", np.float32),  # the chance that any one sample starts a step as large and long, from its history
        ("news", np.bool_),  # false for a return to the usual level, or to that of the same time yesterday
    ]
)


class Scale(NamedTuple):
    """How one metric becomes comparable between links."""

    curve: Curve
    unit: float  # the smallest change on that curve; negative where a fall is the change asked about
    relative: float  # on a LINEAR scale the unit is at least this share of the level
    usual: float  # the quantile of the referent, from its good end, that is the link's usual level


class Periods(NamedTuple):
    """How much of a series makes its present, and how much its normal."""

    persistence: int  # how long a step must last to matter
    referent: int  # the usual level is taken from this much time,
    referent_samples: int  # and from at least so many samples


@kernel
def _scaled(value: float, curve: Curve, unit: float) -> float:
    """Return a value on the curve, in units."""
    if curve == LINEAR:
        return value / unit
    if curve == ROOT:
        return float(np.sqrt(value) / unit)
    return float(np.log(max(value, _FAILED)) / unit)


@kernel
def _unscaled(scaled: float, curve: Curve, unit: float) -> float:
    """Undo `_scaled`. A failed test comes back as 0."""
    on_curve = scaled * unit
    if curve == LINEAR:
        return on_curve
    if curve == ROOT:
        return on_curve**2
    return float(np.exp(on_curve)) if on_curve > np.log(_FAILED) else 0.0


@kernel
def latest_samples(periods: Periods, step: float, size: int) -> int:
    """Return how many of a series' `size` samples, `step` ms apart, make its present level."""
    in_persistence = max(int(periods.persistence / step + 0.5), 1)
    return min(in_persistence, size, _LATEST)


@kernel
def _thinned_quantile(values: Array, low: int, high: int, share: float) -> float:
    """Return a quantile of `values[low:high]`, from evenly spaced samples that include the last."""
    stride = 1 + (high - low - 1) // _USUAL_SAMPLES
    picked = np.empty((high - low + stride - 1) // stride)
    for index in range(len(picked)):
        picked[index] = values[high - 1 - index * stride]
    return quantile(picked, len(picked), share)


@kernel
def _step_rate(values: Array, low: int, high: int, block: int, size: float, curve: Curve, unit: float) -> float:
    """Return how often, per sample, `values[low:high]` stepped up by `size` units from one block to the next.

    A block has `block` samples, and its level is the median of its first, middle and last. One more step is assumed
    than was seen, so that the rate is never 0.
    """
    steps = 1
    later_level = np.nan
    for stop in range(high, low + block - 1, -block):
        first = values[stop - block]
        middle = values[stop - 1 - block // 2]
        last = values[stop - 1]
        median = max(min(first, middle), min(max(first, middle), last))
        level = _scaled(median, curve, unit)
        steps += later_level - level >= size
        later_level = level
    return steps / (high - low + 1)


@kernel
def _latest_step(scaled: Array, present: float, block: int) -> tuple[int, float, float]:
    """Return the index at which the step to the `present` level begins, and the levels before and since.

    The edge lies half way between the present level and the lowest median of `block` samples. The step is the stretch,
    up to the last sample, in which samples above the edge most outnumber the others. All three numbers are 0 if there
    is no step of at least one unit.
    """
    no_step = (0, 0.0, 0.0)
    lowest = np.inf
    for stop in range(len(scaled), block - 1, -block):
        lowest = min(lowest, range_quantile(scaled, stop - block, stop, MEDIAN))
    if present - lowest < 1:
        return no_step

    edge = (present + lowest) / 2
    lead = 0
    best_lead = 0
    start = 0
    for index in range(len(scaled) - 1, -1, -1):
        lead += 1 if scaled[index] > edge else -1
        if lead > best_lead:
            best_lead = lead
            start = index

    good_before = np.empty(start)
    count = 0
    for index in range(start):
        if scaled[index] <= edge:
            good_before[count] = scaled[index]
            count += 1
    if count < 2:
        return no_step
    baseline = quantile(good_before, count, MEDIAN)
    level = range_quantile(scaled, start, len(scaled), MEDIAN)
    return (start, baseline, level) if level - baseline >= 1 else no_step


@kernel
def find_steps(
    times: Array,
    values: Array,
    lows: Array,
    highs: Array,
    scale: Scale,
    periods: Periods,
    readings: Array,
    steps: Array,
) -> None:
    """Fill a READING and a STEP for each series `values[lows[series]:highs[series]]`.

    A STEP whose `start` is 0 is no step, and its other fields then mean nothing.
    """
    curve = scale.curve
    usual_quantile = scale.usual if scale.unit > 0 else 1 - scale.usual
    for series in range(len(lows)):
        low = lows[series]
        high = highs[series]
        reading = readings[series]
        step = steps[series]
        reading["level"] = np.nan
        reading["well_at"] = 0
        step["start"] = 0
        if high - low <= _BLOCK:
            continue

        # The reading: is the present level within one unit of the usual one?
        last_time = times[high - 1]
        latest = latest_samples(periods, cadence(times, low, high), high - low)
        reading["oldest"] = range_quantile(values, low, min(low + _LATEST, high), MEDIAN)
        reading["level"] = range_quantile(values, high - latest, high, MEDIAN)
        referent_from = min(first_at(times, low, high, last_time - periods.referent), high - periods.referent_samples)
        usual_value = _thinned_quantile(values, max(referent_from, low), high, usual_quantile)
        unit = np.copysign(max(abs(scale.unit), scale.relative * abs(usual_value)), scale.unit)
        present = _scaled(reading["level"], curve, unit)
        usual = _scaled(usual_value, curve, unit)
        if present - usual < 1:
            reading["well_at"] = times[high - latest]

        # The step: where in the last few hours did the series rise to the present level?
        window_from = max(min(first_at(times, low, high, last_time - _WINDOW), high - _WINDOW_SAMPLES), low)
        window = np.empty(high - window_from)
        lowest = np.inf
        for index in range(len(window)):
            window[index] = _scaled(values[window_from + index], curve, unit)
            lowest = min(lowest, window[index])
        if present - lowest < 1:
            continue
        start_in_window, baseline, level = _latest_step(window, present, max(latest, _BLOCK))
        if start_in_window == 0:
            continue
        start = window_from + start_in_window
        if curve == LOGARITHMIC:  # tests swing so widely that the few just before a step flatter the link
            typical_value = _thinned_quantile(values, max(start - MIN_REFERENT, low), start, MEDIAN)
            baseline = max(baseline, _scaled(typical_value, curve, unit))
            usual = min(usual, baseline)  # so that a fall from this baseline is not taken for a return to normal
            if level - baseline < 1:
                continue
        step["before"] = times[start - 1]
        step["start"] = times[start]
        step["end"] = last_time
        step["needs"] = periods.persistence
        step["baseline"] = _unscaled(baseline, curve, unit)
        step["level"] = _unscaled(level, curve, unit)

        # Its rate: how often did the series step half as far before, in blocks about as long as this step?
        block = latest if high - start < _BLOCK else max(latest, _BLOCK)
        step["rate"] = _step_rate(values, low, start, block, max((level - baseline) / 2, 1.0), curve, unit)

        # It is news if it is a unit worse than both the usual level and the same hours yesterday.
        yesterday_from = first_at(times, low, start, times[start] - DAY)
        yesterday_stop = first_at(times, low, start, last_time - DAY + 1)
        if yesterday_stop - yesterday_from >= _BLOCK:
            yesterday_value = range_quantile(values, yesterday_from, yesterday_stop, MEDIAN)
            usual = max(usual, _scaled(yesterday_value, curve, unit))
        step["news"] = level - usual >= 1


@kernel
def units_worse(value: float, baseline: float, scale: Scale) -> float:
    """Return how many units worse than the baseline a value is. This is `size_of` for kernels."""
    unit = np.copysign(max(abs(scale.unit), scale.relative * abs(baseline)), scale.unit)
    return _scaled(value, scale.curve, unit) - _scaled(baseline, scale.curve, unit)


def _unit_at(baseline: float, scale: Scale) -> float:
    """Return the smallest change that matters at a baseline, with the sign of the scale's unit."""
    return math.copysign(max(abs(scale.unit), scale.relative * abs(baseline)), scale.unit)


def on_scale(values: Array, baseline: float | Array, scale: Scale) -> Array:
    """Return how many units worse than the baseline, or than its own baseline, each value is, in the values' type."""
    baselines = np.asarray(baseline, float)
    if scale.curve == LINEAR:
        units = np.copysign(np.maximum(abs(scale.unit), scale.relative * np.abs(baselines)), scale.unit)
        return np.asarray((values - baselines.astype(values.dtype)) / units.astype(values.dtype))
    if scale.curve == ROOT:
        return np.asarray((np.sqrt(values) - np.sqrt(baselines).astype(values.dtype)) / scale.unit)
    factors = np.maximum(values, _FAILED) / np.maximum(baselines, _FAILED).astype(values.dtype)
    return np.asarray(np.log(factors) / scale.unit)


def size_of(value: float, baseline: float, scale: Scale) -> float:
    """Return how many units worse than the baseline a value is. This is `on_scale` without the cost of an array."""
    if scale.curve == LINEAR:
        return (value - baseline) / _unit_at(baseline, scale)
    if scale.curve == ROOT:
        return (math.sqrt(value) - math.sqrt(baseline)) / scale.unit
    return math.log(max(value, _FAILED) / max(baseline, _FAILED)) / scale.unit


def off_scale(units: float, baseline: float, scale: Scale) -> float:
    """Return the value that is this many units worse than the baseline."""
    unit = _unit_at(baseline, scale)
    return _unscaled(_scaled(baseline, scale.curve, unit) + units, scale.curve, unit)
