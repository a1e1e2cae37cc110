"""XGBoost as a split-sample classifier, with TreeSHAP importances."""

from typing import Any

import numpy as np
from pydantic import Field

from ..compiled import Array
from .network import cuda_available
from .split_sample import Classifier, Fit, Sample


class XGBoost(Classifier):
    handles_missing = True

    rounds: int = Field(30, ge=1, le=10_000)
    depth: int = Field(2, ge=1, le=12)
    learning_rate: float = Field(0.3, ge=1e-6, le=1)

    def fit_predict(self, train: Sample, test: Sample, seeds: Array) -> Fit:
        import xgboost

        count, width = len(seeds), train.values.shape[1]
        fit = Fit(
            np.zeros(len(test.labels), np.float32), np.zeros((count, width)), np.full((count, self.rounds), np.nan)
        )
        options = {
            "objective": "binary:logistic",
            "max_depth": self.depth,
            "eta": self.learning_rate,
            "base_score": 0.5,
            "min_child_weight": 0,  # a subject can be two rows
            "device": "cuda" if cuda_available() else "cpu",
            "nthread": 1,
            "verbosity": 0,
        }

        def matrix(values: Array, labels: Array) -> "xgboost.DMatrix":
            return xgboost.DMatrix(np.where(np.isfinite(values), values, np.nan), labels, nthread=1)

        for window in np.flatnonzero(np.diff(train.offsets)).tolist():
            (values, labels), data, history = test.of(window), matrix(*train.of(window)), dict[str, Any]()
            model = xgboost.train(
                options, data, self.rounds, evals=[(data, "train")], evals_result=history, verbose_eval=False
            )
            fit.training_curves[window] = history["train"]["logloss"]
            rows = slice(test.offsets[window], test.offsets[window + 1])
            fit.margins[rows] = model.predict(matrix(values, labels), output_margin=True)
            subject = matrix(values[labels == 1], labels[labels == 1])
            contributions = np.abs(model.predict(subject, pred_contribs=True)[:, :-1]).sum(axis=0)
            fit.importances[window] = contributions / max(contributions.sum(), 1e-30)
        return fit
