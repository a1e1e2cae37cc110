"""Holds the compiled loops that sort and slice a mesh's arrays.

A mesh lays its series end to end: series `n` has the rows from `offsets[n]` up to `offsets[n + 1]` of `times` and
`values`. Each link has one series for each channel, so `n` is link number * channel count + channel.
"""

import numpy as np

from ...models.compiled import Array, kernel
from ...models.numeric import first_at


@kernel
def group_by_series(series: Array, times: Array, values: Array, offsets: Array) -> tuple[Array, Array, Array]:
    """Move each sample into the rows of its series, keeping their order, as a counting sort does.

    `series`, `times` and `values` have an entry for each sample. Returns the moved times and values, and for each
    series whether its times fail to rise strictly.
    """
    next_row = offsets[:-1].copy()
    is_disordered = np.zeros(len(offsets) - 1, np.bool_)
    grouped_times = np.empty_like(times)
    grouped_values = np.empty_like(values)
    for sample in range(len(series)):
        number = series[sample]
        row = next_row[number]
        if row > offsets[number] and grouped_times[row - 1] >= times[sample]:
            is_disordered[number] = True
        grouped_times[row] = times[sample]
        grouped_values[row] = values[sample]
        next_row[number] += 1
    return grouped_times, grouped_values, is_disordered


@kernel
def cut_series(
    offsets: Array, times: Array, values: Array, links: Array, starts: Array, end: int
) -> tuple[Array, Array, Array]:
    """Return the offsets, times and values of a new mesh that has only some links and some time.

    `links` holds their numbers in the old mesh; a negative number gets empty series. `starts` holds the first time to
    keep for each channel, and `end` is the first time to leave out.
    """
    channel_count = len(starts)
    series_count = len(links) * channel_count
    first_old_rows = np.zeros(series_count, np.int64)
    new_offsets = np.zeros(series_count + 1, np.int64)
    for new_series in range(series_count):
        link = links[new_series // channel_count]
        channel = new_series % channel_count
        size = 0
        if link >= 0:
            old_series = link * channel_count + channel
            series_end = offsets[old_series + 1]
            first_row = first_at(times, offsets[old_series], series_end, starts[channel])
            size = first_at(times, first_row, series_end, end) - first_row
            first_old_rows[new_series] = first_row
        new_offsets[new_series + 1] = new_offsets[new_series] + size

    new_times = np.empty(new_offsets[-1], times.dtype)
    new_values = np.empty(new_offsets[-1], values.dtype)
    for new_series in range(series_count):
        for new_row in range(new_offsets[new_series], new_offsets[new_series + 1]):
            old_row = first_old_rows[new_series] + new_row - new_offsets[new_series]
            new_times[new_row] = times[old_row]
            new_values[new_row] = values[old_row]
    return new_offsets, new_times, new_values
