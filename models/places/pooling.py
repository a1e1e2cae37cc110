"""What each link gives to the pooled window of a place: its samples since an onset, against its own level before.

A link's *subject* is its samples since the onset, and its *referent* is those just before. Sizes are in *units*, the
smallest change that matters on the metric's `Scale`, so that different links can be pooled. `times` are in ms, and
hold many series end to end, as `values` do.
"""

from typing import NamedTuple

import numpy as np

from ..changes.runs import MIN_REFERENT
from ..changes.steps import Scale, units_worse
from ..compiled import Array, kernel
from ..numeric import DAY, MEDIAN, extremes, first_at, quantile

# The most rows that one link gives, so that a busy link does not drown the others.
SUBJECT_ROWS = 6
REFERENT_ROWS = 24

_PICKS = 5  # samples in a median; the links are many, so each median can be rough
_BASELINE_PICKS = 15
_FEWEST_TO_HALVE = 4  # from this many samples on, both halves of a subject must be worse
_FEWEST_BLOCKS = 6  # a row never sums up so many samples that the referent has fewer rows

# The rows that one link gives. Each row sums up a block of consecutive samples, and the referent's rows come first.
ROWS = np.dtype(
    [
        ("referent", np.int32),  # how many rows it has of each
        ("subject", np.int32),
        ("baseline", np.float32),  # the level of the referent's rows
        ("level", np.float32),  # the level of the subject's rows
        ("times", np.int64, SUBJECT_ROWS + REFERENT_ROWS),  # of each block's first sample
        ("values", np.float32, SUBJECT_ROWS + REFERENT_ROWS),
        ("excess", np.float32, SUBJECT_ROWS + REFERENT_ROWS),  # how many units worse than the baseline
    ]
)


class View(NamedTuple):
    """Which samples make the subject and the referent, and how they are summed up."""

    onset: int  # the subject runs from this time
    tick: int  # to this one
    referent: int  # the referent is this much time before the onset,
    referent_samples: int  # and at least so many samples
    by_mean: bool  # levels are means, not medians, since slight loss leaves most samples clean


@kernel
def _level(values: Array, low: int, high: int, by_mean: bool, picks: int, scratch: Array) -> float:
    """Return the mean of `values[low:high]`, or else the median of up to `picks` evenly spaced ones."""
    size = high - low
    if by_mean:
        total = 0.0
        for index in range(low, high):
            total += values[index]
        return total / size
    count = min(size, picks)
    for pick in range(count):
        middle_of_its_part = (2 * pick + 1) * size // (2 * count)
        scratch[pick] = values[low + middle_of_its_part]
    return quantile(scratch, count, MEDIAN)


@kernel
def _referent_from(times: Array, low: int, subject_from: int, view: View) -> int:
    """Return the index at which the referent begins, in a series that begins at index `low`."""
    by_time = first_at(times, low, subject_from, view.onset - view.referent)
    by_count = subject_from - view.referent_samples
    return max(min(by_time, by_count), low)


@kernel
def excesses(
    times: Array,
    values: Array,
    lows: Array,
    highs: Array,
    asked: Array,
    view: View,
    scale: Scale,
    sparse: int,
    out: Array,
) -> None:
    """Write to `out[series]` by how many units each `asked` series has been worse since the onset than before it.

    A series is `values[lows[series]:highs[series]]`; one with too few samples is skipped. It is dense if its samples
    are at most `sparse` ms apart on average. A dense series that is worse than its referent is also compared with the
    day before yesterday and with the same hours yesterday, since those would make it no news. The least excess counts.
    """
    scratch = np.empty(_BASELINE_PICKS)
    by_mean = view.by_mean
    day_before_yesterday = (view.onset - 2 * DAY, view.onset - DAY)
    same_hours_yesterday = (view.onset - DAY, view.tick - DAY)
    for series in asked:
        low = lows[series]
        high = highs[series]
        subject_from = first_at(times, low, high, view.onset)
        if subject_from == high or subject_from - low < MIN_REFERENT // 2:
            continue
        referent_from = _referent_from(times, low, subject_from, view)
        baseline = _level(values, referent_from, subject_from, by_mean, _BASELINE_PICKS, scratch)
        is_dense = times[high - 1] - times[referent_from] <= sparse * (high - 1 - referent_from)

        if is_dense and high - subject_from >= _FEWEST_TO_HALVE:
            # The level is that of the later half. If that is bad, it is that of the better half.
            middle = (subject_from + high) // 2
            level = _level(values, middle, high, by_mean, _PICKS, scratch)
            if units_worse(level, baseline, scale) >= 1:
                earlier_level = _level(values, subject_from, middle, by_mean, _PICKS, scratch)
                if units_worse(earlier_level, level, scale) < 0:
                    level = earlier_level
        elif by_mean:  # one burst would make the mean of a few samples, so all of them must be worse
            level = extremes(values[subject_from:high]).least
        else:
            level = _level(values, subject_from, high, by_mean, _PICKS, scratch)

        excess = units_worse(level, baseline, scale)
        for start, end in (day_before_yesterday, same_hours_yesterday):
            if not (is_dense and excess >= 1):
                break
            first = first_at(times, low, subject_from, start)
            stop = first_at(times, low, subject_from, end)
            if first < stop:
                level_then = _level(values, first, stop, by_mean, _BASELINE_PICKS, scratch)
                excess = min(excess, units_worse(level, level_then, scale))
        out[series] = excess


@kernel
def _fill_rows(
    times: Array, values: Array, low: int, high: int, view: View, scale: Scale, most: int, out: Array
) -> None:
    """Fill the ROWS `out[0]` from the series `values[low:high]`, with up to `most` subject rows.

    All rows sum up equally many samples, so that a classifier cannot tell the subject by its spread. The blocks are
    evenly spaced. A series without a subject, or with under two samples of referent, gives no rows.
    """
    subject_from = first_at(times, low, high, view.onset)
    referent_from = _referent_from(times, low, subject_from, view)
    subject_samples = high - subject_from
    referent_samples = subject_from - referent_from
    if subject_samples == 0 or referent_samples < 2:
        return
    subject_rows = min(subject_samples, most)
    block = max(min(subject_samples // subject_rows, referent_samples // _FEWEST_BLOCKS), 1)
    referent_rows = min(referent_samples // block, REFERENT_ROWS)

    rows = out[0]
    scratch = np.empty(REFERENT_ROWS)
    filled = 0
    referent = (referent_from, referent_samples, referent_rows)
    subject = (subject_from, subject_samples, subject_rows)
    for first, samples, row_count in (referent, subject):
        for row in range(row_count):
            block_stop = first + (row + 1) * samples // row_count
            rows["times"][filled] = times[block_stop - block]
            rows["values"][filled] = _level(values, block_stop - block, block_stop, view.by_mean, _PICKS, scratch)
            filled += 1

    baseline = _level(rows["values"], 0, referent_rows, view.by_mean, REFERENT_ROWS, scratch)
    rows["referent"] = referent_rows
    rows["subject"] = subject_rows
    rows["baseline"] = baseline
    rows["level"] = _level(rows["values"], referent_rows, filled, view.by_mean, SUBJECT_ROWS, scratch)
    for row in range(filled):
        rows["excess"][row] = units_worse(rows["values"][row], baseline, scale)


@kernel
def rows_of_links(
    times: Array, values: Array, lows: Array, highs: Array, view: View, scale: Scale, most: int, out: Array
) -> None:
    """Fill the ROWS `out[link]` from each series `values[lows[link]:highs[link]]`, with up to `most` subject rows."""
    for link in range(len(lows)):
        _fill_rows(times, values, lows[link], highs[link], view, scale, most, out[link:])


@kernel
def within(times: Array, offsets: Array, series: Array, start: int, end: int) -> tuple[Array, Array]:
    """Return, for each of the numbered `series`, the indexes at which its samples in [start, end) begin and stop."""
    lows = np.empty(len(series), np.int64)
    highs = np.empty(len(series), np.int64)
    for index, number in enumerate(series):
        series_stop = offsets[number + 1]
        lows[index] = first_at(times, offsets[number], series_stop, start)
        highs[index] = first_at(times, lows[index], series_stop, end)
    return lows, highs
