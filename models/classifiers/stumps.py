"""Discrete AdaBoost (SAMME) over Gini stumps, equal to scikit-learn's but for ties.

A *stump* splits the rows at one threshold of one feature. Each round picks the stump with the least weighted Gini
impurity, then reweights the rows so that those it got wrong hold half of the weight. Labels are 0 and 1, and a name
that ends in one of these is the weight of that class.

Two facts make it fast. The best Gini split never falls inside a run of one class, so each feature is sorted once and
its runs become *bins*. And a round rescales each class on each side of the split by one factor, so only the rows on
the smaller side are touched; the other side's factor is kept aside, per class.
"""

from typing import NamedTuple

import numpy as np

from ..compiled import Array, kernel
from ..numeric import sort_order

TIE = np.float32(1e-7)  # scikit-learn does not split between values closer than this
NO_FEATURE = -1  # of a stump or a node that does not split
GUESSING_ERROR = 0.5 - 1e-12  # a tree with this weighted error is no better than a coin, and ends the boosting

# The columns of the table that `fit_stumps` returns.
FEATURE = 0
THRESHOLD = 1
LEFT = 2  # the class of the rows at or under the threshold
RIGHT = 3  # the class of the others
WEIGHT = 4  # of the stump's vote
ERROR = 5  # the weight of the rows that it got wrong
_COLUMNS = 6

_MIXED = 2  # in place of a label, for tied rows of both classes
_NO_ERROR = 1e-12
_EMPTY_SIDE = 1e-13  # a side with no more weight than this holds only rounding errors
_RECOUNT_AFTER = 1e3  # running sums lose digits as a class's weight shrinks, so they are recounted after this factor


class _Bins(NamedTuple):
    """The rows of each feature, sorted and gathered into bins. A *cell* is one class in one bin: 2 * bin + label."""

    order: Array  # features x rows: the row at each sorted position
    cell_of: Array  # features x rows: the cell of each row
    stops: Array  # features x bins: the sorted position at which each bin stops
    counts: Array  # how many bins each feature has


class _Weights(NamedTuple):
    """The rows' weights. A true weight is what `rows`, `cells` or `totals` hold, times the `scales` of its class."""

    rows: Array
    cells: Array  # features x cells: the sum over each cell's rows
    totals: Array  # the sum over each class
    scales: Array  # the factor that is kept aside for each class
    peaks: Array  # each class's highest total since the last recount


@kernel
def _bin_feature(column: Array, labels: Array, order: Array, cell_of: Array, stops: Array) -> int:
    """Fill `cell_of` and `stops` for one feature whose rows are sorted by `order`, and return its number of bins.

    Tied rows are never parted. Consecutive rows of one class share a bin; tied rows of both classes get their own.
    """
    rows = len(column)
    count = 0
    previous_label = -1
    start = 0
    while start < rows:
        stop = start + 1
        label = int(np.int64(labels[order[start]]))  # numba's `int` alone would keep it unsigned
        while stop < rows and column[order[stop]] <= column[order[stop - 1]] + TIE:
            if labels[order[stop]] != label:
                label = _MIXED
            stop += 1
        if label == _MIXED or label != previous_label:
            count += 1
        for position in range(start, stop):
            cell_of[order[position]] = 2 * (count - 1) + labels[order[position]]
        stops[count - 1] = stop
        previous_label = label
        start = stop
    return count


@kernel
def _make_bins(values: Array, labels: Array) -> tuple[_Bins, int]:
    """Return the bins of a table of rows x features, and the most that any feature has."""
    rows, width = values.shape
    order = np.empty((width, rows), np.int32)
    cell_of = np.empty((width, rows), np.int32)
    stops = np.empty((width, rows), np.int32)
    counts = np.empty(width, np.int64)
    column = np.empty(rows, np.float32)
    most_bins = 0
    for feature in range(width):
        for row in range(rows):
            column[row] = values[row, feature]
        by_value = sort_order(column)
        for position in range(rows):
            order[feature, position] = by_value[position]
        counts[feature] = _bin_feature(column, labels, by_value, cell_of[feature], stops[feature])
        most_bins = max(most_bins, counts[feature])
    return _Bins(order, cell_of, stops, counts), most_bins


@kernel
def _recount(weights: _Weights, cell_of: Array, labels: Array) -> None:
    """Multiply the scales into the rows' weights, and add up the cells and totals afresh."""
    weights.cells[:] = 0.0
    weights.totals[:] = 0.0
    for row in range(len(labels)):
        weights.rows[row] *= weights.scales[labels[row]]
        weights.totals[labels[row]] += weights.rows[row]
        for feature in range(len(cell_of)):
            weights.cells[feature, cell_of[feature, row]] += weights.rows[row]
    for label in range(2):
        weights.scales[label] = 1.0
        weights.peaks[label] = weights.totals[label]


@kernel
def _best_split(cells: Array, bin_counts: Array, scales: Array, totals: Array) -> tuple[int, int, float, float]:
    """Return the split of least Gini impurity: its feature, its last bin on the left, and each class's weight there."""
    scale0 = scales[0]
    scale1 = scales[1]
    total0 = totals[0] * scale0
    total1 = totals[1] * scale1
    least_impurity = np.inf
    best_split = (NO_FEATURE, 0, 0.0, 0.0)
    for feature in range(len(bin_counts)):
        left0 = 0.0
        left1 = 0.0
        for last_bin in range(bin_counts[feature] - 1):
            left0 += cells[feature, 2 * last_bin] * scale0
            left1 += cells[feature, 2 * last_bin + 1] * scale1
            right0 = total0 - left0
            right1 = total1 - left1
            left = left0 + left1
            right = right0 + right1
            # The impurity is left0 * left1 / left + right0 * right1 / right. It is compared without dividing.
            numerator = left0 * left1 * right + right0 * right1 * left
            if numerator < least_impurity * left * right and min(left, right) > _EMPTY_SIDE:
                least_impurity = numerator / (left * right)
                best_split = (feature, last_bin, left0, left1)
    return best_split


@kernel
def _factor(predicted: float, label: int, error: float) -> float:
    """Return what a row's weight is multiplied by, so that the right and the wrong rows then weigh one half each."""
    return 0.5 / (1 - error) if predicted == label else 0.5 / error


@kernel
def _reweight(weights: _Weights, bins: _Bins, labels: Array, stump: Array, cut: int) -> None:
    """Reweight the rows after a stump that has the first `cut` rows of its feature on the left.

    The larger side's factors go into the scales. The smaller side's rows then take only the ratio of the factors.
    """
    rows = len(labels)
    left_is_smaller = 2 * cut <= rows
    smaller_class = stump[LEFT] if left_is_smaller else stump[RIGHT]
    larger_class = stump[RIGHT] if left_is_smaller else stump[LEFT]
    error = stump[ERROR]
    if smaller_class != larger_class:
        growth0 = _factor(smaller_class, 0, error) / _factor(larger_class, 0, error) - 1
        growth1 = _factor(smaller_class, 1, error) / _factor(larger_class, 1, error) - 1
        first, stop = (0, cut) if left_is_smaller else (cut, rows)
        split_feature = int(stump[FEATURE])
        for position in range(first, stop):
            row = bins.order[split_feature, position]
            added = weights.rows[row] * (growth1 if labels[row] else growth0)
            weights.rows[row] += added
            weights.totals[labels[row]] += added
            for feature in range(len(bins.counts)):
                weights.cells[feature, bins.cell_of[feature, row]] += added
    for label in range(2):
        weights.scales[label] *= _factor(larger_class, label, error)
        weights.peaks[label] = max(weights.peaks[label], weights.totals[label])


@kernel
def fit_stumps(values: Array, labels: Array, rounds: int) -> Array:
    """Boost on a table of rows x features, and return a row for each stump, with the columns FEATURE to ERROR.

    There are fewer than `rounds` if a stump makes no error, or is no better than a coin.
    """
    rows, width = values.shape
    bins, most_bins = _make_bins(values, labels)
    totals = np.zeros(2)  # these lie under the peaks, so the first round begins with a count
    peaks = np.ones(2)
    scales = np.ones(2)
    cells = np.zeros((width, 2 * most_bins))
    weights = _Weights(rows=np.full(rows, 1.0 / rows), cells=cells, totals=totals, scales=scales, peaks=peaks)
    stumps = np.zeros((rounds, _COLUMNS))
    for done in range(rounds):
        if totals[0] * _RECOUNT_AFTER < peaks[0] or totals[1] * _RECOUNT_AFTER < peaks[1]:
            _recount(weights, bins.cell_of, labels)

        feature, last_bin, left0, left1 = _best_split(cells, bins.counts, scales, totals)
        right0 = totals[0] * scales[0] - left0
        right1 = totals[1] * scales[1] - left1
        error = min(left0, left1) + min(right0, right1)
        if error >= GUESSING_ERROR:
            return stumps[:done]

        stump = stumps[done]
        stump[FEATURE] = feature
        stump[LEFT] = left1 > left0
        stump[RIGHT] = right1 > right0
        cut = 0
        if feature != NO_FEATURE:
            cut = bins.stops[feature, last_bin]
            last_on_left = values[bins.order[feature, cut - 1], feature]
            first_on_right = values[bins.order[feature, cut], feature]
            stump[THRESHOLD] = np.float64(last_on_left) / 2 + np.float64(first_on_right) / 2
        if error <= _NO_ERROR:
            stump[WEIGHT] = 1.0
            return stumps[: done + 1]
        stump[ERROR] = error
        stump[WEIGHT] = np.log((1 - error) / error)
        _reweight(weights, bins, labels, stump, cut)
    return stumps


@kernel
def boost_stumps(
    first: int,
    stop: int,
    train_offsets: Array,
    train: Array,
    labels: Array,
    test_offsets: Array,
    test: Array,
    margins: Array,
    importances: Array,
    errors: Array,
) -> None:
    """Boost on the training rows of each window in [first, stop), and let the stumps vote on its test rows.

    `train` and `test` are rows x features, with the windows end to end. `margins` takes each test row's weighted vote,
    from -1 to 1. `importances`, windows x features, takes each feature's share of the votes. `errors`, windows x
    rounds, takes each stump's error.
    """
    width = test.shape[1]
    for window in range(first, stop):
        low = train_offsets[window]
        high = train_offsets[window + 1]
        if low == high:
            continue
        stumps = fit_stumps(train[low:high], labels[low:high], rounds=errors.shape[1])
        total_weight = 0.0
        for index in range(len(stumps)):
            total_weight += stumps[index, WEIGHT]

        test_from = test_offsets[window]
        rows = test_offsets[window + 1] - test_from
        columns = np.empty((width, rows))  # transposed, so that a stump's vote runs along memory
        for row in range(rows):
            for feature in range(width):
                columns[feature, row] = test[test_from + row, feature]

        votes = np.zeros(rows)
        for index in range(len(stumps)):
            errors[window, index] = stumps[index, ERROR]
            share = stumps[index, WEIGHT] / total_weight
            left_vote = share * (2 * stumps[index, LEFT] - 1)
            right_vote = share * (2 * stumps[index, RIGHT] - 1)
            feature = int(stumps[index, FEATURE])
            threshold = -np.inf  # without a split, every row is on the right
            if feature != NO_FEATURE:
                importances[window, feature] += share
                threshold = stumps[index, THRESHOLD]
            column = columns[max(feature, 0)]
            for row in range(rows):
                votes[row] += left_vote if column[row] <= threshold else right_vote
        for row in range(rows):
            margins[test_from + row] = votes[row]
