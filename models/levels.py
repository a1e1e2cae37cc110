"""Summaries that the audit is built on: a day of a series in a few numbers, and a mesh as senders and receivers."""

from typing import NamedTuple

import numpy as np

from .compiled import Array, kernel
from .numeric import DAY, LOWER_QUARTILE, MEDIAN, UPPER_QUARTILE, first_at, quantile

_SWEEPS = 8  # a median polish hardly moves after four
_SECOND = 1000  # ms

# What `summarise_days` writes along the first axis.
_COUNT = 0  # how many samples the day has
_LAST_SECOND = 1  # the second of the day of its last sample
_MEDIAN = 2
_SPREAD = 3  # the interquartile range


@kernel
def summarise_days(times: Array, values: Array, lows: Array, highs: Array, start: int, end: int, out: Array) -> None:
    """Sum up each day of each series `values[lows[series]:highs[series]]`, from the midnight `start` to `end`, in ms.

    `out` is 4 x days x series. It takes the count, the last sample's second of the day, the median and the
    interquartile range. A day without samples is left as it is.
    """
    scratch = np.empty(0)
    for series in range(len(lows)):
        high = highs[series]
        day_from = first_at(times, lows[series], high, start)
        while day_from < high and times[day_from] < end:
            day = (times[day_from] - start) // DAY
            day_stop = first_at(times, day_from, high, min(start + (day + 1) * DAY, end))
            count = day_stop - day_from
            if count > len(scratch):
                scratch = np.empty(count)
            for index in range(count):
                scratch[index] = values[day_from + index]
            out[_COUNT, day, series] = count
            out[_LAST_SECOND, day, series] = (times[day_stop - 1] - start) % DAY // _SECOND
            out[_MEDIAN, day, series] = quantile(scratch, count, MEDIAN)
            upper = quantile(scratch, count, UPPER_QUARTILE)
            lower = quantile(scratch, count, LOWER_QUARTILE)
            out[_SPREAD, day, series] = upper - lower
            day_from = day_stop


@kernel
def count_packets(
    times: Array, loss: Array, packets: Array, lows: Array, highs: Array, start: int, end: int, sent: Array, lost: Array
) -> None:
    """Add up the packets of each day of each series `loss[lows[series]:highs[series]]`, as `summarise_days` does.

    `loss[row]` is the share of `packets[row]` that was lost. `sent` and `lost` are days x series, and are added to.
    """
    for series in range(len(lows)):
        first = first_at(times, lows[series], highs[series], start)
        stop = first_at(times, first, highs[series], end)
        for row in range(first, stop):
            day = (times[row] - start) // DAY
            sent[day, series] += packets[row]
            lost[day, series] += np.float64(packets[row]) * loss[row]


def medians(table: Array, lower: bool = False) -> Array:
    """Return the medians down the first axis, leaving NaN out.

    With `lower`, an even count gives the smaller of its two middle values, not their mean.
    """
    if not len(table):
        return np.full(table.shape[1:], np.nan)
    ordered = np.sort(table, axis=0)  # NaN comes last
    counts = np.isfinite(table).sum(axis=0)

    def at_rank(ranks: Array) -> Array:
        return np.asarray(np.take_along_axis(ordered, ranks[None], axis=0)[0])

    lower_middle = at_rank(np.maximum(counts - 1, 0) // 2)
    if lower:
        return lower_middle
    return np.asarray((lower_middle + at_rank(counts // 2)) / 2)


def group_medians(values: Array, groups: Array, count: int) -> Array:
    """Return the median of each of `count` groups; NaN for an empty one. `groups` has each value's group number."""
    by_group_and_value = np.lexsort((values, groups))
    ordered = np.append(values[by_group_and_value], np.nan)  # an empty last group points at this extra entry
    sizes = np.bincount(groups, minlength=count)
    firsts = np.cumsum(sizes) - sizes
    lower_middle = ordered[firsts + (sizes - 1) // 2]
    upper_middle = ordered[firsts + sizes // 2]
    return np.where(sizes > 0, (lower_middle + upper_middle) / 2, np.nan)


@kernel
def medians_of_parts(values: Array, offsets: Array) -> Array:
    """Return the median of each `values[offsets[part]:offsets[part + 1]]`; NaN for an empty one."""
    middles = np.empty(len(offsets) - 1)
    scratch = np.empty(0)  # Most parts are tiny or empty, so an array for each would cost more than its median.
    for part in range(len(middles)):
        count = offsets[part + 1] - offsets[part]
        if count > len(scratch):
            scratch = np.empty(count)
        for index in range(count):
            scratch[index] = values[offsets[part] + index]
        middles[part] = quantile(scratch, count, MEDIAN)
    return middles


class Polish(NamedTuple):
    """The parts of each link's value, which is the sum of these three and a residual. Each has an entry per link."""

    usual: Array  # what is usual for a link of its length
    sender: Array  # what its sender adds to all of its links
    receiver: Array  # and what its receiver adds


def _slope(values: Array, lengths: Array) -> float:
    """Return the slope of Tukey's resistant line, through the medians of the shortest and the longest third; or 0."""
    third = len(lengths) // 3
    if not third:
        return 0.0
    by_length = np.argsort(lengths)
    shortest = by_length[:third]
    longest = by_length[-third:]
    length_difference = np.median(lengths[longest]) - np.median(lengths[shortest])
    if not length_difference:
        return 0.0
    return float((np.median(values[longest]) - np.median(values[shortest])) / length_difference)


def _part_of_hosts(residuals: Array, hosts: Array, min_links: int) -> Array:
    """Return for each link the median residual of its host, less the median of those over all links.

    `hosts` numbers one end of each link. A host with under `min_links` counts as having a residual of 0, since a part
    of its own would only soak up its few links' values.
    """
    link_counts = np.bincount(hosts)
    by_host = group_medians(residuals, hosts, len(link_counts))
    by_link = np.where(link_counts >= min_links, by_host, 0)[hosts]
    return np.asarray(by_link - np.median(by_link))


def polish(values: Array, senders: Array, receivers: Array, lengths: Array, min_links: int) -> Polish:
    """Split each link's value into a usual level, its sender's part and its receiver's, by Tukey's median polish.

    All arrays have an entry per link. The usual level is a line in `lengths`, which are NaN where unknown. Length can
    only lower a value, by one for each of its units at most. A host needs `min_links` to have a part of its own.
    """
    has_length = np.isfinite(lengths)
    median_length = np.median(lengths[has_length]) if has_length.any() else 0
    extra_length = np.where(has_length, lengths - median_length, 0)
    usual = np.full(len(values), np.median(values))
    sender_part = np.zeros(len(values))
    receiver_part = np.zeros(len(values))
    for _ in range(_SWEEPS):
        sender_part = _part_of_hosts(values - usual - receiver_part, senders, min_links)
        receiver_part = _part_of_hosts(values - usual - sender_part, receivers, min_links)
        rest = values - (sender_part + receiver_part)
        slope = float(np.clip(_slope(rest[has_length], extra_length[has_length]), -1, 0))
        usual = np.median(rest - slope * extra_length) + slope * extra_length
    return Polish(usual=usual, sender=sender_part, receiver=receiver_part)
