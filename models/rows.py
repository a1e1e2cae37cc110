"""Putting series of any cadence into the rows of one table. Times are in ms."""

import numpy as np

from .compiled import Array, kernel
from .numeric import cadence, first_at


@kernel
def cadences_before(offsets: Array, times: Array, start: int, end: int) -> Array:
    """Return each series' latest cadence within [start, end); NaN for one with under two samples there.

    The series lie end to end in `times`, each from its offset to the next.
    """
    cadences = np.full(len(offsets) - 1, np.nan)
    for series in range(len(cadences)):
        first = first_at(times, offsets[series], offsets[series + 1], start)
        stop = first_at(times, first, offsets[series + 1], end)
        if stop - first > 1:
            cadences[series] = cadence(times, first, stop)
    return cadences


@kernel
def row_means(
    offsets: Array, times: Array, values: Array, earliest: Array, start: int, row_length: int, rows: int
) -> Array:
    """Return a table of series x rows, with the mean of each series' samples in each row; NaN where it has none.

    The first row begins at `start`. The series lie end to end in `times` and `values`, and each is read from its
    time in `earliest` on.
    """
    means = np.full((len(offsets) - 1, rows), np.nan)
    for series in range(len(means)):
        sample = first_at(times, offsets[series], offsets[series + 1], max(start, earliest[series]))
        for row in range(rows):
            row_end = start + (row + 1) * row_length
            total = 0.0
            count = 0
            while sample < offsets[series + 1] and times[sample] < row_end:
                total += values[sample]
                count += 1
                sample += 1
            if count:
                means[series, row] = total / count
    return means


@kernel
def with_gaps_held(table: Array) -> Array:
    """Return a table of series x rows in which each gap repeats the value before it, or else the first after it.

    A series without any value stays NaN.
    """
    held = table.copy()
    for series in held:
        for row in range(1, len(series)):
            if np.isnan(series[row]):
                series[row] = series[row - 1]
        for row in range(len(series) - 2, -1, -1):
            if np.isnan(series[row]):
                series[row] = series[row + 1]
    return held
