"""Hiding from a classifier the differences that every hour has.

Most real series *wander*: each hour has a level of its own. Among dozens of such series a classifier can recognise any
hour, and the binomial chance threshold, which is for independent rows, does not allow for that. A series whose values
are repeated to fill gaps misleads it in the same way.

So the referent is cut into *blocks* as long as the subject. A block's *level* is its mean, and its *roughness* is its
mean step from one value to the next. A wandering series is shown only if one of the two is unusual in the subject.
Otherwise its rows are shuffled, and it can tell nothing. A series that shows no sign of wander is left as it is.

Tables here are series x rows, with NaN for a gap. Their rows are a whole number of blocks, and the last is the subject.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy.special import fdtri, stdtrit

from .compiled import Array, kernel

_FEWEST_BLOCKS = 3  # A series that is measured in fewer blocks of the referent cannot be judged.
_WANDER_CONFIDENCE = 0.9  # It is low, since to miss a wander costs more than to see one where there is none.
# Two steps in a row share a value, so even in Gaussian noise they correlate by 0.22. That multiplies the variance of
# their mean by about 1 + 2 * 0.22.
_INFLATION_OF_STEPS = 1.45
MOST_GAPS = 0.1  # A series with a larger share of gaps, in the subject or the referent, counts as wandering.
_FALSE_ALARMS = 0.005  # The chance that any of a window's wandering series looks unusual though none is.
_TESTS_PER_SERIES = 4  # The level and the roughness may each be too high or too low.
_ROUNDING = 1e-12  # Means that differ by less than this share are equal.
_TINY = 1e-100  # to divide by in place of 0


class View(IntEnum):
    """How a series is shown to a classifier."""

    VALUES = 0
    STEPS = 1  # Its roughness has changed and its level has not, and each row shows that best by its step.
    SHUFFLED = 2


class _Blocks(NamedTuple):
    """A quantity in each block of each series. The arrays are series x blocks, and the subject is the last block."""

    counts: Array  # of the rows that have a value
    means: Array  # 0 where the count is 0
    squares: Array  # the summed squares of the values' distances from their mean


class _Comparison(NamedTuple):
    """How a quantity varies from block to block. Each array has an entry for each series."""

    wanders: Array  # The referent's blocks differ more than independent rows would make them.
    oddness: Array  # This is the subject's distance from them, divided by the furthest that is usual.


@kernel
def _blocks_of(table: Array, block_rows: int) -> _Blocks:
    """Sum up the values of each block."""
    shape = (len(table), table.shape[1] // block_rows)
    blocks = _Blocks(counts=np.zeros(shape), means=np.zeros(shape), squares=np.zeros(shape))
    for series in range(shape[0]):
        for block in range(shape[1]):
            values = table[series, block * block_rows : (block + 1) * block_rows]
            count = 0
            total = 0.0
            for value in values:
                if not np.isnan(value):
                    count += 1
                    total += value
            mean = total / max(count, 1)
            squares = 0.0
            for value in values:
                if not np.isnan(value):
                    squares += (value - mean) ** 2
            blocks.counts[series, block] = count
            blocks.means[series, block] = mean
            blocks.squares[series, block] = squares
    return blocks


@kernel
def step_sizes(table: Array, block_rows: int) -> Array:
    """Return how far each value is from the one before it in its block; NaN where there is none."""
    steps = np.full(table.shape, np.nan)
    for series in range(len(table)):
        for block_start in range(0, table.shape[1], block_rows):
            previous = np.nan
            for row in range(block_start, block_start + block_rows):
                if not np.isnan(table[series, row]):
                    steps[series, row] = abs(table[series, row] - previous)
                    previous = table[series, row]
    return steps


def _compare(blocks: _Blocks, false_alarms_per_test: float, inflation: float = 1) -> _Comparison:
    """Test the referent's blocks by an analysis of variance, and the subject by Student's prediction interval.

    Even without wander, the blocks' means have `inflation` times the variance that independent rows would give them.
    """
    counts = blocks.counts[:, :-1]
    means = blocks.means[:, :-1]
    is_measured = counts > 0
    block_count = is_measured.sum(axis=1)
    row_count = counts.sum(axis=1)
    can_be_judged = (block_count >= _FEWEST_BLOCKS) & (blocks.counts[:, -1] > 0)
    block_count = np.maximum(block_count, _FEWEST_BLOCKS)

    usual_mean = means.sum(axis=1) / block_count
    between_freedom = block_count - 1
    variance_between = ((means - usual_mean[:, None]) ** 2 * is_measured).sum(axis=1) / between_freedom
    within_freedom = np.maximum(row_count - block_count, 1)
    variance_within = blocks.squares[:, :-1].sum(axis=1) / within_freedom
    rows_per_block = np.maximum(row_count / block_count, 1)
    highest_ratio = inflation * fdtri(between_freedom, within_freedom, _WANDER_CONFIDENCE)
    wanders = variance_between * rows_per_block > highest_ratio * variance_within

    # A subject with more gaps than the other blocks has a less certain mean.
    missing_share = np.maximum(1 - blocks.counts[:, -1] / rows_per_block, 0)
    expected_variance = variance_between * (1 + 1 / block_count) + variance_within * missing_share
    furthest_usual = stdtrit(between_freedom, 1 - false_alarms_per_test) * np.sqrt(expected_variance)
    distance = np.abs(blocks.means[:, -1] - usual_mean)
    oddness = distance / np.maximum(furthest_usual, _ROUNDING * np.abs(usual_mean) + _TINY)
    return _Comparison(wanders, oddness=np.where(can_be_judged, oddness, 0))


def _has_many_gaps(levels: _Blocks, block_rows: int) -> Array:
    gap_shares = 1 - levels.counts / block_rows
    in_referent = gap_shares[:, :-1].mean(axis=1)
    in_subject = gap_shares[:, -1]
    return np.asarray(np.maximum(in_referent, in_subject) > MOST_GAPS)


def _is_one_blip(values: _Blocks) -> Array:
    """Say of each series whether its subject is one sample, beside a referent that mostly rests at its lowest level.

    Loss is such a series. It has no spread by which to judge one lost packet, which would then fill the whole subject.
    """
    is_measured = values.counts[:, :-1] > 0
    levels = np.where(is_measured, values.means[:, :-1], np.inf)
    is_at_rest = is_measured & (levels == levels.min(axis=1, keepdims=True))
    mostly_rests = is_at_rest.sum(axis=1) > is_measured.sum(axis=1) / 2
    return np.asarray(mostly_rests & (values.counts[:, -1] == 1))


def views_of(table: Array, subject_rows: int, gaps_only: bool = False) -> Array:
    """Return the View of each series. With `gaps_only`, nothing but gaps counts as wander, and no steps are shown."""
    false_alarms_per_test = _FALSE_ALARMS / (_TESTS_PER_SERIES * len(table))
    values = _blocks_of(table, subject_rows)
    steps = _blocks_of(step_sizes(table, subject_rows), subject_rows)
    level = _compare(values, false_alarms_per_test)
    roughness = _compare(steps, false_alarms_per_test, inflation=_INFLATION_OF_STEPS)

    views = np.full(len(table), View.VALUES)
    has_many_gaps = _has_many_gaps(values, subject_rows)
    if gaps_only:
        wanders = has_many_gaps
    else:
        wanders = has_many_gaps | level.wanders | roughness.wanders
        # The jump to a new level is rough too, but only one row would show it.
        has_new_roughness = (roughness.oddness > 1) & (level.oddness <= 1)
        # Among gaps, the two steps of one spike would be repeated until they filled the subject.
        views[has_new_roughness & ~has_many_gaps] = View.STEPS
    is_usual = np.maximum(level.oddness, roughness.oddness) <= 1
    views[wanders & is_usual] = View.SHUFFLED
    views[_is_one_blip(values)] = View.SHUFFLED
    return views
