"""What MLflow loads a finding's classifier with. A copy goes into each logged model, so it imports nothing of ours.

Models of earlier releases name this module, so it must not move.

The saved JSON has the names of the `features`, and a model for each of the `folds`. A fold has the values that `fill`
gaps, and either `stumps`, or a network's `layers` with the `mean` and `deviation` of its training rows.
"""

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

Array = np.ndarray[Any, Any]
Fold = dict[str, Any]

_FURTHEST_INPUT = 1e3  # of a network, in deviations from the training mean


class _Stump(NamedTuple):
    """One saved stump. Class 1 is the subject, and class 0 the referent."""

    feature: float  # the column that it splits; -1 if it splits none, and puts every row on the right
    threshold: float
    left: float  # the class of the rows at or under the threshold
    right: float  # the class of the others
    weight: float  # of its vote
    error: float


def _votes_of_stumps(stumps: list[_Stump], values: Array) -> Array:
    """Return the stumps' weighted vote on each row, from -1 for the referent to 1 for the subject."""
    total_weight = sum(stump.weight for stump in stumps)
    votes = np.zeros(len(values))
    for stump in stumps:
        is_on_left = (values[:, int(stump.feature)] <= stump.threshold) & (stump.feature >= 0)
        classes = np.where(is_on_left, stump.left, stump.right)
        votes += stump.weight / total_weight * (2 * classes - 1)
    return votes


def _logits_of_network(fold: Fold, values: Array) -> Array:
    """Return a network's output for each row. A layer is units x (sources + 1), with the biases in its last column."""
    deviation = np.array(fold["deviation"])
    scale = np.where(deviation > 0, deviation, np.inf)  # a constant feature becomes 0
    activations = np.clip((values - fold["mean"]) / scale, -_FURTHEST_INPUT, _FURTHEST_INPUT)
    for saved_layer in fold["layers"]:
        layer = np.array(saved_layer)
        sums = activations @ layer[:, :-1].T + layer[:, -1]
        activations = np.maximum(sums, 0)
    return np.asarray(sums[:, 0])  # the last layer has one unit, and no ReLU


def margins(fold: Fold, values: Array) -> Array:
    """Return one fold's margin for each row of `values`, rows x features. Above 0 predicts the subject."""
    filled = np.where(np.isfinite(values), values, fold["fill"])
    rounded = filled.astype(np.float32).astype(float)  # as the training rows were
    if "stumps" in fold:
        return _votes_of_stumps([_Stump(*stump) for stump in fold["stumps"]], rounded)
    return _logits_of_network(fold, rounded)


class FoldedClassifier:
    """The models of all folds of one classifier, read from the JSON file at `path`."""

    def __init__(self, path: str) -> None:
        saved = json.loads(Path(path).read_text("utf-8"))
        self._features = saved["features"]
        self._folds = saved["folds"]

    def predict(self, rows: pd.DataFrame) -> Array:
        """Return 1 for each row that looks like the subject, and 0 for the others.

        With a `fold` column, each row is judged by that fold's model, which did not train on it. Without, the margins
        of all folds are averaged.
        """
        values = rows[self._features].to_numpy(float)
        by_fold = np.array([margins(fold, values) for fold in self._folds])  # folds x rows
        if "fold" not in rows:
            return np.asarray(by_fold.mean(axis=0) > 0, int)
        out_of_fold = by_fold[rows["fold"].to_numpy(int), np.arange(len(rows))]
        return np.asarray(out_of_fold > 0, int)


def _load_pyfunc(path: str) -> FoldedClassifier:
    """Return the saved classifier. MLflow calls this by its name."""
    return FoldedClassifier(path)
