"""A classifier's fitted folds as plain numbers."""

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
