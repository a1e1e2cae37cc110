"""What a series offers as evidence for the places that it crosses: its level now, and its latest step up.

Nothing here is a verdict. One sample can make a step, and only many links that step together mean anything.
Values are compared in units of the smallest change that matters, larger being worse, so that links can be pooled.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiled import Array, kernel
from ..numeric import DAY, HOUR, cadence, first_at, quantile, range_quantile
from .runs import MIN_REFERENT

LINEAR, ROOT, LOGARITHMIC = range(3)
_WINDOW, _WINDOW_SAMPLES = 4 * HOUR, 16  # where a step is looked for: a few ticks, or a few tests of a sparse link
_BLOCK = 3  # the fewest samples whose median ignores a stray one
_LATEST = 5  # the most samples that make the present level, so that a step shows before its verdict does
_FAILED = 1.0  # bit/s: where a test that moved nothing stands on a logarithmic scale
_USUAL_SAMPLES = 64  # more do not improve a quantile

READING = np.dtype(
    [
        ("level", np.float32),  # the median of the latest samples; NaN if there are too few to judge
        ("well_at", np.int64),  # it was at its usual level until at least this time; 0 if it is not now
        ("oldest", np.float32),  # the level at the start of its history; not for loss
        ("hourly", np.float32),  # for loss: the share of packets lost in the last hour
        ("standing", np.float32),  # for loss: the rate that has run through the last day, or 0
    ]
)
STEP = np.dtype(
    [
        ("before", np.int64),  # the last sample before the step
        ("start", np.int64),  # the first sample of it; 0 if there is no step
        ("end", np.int64),  # its latest bad sample
        ("needs", np.int64),  # how long it must last to matter
        ("baseline", np.float32),
        ("level", np.float32),
        ("rate", np.float32),  # the chance that any one sample starts a step as large and long, from its history
        ("news", np.bool_),  # false for a return to the usual level, or to that of the same time yesterday
    ]
)


class Scale(NamedTuple):
    """How one metric becomes comparable between links."""

    curve: int  # delay adds up, counts of lost packets vary as their root, and throughput falls by factors
    unit: float  # the smallest change on that curve; negative where a fall is the change asked about
    relative: float  # on a LINEAR scale the unit is at least this share of the level
    usual: float  # the quantile of the referent, from its good end, that is the link's usual level


class Periods(NamedTuple):
    persistence: int
    referent: int
    referent_samples: int


@kernel
def _scaled(value: float, curve: int, unit: float) -> float:
    if curve == LINEAR:
        return value / unit
    return float((np.sqrt(value) if curve == ROOT else np.log(max(value, _FAILED))) / unit)


@kernel
def _unscaled(scaled: float, curve: int, unit: float) -> float:
    if curve == LINEAR:
        return scaled * unit
    if curve == ROOT:
        return (scaled * unit) ** 2
    return float(np.exp(scaled * unit)) if scaled * unit > np.log(_FAILED) else 0.0


@kernel
def latest_samples(periods: Periods, step: float, size: int) -> int:
    return min(max(int(periods.persistence / step + 0.5), 1), size, _LATEST)


@kernel
def _usual(values: Array, low: int, high: int, share: float) -> float:
    stride = 1 + (high - low - 1) // _USUAL_SAMPLES
    picked = np.empty((high - low + stride - 1) // stride)
    for index in range(len(picked)):
        picked[index] = values[high - 1 - index * stride]
    return quantile(picked, len(picked), share)


@kernel
def _step_rate(values: Array, low: int, high: int, block: int, size: float, curve: int, unit: float) -> float:
    """Steps of this size between neighbouring blocks, per sample. One more is assumed than was seen."""
    steps, later = 1, np.nan
    for stop in range(high, low + block - 1, -block):
        first, middle, last = values[stop - block], values[stop - 1 - block // 2], values[stop - 1]
        level = _scaled(max(min(first, middle), min(max(first, middle), last)), curve, unit)
        steps += later - level >= size
        later = level
    return steps / (high - low + 1)


@kernel
def _latest_step(scaled: Array, now: float, block: int) -> tuple[int, float, float]:
    """Where the run up to the present begins, and the levels before and in it. The index is 0 if there is none."""
    lowest = np.inf
    for stop in range(len(scaled), block - 1, -block):
        lowest = min(lowest, range_quantile(scaled, stop - block, stop, 0.5))
    if now - lowest < 1:
        return 0, 0.0, 0.0
    edge, lead, best, start = (now + lowest) / 2, 0, 0, 0
    for index in range(len(scaled) - 1, -1, -1):
        lead += 1 if scaled[index] > edge else -1
        if lead > best:
            best, start = lead, index
    below, count = np.empty(start), 0
    for index in range(start):
        if scaled[index] <= edge:
            below[count] = scaled[index]
            count += 1
    if count < 2:
        return 0, 0.0, 0.0
    baseline, level = quantile(below, count, 0.5), range_quantile(scaled, start, len(scaled), 0.5)
    return (start, baseline, level) if level - baseline >= 1 else (0, 0.0, 0.0)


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
    """Fill a READING and a STEP for each series `values[low:high]`."""
    curve = scale.curve
    for series in range(len(lows)):
        low, high, reading, step = lows[series], highs[series], readings[series], steps[series]
        reading["level"], reading["well_at"], step["start"] = np.nan, 0, 0
        if high - low <= _BLOCK:
            continue
        latest = latest_samples(periods, cadence(times, low, high), high - low)
        reading["oldest"] = range_quantile(values, low, min(low + _LATEST, high), 0.5)
        reading["level"] = range_quantile(values, high - latest, high, 0.5)
        referent = min(first_at(times, low, high, times[high - 1] - periods.referent), high - periods.referent_samples)
        usual = _usual(values, max(referent, low), high, scale.usual if scale.unit > 0 else 1 - scale.usual)
        unit = np.copysign(max(abs(scale.unit), scale.relative * abs(usual)), scale.unit)
        now, usual = _scaled(reading["level"], curve, unit), _scaled(usual, curve, unit)
        if now - usual < 1:
            reading["well_at"] = times[high - latest]

        first = max(min(first_at(times, low, high, times[high - 1] - _WINDOW), high - _WINDOW_SAMPLES), low)
        scaled, lowest = np.empty(high - first), np.inf
        for index in range(high - first):
            scaled[index] = _scaled(values[first + index], curve, unit)
            lowest = min(lowest, scaled[index])
        if now - lowest < 1:
            continue
        start, baseline, level = _latest_step(scaled, now, max(latest, _BLOCK))
        if start == 0:
            continue
        start += first
        if curve == LOGARITHMIC:  # tests swing so widely that the few just before a step flatter the link
            typical = _usual(values, max(start - MIN_REFERENT, low), start, 0.5)
            baseline = max(baseline, _scaled(typical, curve, unit))
            usual = min(usual, baseline)
            if level - baseline < 1:
                continue
        step["before"], step["start"], step["end"] = times[start - 1], times[start], times[high - 1]
        step["needs"] = periods.persistence
        step["baseline"], step["level"] = _unscaled(baseline, curve, unit), _unscaled(level, curve, unit)
        block = latest if high - start < _BLOCK else max(latest, _BLOCK)
        step["rate"] = _step_rate(values, low, start, block, max((level - baseline) / 2, 1.0), curve, unit)
        begin, end = (
            first_at(times, low, start, times[start] - DAY),
            first_at(times, low, start, times[high - 1] - DAY + 1),
        )
        if end - begin >= _BLOCK:
            usual = max(usual, _scaled(range_quantile(values, begin, end, 0.5), curve, unit))
        step["news"] = level - usual >= 1


@kernel
def units_worse(value: float, baseline: float, scale: Scale) -> float:
    """`size_of`, for kernels."""
    unit = np.copysign(max(abs(scale.unit), scale.relative * abs(baseline)), scale.unit)
    return _scaled(value, scale.curve, unit) - _scaled(baseline, scale.curve, unit)


def _unit_at(baseline: float, scale: Scale) -> float:
    return math.copysign(max(abs(scale.unit), scale.relative * abs(baseline)), scale.unit)


def on_scale(values: Array, baseline: float, scale: Scale) -> Array:
    """How much worse than the baseline each value is, in units of the smallest change."""
    if scale.curve == LINEAR:
        return np.asarray((values - baseline) / _unit_at(baseline, scale))
    if scale.curve == ROOT:
        return np.asarray((np.sqrt(values) - math.sqrt(baseline)) / scale.unit)
    return np.asarray(np.log(np.maximum(values, _FAILED) / max(baseline, _FAILED)) / scale.unit)


def size_of(value: float, baseline: float, scale: Scale) -> float:
    """`on_scale` for one value, without the cost of an array."""
    if scale.curve == LINEAR:
        return (value - baseline) / _unit_at(baseline, scale)
    if scale.curve == ROOT:
        return (math.sqrt(value) - math.sqrt(baseline)) / scale.unit
    return math.log(max(value, _FAILED) / max(baseline, _FAILED)) / scale.unit


def off_scale(units: float, baseline: float, scale: Scale) -> float:
    """The value that is this many units worse than the baseline."""
    unit = _unit_at(baseline, scale)
    return _unscaled(_scaled(baseline, scale.curve, unit) + units, scale.curve, unit)
