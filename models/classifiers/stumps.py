"""Discrete AdaBoost (SAMME) over Gini stumps, equal to scikit-learn's but for ties.

Two facts make it fast. The best Gini split never falls inside a run of one class, so each feature is sorted
once and its runs become bins. And a round rescales each class on each side of the split by one factor, so
only the rows on the smaller side are touched; the other side's factor is kept aside, per class.
"""

import numpy as np

from ..compiled import Array, kernel
from ..numeric import sort_order

TIE = np.float32(1e-7)  # scikit-learn does not split between values closer than this
FEATURE, THRESHOLD, LEFT, RIGHT, WEIGHT, ERROR = range(6)
_REBUILD_AFTER = 1e3  # running bin sums lose digits as a class's weight shrinks; recount after this factor


@kernel
def _make_bins(column: Array, labels: Array, order: Array, bin_of: Array, bin_stop: Array) -> int:
    rows, count, previous, start = len(column), 0, -1, 0
    while start < rows:
        stop, kind = start + 1, np.int64(labels[order[start]])
        while stop < rows and column[order[stop]] <= column[order[stop - 1]] + TIE:
            if labels[order[stop]] != kind:
                kind = np.int64(2)
            stop += 1
        if kind == 2 or kind != previous:
            count += 1
        for position in range(start, stop):
            bin_of[order[position]] = 2 * (count - 1) + labels[order[position]]
        bin_stop[count - 1] = stop
        previous, start = int(kind), stop
    return count


@kernel
def _best_split(sums: Array, bins: Array, scale: Array, total: Array) -> tuple[int, int, float, float]:
    """Feature, last bin on the left, and the weight of each class on the left."""
    best, choice = np.inf, (-1, 0, 0.0, 0.0)
    total0, total1, scale0, scale1 = total[0] * scale[0], total[1] * scale[1], scale[0], scale[1]
    for feature in range(len(bins)):
        left0 = left1 = 0.0
        for index in range(bins[feature] - 1):
            left0 += sums[feature, 2 * index] * scale0
            left1 += sums[feature, 2 * index + 1] * scale1
            right0, right1 = total0 - left0, total1 - left1
            left, right = left0 + left1, right0 + right1
            # Weighted Gini impurity is left0 * left1 / left + right0 * right1 / right; compare without dividing.
            impurity = left0 * left1 * right + right0 * right1 * left
            if impurity < best * left * right and right > 1e-13 and left > 1e-13:
                best, choice = impurity / (left * right), (feature, index, left0, left1)
    return choice


@kernel
def fit_stumps(values: Array, labels: Array, rounds: int) -> Array:
    """One row per stump: FEATURE (-1 where none splits), THRESHOLD, LEFT and RIGHT class, WEIGHT, ERROR."""
    rows, width = values.shape
    order = np.empty((width, rows), np.int32)
    bin_of, bin_stop = np.empty((width, rows), np.int32), np.empty((width, rows), np.int32)
    bins, column, most_bins = np.empty(width, np.int64), np.empty(rows, np.float32), 0
    for feature in range(width):
        for row in range(rows):
            column[row] = values[row, feature]
        ranked = sort_order(column)
        for row in range(rows):
            order[feature, row] = ranked[row]
        bins[feature] = _make_bins(column, labels, ranked, bin_of[feature], bin_stop[feature])
        most_bins = max(most_bins, bins[feature])

    weight, scale = np.full(rows, 1.0 / rows), np.ones(2)
    total, peak, factor = np.zeros(2), np.ones(2), np.empty((2, 2))
    sums, stumps = np.zeros((width, 2 * most_bins)), np.zeros((rounds, 6))
    for done in range(rounds):
        if total[0] * _REBUILD_AFTER < peak[0] or total[1] * _REBUILD_AFTER < peak[1]:
            sums[:] = 0.0
            total[:] = 0.0
            for row in range(rows):
                weight[row] *= scale[labels[row]]
                total[labels[row]] += weight[row]
                for feature in range(width):
                    sums[feature, bin_of[feature, row]] += weight[row]
            for label in range(2):
                scale[label], peak[label] = 1.0, total[label]

        chosen, last_bin, left0, left1 = _best_split(sums, bins, scale, total)
        right0, right1 = total[0] * scale[0] - left0, total[1] * scale[1] - left1
        error = min(left0, left1) + min(right0, right1)
        if error >= 0.5 - 1e-12:
            return stumps[:done]
        cut = bin_stop[chosen, last_bin] if chosen >= 0 else 0
        stump = stumps[done]
        stump[FEATURE], stump[LEFT], stump[RIGHT], stump[ERROR] = chosen, left1 > left0, right1 > right0, error
        if chosen >= 0:
            below, above = values[order[chosen, cut - 1], chosen], values[order[chosen, cut], chosen]
            stump[THRESHOLD] = np.float64(below) / 2 + np.float64(above) / 2
        if error <= 1e-12:
            stump[WEIGHT], stump[ERROR] = 1.0, 0.0
            return stumps[: done + 1]
        stump[WEIGHT] = np.log((1 - error) / error)

        for side in range(2):
            for label in range(2):
                factor[side, label] = 0.5 / (1 - error) if stump[LEFT + side] == label else 0.5 / error
        small = 0 if 2 * cut <= rows else 1
        change0, change1 = factor[small, 0] / factor[1 - small, 0] - 1, factor[small, 1] / factor[1 - small, 1] - 1
        if stump[LEFT] != stump[RIGHT]:
            for position in range(cut if small else 0, rows if small else cut):
                row = order[chosen, position]
                step = weight[row] * (change1 if labels[row] else change0)
                weight[row] += step
                total[labels[row]] += step
                for feature in range(width):
                    sums[feature, bin_of[feature, row]] += step
        for label in range(2):
            scale[label] *= factor[1 - small, label]
            peak[label] = max(peak[label], total[label])
    return stumps


@kernel
def boost_stumps(
    first: int,
    stop: int,
    train_at: Array,
    train: Array,
    labels: Array,
    test_at: Array,
    test: Array,
    margins: Array,
    importances: Array,
    errors: Array,
) -> None:
    for window in range(first, stop):
        low, high = train_at[window], train_at[window + 1]
        if low == high:
            continue
        stumps = fit_stumps(train[low:high], labels[low:high], errors.shape[1])
        start, rows = test_at[window], test_at[window + 1] - test_at[window]
        columns = np.empty((test.shape[1], rows))
        for row in range(rows):
            for feature in range(test.shape[1]):
                columns[feature, row] = test[start + row, feature]
        votes, total = np.zeros(rows), 0.0
        for index in range(len(stumps)):
            total += stumps[index, WEIGHT]
        for index in range(len(stumps)):
            feature, share = int(stumps[index, FEATURE]), stumps[index, WEIGHT] / total
            left, right = share * (2 * stumps[index, LEFT] - 1), share * (2 * stumps[index, RIGHT] - 1)
            errors[window, index] = stumps[index, ERROR]
            if feature >= 0:
                importances[window, feature] += share
            threshold = stumps[index, THRESHOLD] if feature >= 0 else -np.inf
            column = columns[max(feature, 0)]
            for row in range(rows):
                votes[row] += left if column[row] <= threshold else right
        for row in range(rows):
            margins[start + row] = votes[row]
