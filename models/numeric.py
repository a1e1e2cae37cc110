"""Small kernels that the detectors share. They compile far faster than numba's own sorts, masks and extremes."""

import numpy as np

from .compiled import Array, kernel

MINUTE = 60_000
HOUR = 60 * MINUTE
DAY = 24 * HOUR


@kernel
def first_at(times: Array, low: int, high: int, time: int) -> int:
    """The first index in [low, high) whose time is at least `time`, or `high`."""
    while low < high:
        middle = (low + high) >> 1
        if times[middle] < time:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def kept(values: Array, marks: Array, stop: int) -> Array:
    """`values[:stop][marks[:stop]]`."""
    found, count = np.empty(stop, values.dtype), 0
    for index in range(stop):
        found[count] = values[index]
        count += marks[index]
    return found[:count]


@kernel
def above(values: Array, edge: float) -> Array:
    found, count = np.empty(len(values), values.dtype), 0
    for value in values:
        found[count] = value
        count += value > edge
    return found[:count]


@kernel
def extremes(values: Array) -> tuple[float, float]:
    least, greatest = np.inf, -np.inf
    for value in values:
        least, greatest = value if value < least else least, value if value > greatest else greatest
    return least, greatest


@kernel
def distinct(values: Array, count: int) -> Array:
    """Those of `values[:count]` in rising order, by Shell's sort in place."""
    gap = count
    while gap > 1:
        gap = gap // 3 + 1
        for index in range(gap, count):
            value = values[index]
            while index >= gap and values[index - gap] > value:
                values[index] = values[index - gap]
                index -= gap
            values[index] = value
    size = 0
    for index in range(count):
        if index == 0 or values[index] != values[size - 1]:
            values[size] = values[index]
            size += 1
    return values[:size]


@kernel
def _move_ahead(values: Array, low: int, high: int, pivot: float, with_equal: bool) -> int:
    """Those under the pivot go to the front of [low, high); returns where they end. No branch depends on a value."""
    end = np.uint64(low)
    for index in range(np.uint64(low), np.uint64(high)):
        value = values[index]
        values[index], values[end] = values[end], value
        end += np.uint64(not value > pivot if with_equal else value < pivot)
    return np.int64(end)  # type: ignore[return-value]


@kernel
def _select(values: Array, count: int, rank: int) -> float:
    low, high = 0, count
    while high - low > 1:
        one, other = values[low], values[high - 1]
        pivot = max(min(one, other), min(max(one, other), values[(low + high) // 2]))
        cut = _move_ahead(values, low, high, pivot, False)
        if cut == low:  # the pivot is the smallest
            cut = _move_ahead(values, low, high, pivot, True)
            if rank < cut:
                break
        low, high = (low, cut) if rank < cut else (cut, high)
    return float(values[rank])


@kernel
def quantile(values: Array, count: int, share: float) -> float:
    """The interpolated quantile of `values[:count]`, which it reorders."""
    if count <= 0:
        return np.nan
    position = share * (count - 1)
    rank = int(position)
    below = _select(values, count, rank)
    if position == rank:
        return below
    above = values[rank + 1]
    for index in range(rank + 2, count):
        above = min(above, values[index])
    return float(below + (position - rank) * (above - below))


@kernel
def range_quantile(values: Array, low: int, high: int, share: float) -> float:
    """The quantile of `values[low:high]`, leaving them as they are."""
    scratch = np.empty(max(high - low, 0))
    for index in range(low, high):
        scratch[index - low] = values[index]
    return quantile(scratch, high - low, share)


@kernel
def cadence(times: Array, low: int, high: int) -> float:
    """The usual time between the last samples of [low, high), in ms."""
    count = min(high - low - 1, 15)
    if count < 1:
        return float(HOUR)
    gaps = np.empty(count)
    for back in range(count):
        gaps[back] = times[high - 1 - back] - times[high - 2 - back]
    return max(quantile(gaps, count, 0.5), 1.0)


@kernel
def mean_and_deviation(values: Array, low: int, high: int) -> tuple[float, float]:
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
    """The smallest spread to divide by: a constant series still has float32's grain."""
    return max(abs(level) * 1e-6, 1e-12)


@kernel
def random_unit(seed: np.uint64, draw: int) -> float:
    """Draw number `draw` of the stream `seed`, in [0, 1). SplitMix64, so it needs no state."""
    mixed = seed + np.uint64(draw + 1) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((mixed ^ (mixed >> np.uint64(31))) >> np.uint64(11)) / 9007199254740992.0


@kernel
def permutation(count: int, seed: np.uint64) -> Array:
    order = np.arange(count)
    for index in range(count - 1, 0, -1):
        other = int(random_unit(seed, index) * (index + 1))
        order[index], order[other] = order[other], order[index]
    return order


@kernel
def sort_order(values: Array) -> Array:
    """Stable argsort of a contiguous, finite float32 array, by radix."""
    count = len(values)
    bits = values.view(np.uint32)
    items, spare = np.empty(count, np.int64), np.empty(count, np.int64)
    starts = np.zeros((4, 257), np.int64)
    for index in range(count):
        raw = np.int64(bits[index])
        key = raw ^ 0xFFFFFFFF if raw >> 31 else raw | 0x80000000
        items[index] = key << 31 | index
        for byte in range(4):
            starts[byte, (key >> (8 * byte) & 255) + 1] += 1
    for byte in range(4):
        if count == 0 or starts[byte, (items[0] >> (31 + 8 * byte) & 255) + 1] == count:
            continue
        for digit in range(256):
            starts[byte, digit + 1] += starts[byte, digit]
        for index in range(count):
            digit = items[index] >> (31 + 8 * byte) & 255
            spare[starts[byte, digit]] = items[index]
            starts[byte, digit] += 1
        items, spare = spare, items
    for index in range(count):
        items[index] &= 0x7FFFFFFF
    return items
