"""Discrete AdaBoost (SAMME) over Gini trees of any depth, grown a level at a time from one sort."""

import numpy as np

from ..compiled import Array, kernel
from ..numeric import sort_order
from .stumps import TIE


@kernel
def _grow(
    ranked: Array, order: Array, values: Array, labels: Array, weight: Array, depth: int, node_of: Array, gains: Array
) -> tuple[Array, Array, Array]:
    """A tree in heap order: split feature (-1 at a leaf), threshold, and weight per class of each node."""
    nodes, (rows, width) = 2 ** (depth + 1), values.shape
    feature_of, threshold_of, mass = np.full(nodes, -1), np.zeros(nodes), np.zeros((nodes, 2))
    best, left, previous = np.full(nodes, np.inf), np.zeros((nodes, 2)), np.zeros(nodes, np.float32)
    for row in range(rows):
        node_of[row] = 1
        mass[1, labels[row]] += weight[row]
    for level in range(depth):
        level_start = 2**level
        for feature in range(width):
            left[level_start : 2 * level_start] = 0.0
            for position in range(rows):
                row, value = order[feature, position], ranked[feature, position]
                node = node_of[row]
                if node < level_start or mass[node, 0] == 0 or mass[node, 1] == 0:
                    continue
                left0, left1 = left[node, 0], left[node, 1]
                right0, right1 = mass[node, 0] - left0, mass[node, 1] - left1
                if left0 + left1 > 0 and right0 + right1 > 0 and value > previous[node] + TIE:
                    impurity = left0 * left1 / (left0 + left1) + right0 * right1 / (right0 + right1)
                    if impurity < best[node]:
                        best[node], feature_of[node] = impurity, feature
                        threshold_of[node] = np.float64(previous[node]) / 2 + np.float64(value) / 2
                left[node, labels[row]] += weight[row]
                previous[node] = value
        for row in range(rows):
            node = node_of[row]
            if node >= level_start and feature_of[node] >= 0:
                node_of[row] = 2 * node + (values[row, feature_of[node]] > threshold_of[node])
                mass[node_of[row], labels[row]] += weight[row]
    gains[:] = 0.0
    for node in range(1, nodes):
        if feature_of[node] >= 0:
            before = mass[node, 0] * mass[node, 1] / (mass[node, 0] + mass[node, 1])
            gains[feature_of[node]] += max(before - best[node], 0.0)
    return feature_of, threshold_of, mass


@kernel
def boost_trees(
    first: int,
    stop: int,
    train_at: Array,
    train: Array,
    all_labels: Array,
    test_at: Array,
    test: Array,
    margins: Array,
    importances: Array,
    errors: Array,
    depth: int,
) -> None:
    width = train.shape[1]
    for window in range(first, stop):
        values = train[train_at[window] : train_at[window + 1]]
        labels, rows = all_labels[train_at[window] : train_at[window + 1]], len(values)
        if rows == 0:
            continue
        order, ranked = np.empty((width, rows), np.int64), np.empty((width, rows), np.float32)
        for feature in range(width):
            for row in range(rows):
                ranked[feature, row] = values[row, feature]
            by_value = sort_order(ranked[feature])
            for row in range(rows):
                order[feature, row], ranked[feature, row] = by_value[row], values[by_value[row], feature]
        weight, node_of, gains = np.full(rows, 1.0 / rows), np.empty(rows, np.int64), np.zeros(width)
        votes, total = np.zeros(test_at[window + 1] - test_at[window]), 0.0
        for index in range(errors.shape[1]):
            feature_of, threshold_of, mass = _grow(ranked, order, values, labels, weight, depth, node_of, gains)
            error = 0.0
            for row in range(rows):
                error += weight[row] * ((mass[node_of[row], 1] > mass[node_of[row], 0]) != (labels[row] == 1))
            if error >= 0.5 - 1e-12:
                break
            say = np.log((1 - error) / error) if error > 0 else 1.0
            errors[window, index], total, gained = error, total + say, gains.sum()
            for feature in range(width):
                importances[window, feature] += say * gains[feature] / gained if gained > 0 else 0.0
            for row in range(len(votes)):
                node = 1
                while feature_of[node] >= 0:
                    node = 2 * node + (test[test_at[window] + row, feature_of[node]] > threshold_of[node])
                votes[row] += say if mass[node, 1] > mass[node, 0] else -say
            if error <= 0:
                break
            for row in range(rows):
                wrong = (mass[node_of[row], 1] > mass[node_of[row], 0]) != (labels[row] == 1)
                weight[row] = max(weight[row] * (0.5 / error if wrong else 0.5 / (1 - error)), 2.220446049250313e-16)
        for row in range(len(votes)):
            margins[test_at[window] + row] = votes[row] / max(total, 1e-300)
        for feature in range(width):
            importances[window, feature] /= max(total, 1e-300)
