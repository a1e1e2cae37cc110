"""Sharing importance between features that tell the subject apart about equally well.

A boosted model that meets two such features needs only the first, and would name it alone.
"""

import numpy as np

from ..compiled import Array, kernel
from ..numeric import sort_order

_RIVAL = 0.5  # a feature shares another's importance if its best split gains at least this much of the other's
_MISSING = 3e38  # in place of a missing value; about the highest float32
_LEAST_GAIN = 1e-12  # so that features that gain nothing share equally


@kernel
def _best_gain(column: Array, labels: Array) -> float:
    """Return the largest share of the Gini impurity that one split of a feature takes away. Labels are 0 and 1."""
    rows = len(column)
    order = sort_order(column)
    positives = 0.0
    for label in labels:
        positives += label
    best = 0.0
    positives_on_left = 0.0
    for left in range(1, rows):  # how many rows lie on the left of the split
        positives_on_left += labels[order[left - 1]]
        if column[order[left - 1]] < column[order[left]]:
            imbalance = positives_on_left * rows - positives * left
            best = max(best, imbalance**2 / (left * (rows - left)))
    return best / (positives * (rows - positives))


@kernel
def share_importances(first: int, stop: int, offsets: Array, values: Array, labels: Array, importances: Array) -> None:
    """Share out each feature's importance among it and its rivals, by their gains, for the windows [first, stop).

    `values` is rows x features, with the windows end to end. `importances`, windows x features, is changed in place.
    """
    width = values.shape[1]
    for window in range(first, stop):
        low = offsets[window]
        high = offsets[window + 1]
        if low == high:
            continue

        gains = np.empty(width)
        column = np.empty(high - low, np.float32)
        for feature in range(width):
            for row in range(low, high):
                value = values[row, feature]
                column[row - low] = value if np.isfinite(value) else _MISSING
            gains[feature] = _best_gain(column, labels[low:high]) + _LEAST_GAIN

        shared = np.zeros(width)
        for feature in range(width):
            least_rival_gain = _RIVAL * gains[feature]
            total_gain = 0.0
            for rival in range(width):
                if gains[rival] >= least_rival_gain:
                    total_gain += gains[rival]
            for rival in range(width):
                if gains[rival] >= least_rival_gain:
                    shared[rival] += importances[window, feature] * gains[rival] / total_gain
        for feature in range(width):
            importances[window, feature] = shared[feature]
