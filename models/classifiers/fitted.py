"""A classifier's fitted folds as plain numbers, which can be saved as JSON and used without this package."""

from typing import Any

import numpy as np

from ..base import Windows
from ..compiled import Array
from . import network_kernels, stumps
from .adaboost import AdaBoost
from .network import Network
from .split_sample import Classifier
from .splitting import split

# One fold's model. `fill` replaces missing values. It has either `stumps`, or a network's `layers` with the `mean` and
# `deviation` that standardise its input.
Fitted = dict[str, Any]


def can_export(classifier: object) -> bool:
    """Return whether `export` knows this detector: a network, or AdaBoost over stumps."""
    if isinstance(classifier, AdaBoost):
        return classifier.depth == 1
    return isinstance(classifier, Network)


def _network_fields(training_values: Array, weights: Array, network: Network) -> Fitted:
    """Return one fold's network, from its training rows and its flattened weights."""
    width = training_values.shape[1]
    layers = network_kernels.layers_of(weights, width, network.hidden_units(width))
    return {
        "mean": training_values.mean(axis=0, dtype=float).tolist(),
        "deviation": training_values.std(axis=0, dtype=float).tolist(),
        "layers": [layer.tolist() for layer in layers],
    }


def export(classifier: Classifier, window: Windows) -> tuple[list[Fitted], Array]:
    """Fit one window again, as `score` did, and return each fold's model and the tested rows.

    The columns of the tested rows are the fold, the label and the features. A window too short to split gives neither.
    """
    parts = max(classifier.folds, 1)
    fold_count = parts if parts > 1 else 0
    train, test = split(window, classifier.train_share, folds=fold_count, tested_ratio=classifier.tested_ratio)
    if not len(test.labels):
        return [], np.empty(0)
    fit = classifier.fit_predict(train, test, window.seeds[0] + np.arange(parts, dtype=np.uint64))

    folds = []
    for part in range(parts):
        values, labels = train.of(part)
        fold: Fitted = {"fill": np.median(values, axis=0).tolist()}
        if isinstance(classifier, AdaBoost):
            fold["stumps"] = stumps.fit_stumps(values, labels, classifier.rounds).tolist()
        elif isinstance(classifier, Network) and fit.weights is not None:
            fold |= _network_fields(values, fit.weights[part], classifier)
        folds.append(fold)

    fold_of_row = np.repeat(np.arange(parts), np.diff(test.offsets))
    return folds, np.column_stack([fold_of_row, test.labels, test.values])
