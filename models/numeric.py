"""Small kernels that the detectors share. They compile far faster than numba's own sorts, masks and extremes."""

from typing import NamedTuple

import numpy as np

from .compiled import Array, kernel

# In ms, as all times are.
MINUTE = 60_000
HOUR = 60 * MINUTE
DAY = 24 * HOUR

# Shares for `quantile` and `range_quantile`.
LOWER_QUARTILE = 0.25
MEDIAN = 0.5
UPPER_QUARTILE = 0.75

_CADENCE_GAPS = 15  # how many of a series' last gaps give its cadence
_RELATIVE_GRAIN = 1e-6  # about what float32 can resolve, as a share of a value
_FINEST_GRAIN = 1e-12  # for a value of 0

# For the radix sort. An item holds a value's 32-bit key above its index.
_INDEX_BITS = 31
_INDEX_MASK = 0x7FFFFFFF
_SIGN_BIT = 0x80000000
_ALL_BITS = 0xFFFFFFFF
_KEY_BYTES = 4
_BYTE_MASK = 255


class Extremes(NamedTuple):
    """The least and the greatest of some values."""

    least: float
    greatest: float


@kernel
def first_at(times: Array, low: int, high: int, time: int) -> int:
    """Return the first index in [low, high) whose time is at least `time`, or `high`. The times are sorted."""
    while low < high:
        middle = (low + high) >> 1
        if times[middle] < time:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def kept(values: Array, marks: Array, stop: int) -> Array:
    """Return a copy of `values[:stop][marks[:stop]]`."""
    marked = np.empty(stop, values.dtype)
    count = 0
    for index in range(stop):
        marked[count] = values[index]  # the next value overwrites an unmarked one, which spares a branch
        count += marks[index]
    return marked[:count]


@kernel
def above(values: Array, edge: float) -> Array:
    """Return a copy of `values[values > edge]`."""
    higher = np.empty(len(values), values.dtype)
    count = 0
    for value in values:
        higher[count] = value  # the next value overwrites one that is too low, which spares a branch
        count += value > edge
    return higher[:count]


@kernel
def extremes(values: Array) -> Extremes:
    """Return the least and the greatest value, leaving out NaN. Without any, they are infinity and minus infinity."""
    least = np.inf
    greatest = -np.inf
    for value in values:
        least = value if value < least else least
        greatest = value if value > greatest else greatest
    return Extremes(least, greatest)


@kernel
def distinct(values: Array, count: int) -> Array:
    """Return the distinct ones of `values[:count]` in rising order, as a view of `values`, which is overwritten."""
    # Shell's sort: insertion sorts over ever smaller gaps.
    gap = count
    while gap > 1:
        gap = gap // 3 + 1
        for index in range(gap, count):
            value = values[index]
            hole = index
            while hole >= gap and values[hole - gap] > value:
                values[hole] = values[hole - gap]
                hole -= gap
            values[hole] = value

    size = 0
    for index in range(count):
        if index == 0 or values[index] != values[size - 1]:
            values[size] = values[index]
            size += 1
    return values[:size]


@kernel
def _move_ahead(values: Array, low: int, high: int, pivot: float, with_equal: bool) -> int:
    """Move the values under the pivot to the front of [low, high), and return the index at which they stop.

    Every value is swapped, whether or not it then counts as moved, so that no branch depends on a value. The indexes
    are unsigned, so that numba does not test them for being negative.
    """
    stop = np.uint64(low)
    for index in range(np.uint64(low), np.uint64(high)):
        value = values[index]
        values[index] = values[stop]
        values[stop] = value
        belongs_ahead = not value > pivot if with_equal else value < pivot
        stop += np.uint64(belongs_ahead)
    return np.int64(stop)  # type: ignore[return-value]


@kernel
def _select(values: Array, count: int, rank: int) -> float:
    """Return the value that sorting `values[:count]` would put at index `rank`, by quickselect.

    It leaves that value there, with no greater one before it and no lesser one after it.
    """
    low = 0
    high = count
    while high - low > 1:
        first = values[low]
        middle = values[(low + high) // 2]
        last = values[high - 1]
        pivot = max(min(first, last), min(max(first, last), middle))  # the median of the three
        cut = _move_ahead(values, low, high, pivot, with_equal=False)
        if cut == low:  # the pivot is the least value, so split off its equals
            cut = _move_ahead(values, low, high, pivot, with_equal=True)
            if rank < cut:
                break
        if rank < cut:
            high = cut
        else:
            low = cut
    return float(values[rank])


@kernel
def quantile(values: Array, count: int, share: float) -> float:
    """Return the interpolated quantile of `values[:count]`, which it reorders; NaN if there are none."""
    if count <= 0:
        return np.nan
    position = share * (count - 1)
    rank = int(position)
    lower = _select(values, count, rank)
    if position == rank:
        return lower
    upper = values[rank + 1]
    for index in range(rank + 2, count):
        upper = min(upper, values[index])
    return float(lower + (position - rank) * (upper - lower))


@kernel
def range_quantile(values: Array, low: int, high: int, share: float) -> float:
    """Return the interpolated quantile of `values[low:high]`, leaving them as they are; NaN if there are none."""
    scratch = np.empty(max(high - low, 0))
    for index in range(low, high):
        scratch[index - low] = values[index]
    return quantile(scratch, high - low, share)


@kernel
def cadence(times: Array, low: int, high: int) -> float:
    """Return the median time between the last samples of [low, high), in ms; an hour with under two samples."""
    count = min(high - low - 1, _CADENCE_GAPS)
    if count < 1:
        return float(HOUR)
    gaps = np.empty(count)
    for back in range(count):
        gaps[back] = times[high - 1 - back] - times[high - 2 - back]
    return max(quantile(gaps, count, MEDIAN), 1.0)


@kernel
def mean_and_deviation(values: Array, low: int, high: int) -> tuple[float, float]:
    """Return the mean and the sample standard deviation of `values[low:high]`; both are 0 if there are none."""
    mean = 0.0
    for index in range(low, high):
        mean += values[index]
    mean /= max(high - low, 1)
    squares = 0.0
    for index in range(low, high):
        squares += (values[index] - mean) ** 2
    return mean, np.sqrt(squares / max(high - low - 1, 1))


@kernel
def resolution(level: float) -> float:
    """Return the smallest spread to divide by at a level. Even a constant series has the grain of float32."""
    return max(abs(level) * _RELATIVE_GRAIN, _FINEST_GRAIN)


@kernel
def random_unit(seed: np.uint64, draw: int) -> float:
    """Return draw number `draw` of the random stream `seed`, in [0, 1).

    This is SplitMix64, with its published constants. It keeps no state, so threads cannot change each other's draws.
    """
    mixed = seed + np.uint64(draw + 1) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    mixed = mixed ^ (mixed >> np.uint64(31))
    top_53_bits = mixed >> np.uint64(11)  # as many as a float64 holds
    return float(top_53_bits) / 2.0**53


@kernel
def permutation(count: int, seed: np.uint64) -> Array:
    """Return the numbers under `count` in a random order, by Fisher and Yates's shuffle."""
    order = np.arange(count)
    for index in range(count - 1, 0, -1):
        other = int(random_unit(seed, index) * (index + 1))
        order[index], order[other] = order[other], order[index]
    return order


@kernel
def sort_order(values: Array) -> Array:
    """Return the stable argsort of a contiguous, finite float32 array.

    Each value's bits become an integer key that sorts as the value does. A radix sort then takes the keys a byte at a
    time, lowest first.
    """
    count = len(values)
    value_bits = values.view(np.uint32)
    items = np.empty(count, np.int64)
    spare = np.empty(count, np.int64)
    # First `starts[byte, digit + 1]` counts the keys with that digit. Summed up, `starts[byte, digit]` is their place.
    starts = np.zeros((_KEY_BYTES, _BYTE_MASK + 2), np.int64)
    for index in range(count):
        bits = np.int64(value_bits[index])
        key = bits ^ _ALL_BITS if bits & _SIGN_BIT else bits | _SIGN_BIT  # negative values come first, and reversed
        items[index] = key << _INDEX_BITS | index
        for byte in range(_KEY_BYTES):
            key_digit = key >> (8 * byte) & _BYTE_MASK
            starts[byte, key_digit + 1] += 1
    if count == 0:
        return items

    for byte in range(_KEY_BYTES):
        shift = _INDEX_BITS + 8 * byte
        first_digit = items[0] >> shift & _BYTE_MASK
        if starts[byte, first_digit + 1] == count:  # all keys agree in this byte
            continue
        for digit in range(_BYTE_MASK + 1):
            starts[byte, digit + 1] += starts[byte, digit]
        for index in range(count):
            digit = items[index] >> shift & _BYTE_MASK
            spare[starts[byte, digit]] = items[index]
            starts[byte, digit] += 1
        items, spare = spare, items

    for index in range(count):
        items[index] &= _INDEX_MASK
    return items
