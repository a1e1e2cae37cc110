"""Choosing the samples of a long series that a chart draws."""

import numpy as np

from ....models.compiled import Array

_LONGEST_BRIDGED_GAP = 5  # A line is drawn across a gap of at most so many usual steps.


def extremes(times: Array, values: Array, slice_count: int) -> Array:
    """Return the positions of the samples to draw, in the order of time.

    A short series keeps all of them. A longer one is cut into so many equal slices of time, and each slice keeps its
    lowest and its highest sample. So no spike is lost, however short it is.
    """
    if len(times) <= 2 * slice_count:
        return np.arange(len(times))
    slices = (times - times[0]) * slice_count // (times[-1] - times[0] + 1)
    by_slice_and_value = np.lexsort((values, slices))
    # In that order, each slice begins with its lowest sample and ends with its highest.
    slice_firsts = np.flatnonzero(np.diff(slices, prepend=-1))
    slice_lasts = np.append(slice_firsts[1:], len(times)) - 1
    return np.union1d(by_slice_and_value[slice_firsts], by_slice_and_value[slice_lasts])


def thinned(times: Array, values: Array, slice_count: int) -> tuple[Array, Array]:
    """Return the times and values to draw. A NaN stands in each long gap, so that no line is drawn across it."""
    kept = extremes(times, values, slice_count)
    before_gaps = _positions_before_gaps(times, slice_count)
    breaks = np.searchsorted(kept, before_gaps, side="right")
    drawn_times = np.insert(times[kept], breaks, times[before_gaps])
    drawn_values = np.insert(values[kept].astype(float), breaks, np.nan)
    return drawn_times, drawn_values


def _positions_before_gaps(times: Array, slice_count: int) -> Array:
    """Return the position of the last sample before each gap that is long, and wide enough to be seen."""
    steps = np.diff(times)
    if not len(steps):
        return np.zeros(0, int)
    slice_length = (times[-1] - times[0]) / slice_count
    return np.flatnonzero(steps > max(_LONGEST_BRIDGED_GAP * np.median(steps), slice_length))
