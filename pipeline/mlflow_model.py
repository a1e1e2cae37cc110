"""What MLflow loads a finding's classifier with. Logged models name this module, so it must not move."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from ..models.classifiers.fitted import margins
from ..models.compiled import Array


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
