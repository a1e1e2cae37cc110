"""Discrete AdaBoost (SAMME) over Gini trees of any depth, grown a level at a time from one sort.

Each round grows a tree on the weighted rows, then reweights them so that those it got wrong hold half of the weight.
Labels are 0 and 1, and a name that ends in one of these is the weight of that class.
"""

from typing import NamedTuple

import numpy as np

from ..compiled import Array, kernel
from ..numeric import sort_order
from .stumps import GUESSING_ERROR, NO_FEATURE, TIE

_ROOT = 1
_LEAST_WEIGHT = float(np.finfo(np.float64).eps)  # of a row, as in scikit-learn
_TINY = 1e-300  # to divide by in place of 0


class _Table(NamedTuple):
    """The training rows of one window."""

    values: Array  # rows x features
    labels: Array
    order: Array  # features x rows: the row at each sorted position
    sorted_values: Array  # features x rows


class _Tree(NamedTuple):
    """A tree with an entry for each node. The root is node 1, and the children of node n are 2n and 2n + 1."""

    feature: Array  # that the node splits on; NO_FEATURE at a leaf
    threshold: Array  # rows above it go to the second child
    mass: Array  # nodes x 2: the weight of each class in the node
    impurity: Array  # the weighted Gini impurity that is left after the node's split


@kernel
def _sorted_table(values: Array, labels: Array) -> _Table:
    """Return a window's training rows, with each feature sorted."""
    rows, width = values.shape
    order = np.empty((width, rows), np.int64)
    sorted_values = np.empty((width, rows), np.float32)
    column = np.empty(rows, np.float32)
    for feature in range(width):
        for row in range(rows):
            column[row] = values[row, feature]
        by_value = sort_order(column)
        for position in range(rows):
            order[feature, position] = by_value[position]
            sorted_values[feature, position] = column[by_value[position]]
    return _Table(values, labels, order, sorted_values)


@kernel
def _split_level(
    table: _Table, weights: Array, node_of: Array, first_node: int, tree: _Tree, left_mass: Array, previous: Array
) -> None:
    """Give each node of the level that begins at `first_node` its split of least impurity, unless it is pure.

    One pass over each sorted feature serves all the level's nodes. For each node, the scratch arrays `left_mass` and
    `previous` hold the weight of each class passed so far, and the last value.
    """
    width, rows = table.order.shape
    for feature in range(width):
        left_mass[first_node : 2 * first_node] = 0.0
        for position in range(rows):
            row = table.order[feature, position]
            node = node_of[row]
            if node < first_node:  # its leaf is on an earlier level
                continue
            if tree.mass[node, 0] == 0 or tree.mass[node, 1] == 0:
                continue
            value = table.sorted_values[feature, position]
            left0 = left_mass[node, 0]
            left1 = left_mass[node, 1]
            right0 = tree.mass[node, 0] - left0
            right1 = tree.mass[node, 1] - left1
            has_two_sides = left0 + left1 > 0 and right0 + right1 > 0
            if has_two_sides and value > previous[node] + TIE:
                impurity = left0 * left1 / (left0 + left1) + right0 * right1 / (right0 + right1)
                if impurity < tree.impurity[node]:
                    tree.impurity[node] = impurity
                    tree.feature[node] = feature
                    tree.threshold[node] = np.float64(previous[node]) / 2 + np.float64(value) / 2
            left_mass[node, table.labels[row]] += weights[row]
            previous[node] = value


@kernel
def _grow(table: _Table, weights: Array, depth: int, node_of: Array, gains: Array) -> _Tree:
    """Return a tree for the weighted rows.

    `node_of` takes each row's leaf, and `gains` the impurity that each feature's splits took away.
    """
    nodes = 2 ** (depth + 1)
    mass = np.zeros((nodes, 2))
    tree = _Tree(np.full(nodes, NO_FEATURE), threshold=np.zeros(nodes), mass=mass, impurity=np.full(nodes, np.inf))
    for row in range(len(weights)):
        node_of[row] = _ROOT
        mass[_ROOT, table.labels[row]] += weights[row]

    left_mass = np.zeros((nodes, 2))
    previous = np.zeros(nodes, np.float32)
    for level in range(depth):
        first_node = 2**level
        _split_level(table, weights, node_of, first_node, tree, left_mass, previous)
        for row in range(len(weights)):
            node = node_of[row]
            if node >= first_node and tree.feature[node] != NO_FEATURE:
                child = 2 * node + (table.values[row, tree.feature[node]] > tree.threshold[node])
                node_of[row] = child
                mass[child, table.labels[row]] += weights[row]

    gains[:] = 0.0
    for node in range(_ROOT, nodes):
        if tree.feature[node] != NO_FEATURE:
            impurity_before = mass[node, 0] * mass[node, 1] / (mass[node, 0] + mass[node, 1])
            gains[tree.feature[node]] += max(impurity_before - tree.impurity[node], 0.0)
    return tree


@kernel
def _add_votes(tree: _Tree, test: Array, say: float, votes: Array) -> None:
    """Add `say` to the vote of each test row that the tree puts in class 1, and take it from the others."""
    for row in range(len(votes)):
        node = _ROOT
        while tree.feature[node] != NO_FEATURE:
            node = 2 * node + (test[row, tree.feature[node]] > tree.threshold[node])
        votes[row] += say if tree.mass[node, 1] > tree.mass[node, 0] else -say


@kernel
def _boost(table: _Table, test: Array, depth: int, margins: Array, importances: Array, errors: Array) -> None:
    """Boost on one window, and fill its `margins` per test row, `importances` per feature and `errors` per round.

    It stops early if a tree makes no error, or is no better than a coin.
    """
    rows, width = table.values.shape
    weights = np.full(rows, 1.0 / rows)
    node_of = np.empty(rows, np.int64)
    is_wrong = np.empty(rows, np.bool_)
    gains = np.zeros(width)
    votes = np.zeros(len(test))
    total_say = 0.0
    for done in range(len(errors)):
        tree = _grow(table, weights, depth, node_of, gains)
        error = 0.0
        for row in range(rows):
            predicts_1 = tree.mass[node_of[row], 1] > tree.mass[node_of[row], 0]
            is_wrong[row] = predicts_1 != (table.labels[row] == 1)
            error += weights[row] * is_wrong[row]
        if error >= GUESSING_ERROR:
            break

        errors[done] = error
        say = np.log((1 - error) / error) if error > 0 else 1.0  # the weight of this tree's vote
        total_say += say
        total_gain = gains.sum()
        if total_gain > 0:
            for feature in range(width):
                importances[feature] += say * gains[feature] / total_gain
        _add_votes(tree, test, say, votes)
        if error <= 0:
            break
        for row in range(rows):
            factor = 0.5 / error if is_wrong[row] else 0.5 / (1 - error)
            weights[row] = max(weights[row] * factor, _LEAST_WEIGHT)

    for row in range(len(votes)):
        margins[row] = votes[row] / max(total_say, _TINY)
    for feature in range(width):
        importances[feature] /= max(total_say, _TINY)


@kernel
def boost_trees(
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
    depth: int,
) -> None:
    """Boost on the training rows of each window in [first, stop), and let the trees vote on its test rows.

    `train` and `test` are rows x features, with the windows end to end. `margins` takes each test row's weighted vote,
    from -1 to 1. `importances`, windows x features, takes each feature's share of the gains. `errors`, windows x
    rounds, takes each tree's weighted error.
    """
    for window in range(first, stop):
        if train_offsets[window] == train_offsets[window + 1]:
            continue
        train_rows = slice(train_offsets[window], train_offsets[window + 1])
        test_rows = slice(test_offsets[window], test_offsets[window + 1])
        table = _sorted_table(train[train_rows], labels[train_rows])
        _boost(table, test[test_rows], depth, margins[test_rows], importances[window], errors[window])
