"""What MLflow loads a finding's classifier with. A copy goes into each logged model, so it imports nothing of ours.

Models of earlier releases name this module, so it must not move.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

Array = np.ndarray[Any, Any]


def margins(fold: dict[str, Any], values: Array) -> Array:
    """Above 0 predicts the subject."""
    values = np.where(np.isfinite(values), values, fold["fill"]).astype(np.float32).astype(float)
    if "stumps" in fold:
        votes, total = np.zeros(len(values)), sum(weight for *_, weight, _ in fold["stumps"])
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


class FoldedClassifier:
    def __init__(self, path: str) -> None:
        saved = json.loads(Path(path).read_text("utf-8"))
        self._features, self._folds = saved["features"], saved["folds"]

    def predict(self, rows: pd.DataFrame) -> Array:
        """1 for the subject. A row with a `fold` is judged by the model that did not train on it; others by all."""
        table = np.array([margins(fold, rows[self._features].to_numpy(float)) for fold in self._folds])
        chosen = table[rows["fold"].to_numpy(int), np.arange(len(rows))] if "fold" in rows else table.mean(axis=0)
        return np.asarray(chosen > 0, int)


def _load_pyfunc(path: str) -> FoldedClassifier:
    return FoldedClassifier(path)
