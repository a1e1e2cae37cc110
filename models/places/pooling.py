"""What each link gives to the pooled window of a place: its samples since an onset, against its own level before."""

from typing import NamedTuple

import numpy as np

from ..changes.runs import MIN_REFERENT
from ..changes.steps import Scale, units_worse
from ..compiled import Array, kernel
from ..numeric import DAY, extremes, first_at, quantile

SUBJECT_ROWS, REFERENT_ROWS = 6, 24  # of one link at most, so that a busy link does not drown the others
_PICKS, _BASELINE_PICKS = 5, 15  # samples in a median; the links are many, so each can be rough
_HALVED = 4  # from this many samples on, both halves of a subject must be worse
_FEWEST_BLOCKS = 6  # a row is never so long that the referent has fewer

ROWS = np.dtype(
    [
        ("referent", np.int32),  # its rows come first
        ("subject", np.int32),
        ("baseline", np.float32),
        ("level", np.float32),
        ("times", np.int64, SUBJECT_ROWS + REFERENT_ROWS),
        ("values", np.float32, SUBJECT_ROWS + REFERENT_ROWS),
        ("excess", np.float32, SUBJECT_ROWS + REFERENT_ROWS),  # in smallest changes
    ]
)


class View(NamedTuple):
    onset: int
    tick: int
    referent: int
    referent_samples: int
    by_mean: bool  # slight loss leaves most samples clean, so it shows in no median


@kernel
def _level(values: Array, low: int, high: int, by_mean: bool, picks: int, scratch: Array) -> float:
    if by_mean:
        total = 0.0
        for index in range(low, high):
            total += values[index]
        return total / (high - low)
    count = min(high - low, picks)
    for pick in range(count):
        scratch[pick] = values[low + (2 * pick + 1) * (high - low) // (2 * count)]
    return quantile(scratch, count, 0.5)


@kernel
def _referent_from(times: Array, low: int, split: int, view: View) -> int:
    return max(min(first_at(times, low, split, view.onset - view.referent), split - view.referent_samples), low)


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
    """By how many smallest changes each series has been worse since the onset than at any time that makes it no news:
    its referent, the day before that, and the same hours yesterday."""
    scratch, mean = np.empty(_BASELINE_PICKS), view.by_mean
    for series in asked:
        low, high = lows[series], highs[series]
        split = first_at(times, low, high, view.onset)
        if split == high or split - low < MIN_REFERENT // 2:
            continue
        oldest = _referent_from(times, low, split, view)
        baseline, middle = _level(values, oldest, split, mean, _BASELINE_PICKS, scratch), (split + high) // 2
        is_dense = times[high - 1] - times[oldest] <= sparse * (high - 1 - oldest)
        if high - split >= _HALVED and is_dense:
            level = _level(values, middle, high, mean, _PICKS, scratch)
            if units_worse(level, baseline, scale) >= 1:
                earlier = _level(values, split, middle, mean, _PICKS, scratch)
                level = earlier if units_worse(earlier, level, scale) < 0 else level
        else:
            level = extremes(values[split:high])[0] if mean else _level(values, split, high, mean, _PICKS, scratch)
        excess = units_worse(level, baseline, scale)
        for start, end in ((view.onset - 2 * DAY, view.onset - DAY), (view.onset - DAY, view.tick - DAY)):
            if excess >= 1 and is_dense:
                first, stop = first_at(times, low, split, start), first_at(times, low, split, end)
                if first < stop:
                    then = _level(values, first, stop, mean, _BASELINE_PICKS, scratch)
                    excess = min(excess, units_worse(level, then, scale))
        out[series] = excess


@kernel
def link_rows(
    times: Array, values: Array, low: int, high: int, view: View, scale: Scale, most: int, out: Array
) -> None:
    """Fill a ROWS with up to `most` subject rows. All sum up equally many samples, so none tells by its spread."""
    split, scratch, rows = first_at(times, low, high, view.onset), np.empty(REFERENT_ROWS), out[0]
    oldest = _referent_from(times, low, split, view)
    if split == high or split - oldest < 2:
        return
    subject = min(high - split, most)
    block = max(min((high - split) // subject, (split - oldest) // _FEWEST_BLOCKS), 1)
    referent, at = min((split - oldest) // block, REFERENT_ROWS), 0
    for first, stop, count in ((oldest, split, referent), (split, high, subject)):
        for number in range(count):
            end = first + (number + 1) * (stop - first) // count
            rows["times"][at] = times[end - block]
            rows["values"][at] = _level(values, end - block, end, view.by_mean, _PICKS, scratch)
            at += 1
    baseline = _level(rows["values"], 0, referent, view.by_mean, REFERENT_ROWS, scratch)
    rows["referent"], rows["subject"], rows["baseline"] = referent, subject, baseline
    rows["level"] = _level(rows["values"], referent, at, view.by_mean, SUBJECT_ROWS, scratch)
    for index in range(at):
        rows["excess"][index] = units_worse(rows["values"][index], baseline, scale)


@kernel
def rows_of_links(
    times: Array, values: Array, lows: Array, highs: Array, view: View, scale: Scale, most: int, out: Array
) -> None:
    for link in range(len(lows)):
        link_rows(times, values, lows[link], highs[link], view, scale, most, out[link:])


@kernel
def within(times: Array, offsets: Array, series: Array, start: int, end: int) -> tuple[Array, Array]:
    """Where each series' samples in [start, end) begin and stop."""
    lows, highs = np.empty(len(series), np.int64), np.empty(len(series), np.int64)
    for at, number in enumerate(series):
        lows[at] = first_at(times, offsets[number], offsets[number + 1], start)
        highs[at] = first_at(times, lows[at], offsets[number + 1], end)
    return lows, highs
