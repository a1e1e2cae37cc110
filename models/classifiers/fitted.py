"""A classifier's fitted folds as plain numbers, and predictions from them."""

from typing import Any

import numpy as np

from ..base import Windows
from ..compiled import Array
from . import network_kernels, stumps
from .adaboost import AdaBoost
from .network import Network, hidden_units
from .split_sample import Classifier, split

Fitted = dict[str, Any]


def can_export(classifier: object) -> bool:
    return isinstance(classifier, Network) or (isinstance(classifier, AdaBoost) and classifier.depth == 1)


def export(classifier: Classifier, window: Windows) -> tuple[list[Fitted], Array]:
    """Fit one window again, as `score` did. Returns each fold, and the tested rows as fold, label and features."""
    parts = max(classifier.folds, 1)
    train, test = split(window, classifier.train_share, True, parts if parts > 1 else 0)
    if not len(test.labels):
        return [], np.empty(0)
    fit = classifier.fit_predict(train, test, window.seeds[0] + np.arange(parts, dtype=np.uint64))
    folds = []
    for part in range(parts):
        values, labels = train.of(part)
        fold: Fitted = {"fill": np.median(values, axis=0).tolist()}
        if isinstance(classifier, AdaBoost):
            fold["stumps"] = stumps.fit_stumps(values, labels, classifier.rounds).tolist()
        elif fit.weights is not None:
            layers = network_kernels.layers_of(fit.weights[part], window.width, hidden_units(window.width))
            fold |= {
                "mean": values.mean(axis=0, dtype=float).tolist(),
                "deviation": values.std(axis=0, dtype=float).tolist(),
            }
            fold["layers"] = [layer.tolist() for layer in layers]
        folds.append(fold)
    return folds, np.column_stack([np.repeat(np.arange(parts), np.diff(test.offsets)), test.labels, test.values])


def margins(fold: Fitted, values: Array) -> Array:
    """Above 0 predicts the subject."""
    values = np.where(np.isfinite(values), values, fold["fill"]).astype(np.float32).astype(float)
    if "stumps" in fold:
        votes, total = np.zeros(len(values)), sum(stump[stumps.WEIGHT] for stump in fold["stumps"])
        for feature, threshold, left, right, weight, _ in fold["stumps"]:
            on_the_left = (values[:, int(feature)] <= threshold) & (feature >= 0)
            votes += weight / total * (2 * np.where(on_the_left, left, right) - 1)
        return votes
    deviation = np.array(fold["deviation"])
    rows = np.clip((values - fold["mean"]) / np.where(deviation > 0, deviation, np.inf), -1e3, 1e3)
    for layer in map(np.array, fold["layers"]):
        logits = rows @ layer[:, :-1].T + layer[:, -1]
        rows = np.maximum(logits, 0)
    return np.asarray(logits[:, 0])
