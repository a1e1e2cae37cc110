"""Summaries that the audit is built on: a day of a series in a few numbers, and a mesh as senders and receivers."""

from typing import NamedTuple

import numpy as np

from .compiled import Array, kernel
from .numeric import DAY, first_at, quantile

_SWEEPS = 8  # a median polish hardly moves after four


@kernel
def summarise_days(times: Array, values: Array, lows: Array, highs: Array, start: int, end: int, out: Array) -> None:
    """Fills `out[:, day, series]` with the count, the last sample's second of the day, the median and the
    interquartile range of the samples from `start`, which is a midnight, to `end`."""
    scratch = np.empty(0)
    for series in range(len(lows)):
        low, stop = first_at(times, lows[series], highs[series], start), highs[series]
        while low < stop and times[low] < end:
            day = (times[low] - start) // DAY
            high = first_at(times, low, stop, min(start + (day + 1) * DAY, end))
            count = high - low
            if count > len(scratch):
                scratch = np.empty(count)
            for index in range(count):
                scratch[index] = values[low + index]
            out[0, day, series] = count
            out[1, day, series] = (times[high - 1] - start) % DAY // 1000
            out[2, day, series] = quantile(scratch, count, 0.5)
            out[3, day, series] = quantile(scratch, count, 0.75) - quantile(scratch, count, 0.25)
            low = high


def medians(table: Array, lower: bool = False) -> Array:
    """Down the first axis, leaving NaN out. With `lower`, the smaller of two middle values, not their mean."""
    if not len(table):
        return np.full(table.shape[1:], np.nan)
    ordered, counts = np.sort(table, axis=0), np.isfinite(table).sum(axis=0)
    below, above = (np.take_along_axis(ordered, at[None], 0)[0] for at in (np.maximum(counts - 1, 0) // 2, counts // 2))
    return np.asarray(below if lower else (below + above) / 2)


def group_medians(values: Array, groups: Array, count: int) -> Array:
    """NaN for an empty group."""
    ordered, sizes = np.append(values[np.lexsort((values, groups))], np.nan), np.bincount(groups, minlength=count)
    firsts = np.cumsum(sizes) - sizes
    return np.where(sizes > 0, (ordered[firsts + (sizes - 1) // 2] + ordered[firsts + sizes // 2]) / 2, np.nan)


class Polish(NamedTuple):
    """Each value is the sum of these three and a residual."""

    usual: Array  # for a link of its length
    sender: Array
    receiver: Array


def _slope(values: Array, lengths: Array) -> float:
    """Tukey's resistant line, through the shortest and the longest third."""
    order = np.argsort(lengths)
    short, long = order[: len(order) // 3], order[len(order) - len(order) // 3 :]
    run = np.median(lengths[long]) - np.median(lengths[short]) if len(short) else 0
    return float((np.median(values[long]) - np.median(values[short])) / run) if run else 0.0


def polish(values: Array, senders: Array, receivers: Array, lengths: Array, min_links: int) -> Polish:
    """Tukey's median polish, with a line for `lengths`, which are NaN where unknown.

    An end with under `min_links` has no part of its own: it would only soak up its few links' values.
    Length can only lower a value, by one for each of its units at most.
    """
    known, hosts = np.isfinite(lengths), int(max(senders.max(), receivers.max())) + 1
    centred = np.where(known, lengths - (np.median(lengths[known]) if known.any() else 0), 0)
    usual, parts, slope = np.full(len(values), np.median(values)), np.zeros((2, len(values))), 0.0
    for _ in range(_SWEEPS):
        for end, groups in enumerate((senders, receivers)):
            own = group_medians(values - usual - parts[1 - end], groups, hosts)
            parts[end] = np.where(np.bincount(groups, minlength=hosts) >= min_links, own, 0)[groups]
            parts[end] -= np.median(parts[end])
        rest = values - parts.sum(axis=0)
        slope = float(np.clip(_slope(rest[known], centred[known]), -1, 0))
        usual = np.median(rest - slope * centred) + slope * centred
    return Polish(usual, parts[0], parts[1])
