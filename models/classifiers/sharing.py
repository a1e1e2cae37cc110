"""Sharing importance between features that tell the subject apart about equally well.

A boosted model that meets two such features needs only the first, and would name it alone.
"""

import numpy as np

from ..compiled import Array, kernel
from ..numeric import sort_order

_RIVAL = 0.5  # a feature shares another's importance if its best split gains at least this much of the other's


@kernel
def _best_gain(column: Array, labels: Array) -> float:
    """Of one split, as a share of the Gini impurity. Missing values count as the highest."""
    order, rows, positives = sort_order(column), len(column), 0.0
    for label in labels:
        positives += label
    best = left = 0.0
    for count in range(1, rows):
        left += labels[order[count - 1]]
        if column[order[count - 1]] < column[order[count]]:
            best = max(best, (left * rows - positives * count) ** 2 / (count * (rows - count)))
    return best / (positives * (rows - positives))


@kernel
def share_importances(first: int, stop: int, offsets: Array, values: Array, labels: Array, importances: Array) -> None:
    """Each feature's importance goes to it and its rivals, in proportion to their gains."""
    width = values.shape[1]
    for window in range(first, stop):
        low, high = offsets[window], offsets[window + 1]
        if low == high:
            continue
        gains, shared, column = np.empty(width), np.zeros(width), np.empty(high - low, np.float32)
        for feature in range(width):
            for row in range(low, high):
                column[row - low] = values[row, feature] if np.isfinite(values[row, feature]) else 3e38
            gains[feature] = _best_gain(column, labels[low:high]) + 1e-12
        for feature in range(width):
            least, total = _RIVAL * gains[feature], 0.0
            for rival in range(width):
                total += gains[rival] * (gains[rival] >= least)
            for rival in range(width):
                shared[rival] += importances[window, feature] * gains[rival] * (gains[rival] >= least) / total
        for feature in range(width):
            importances[window, feature] = shared[feature]
