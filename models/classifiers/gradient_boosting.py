"""XGBoost as a split-sample classifier, with TreeSHAP importances."""

from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field

from ..compiled import Array
from .network import cuda_available
from .split_sample import Classifier, Fit
from .splitting import SUBJECT, Sample

if TYPE_CHECKING:
    import xgboost

_TINY = 1e-30  # to divide by in place of 0


def _matrix(values: Array, labels: Array) -> "xgboost.DMatrix":
    """Return labelled rows as xgboost wants them, with infinite values as missing."""
    import xgboost

    return xgboost.DMatrix(np.where(np.isfinite(values), values, np.nan), labels, nthread=1)


def _importances(model: "xgboost.Booster", values: Array, labels: Array) -> Array:
    """Return each feature's share of the absolute SHAP values of the subject's rows."""
    is_subject = labels == SUBJECT
    contributions = model.predict(_matrix(values[is_subject], labels[is_subject]), pred_contribs=True)
    by_feature = np.abs(contributions[:, :-1]).sum(axis=0)  # the last column is the bias
    return np.asarray(by_feature / max(by_feature.sum(), _TINY))


class XGBoost(Classifier):
    """Gradient-boosted trees, which can learn from missing values. The training curve is each round's log loss."""

    handles_missing = True

    rounds: int = Field(30, ge=1, le=10_000)
    """How many trees are fitted."""

    depth: int = Field(2, ge=1, le=12)
    """The depth of each tree."""

    learning_rate: float = Field(0.3, ge=1e-6, le=1)
    """The weight of each new tree."""

    def fit_predict(self, train: Sample, test: Sample, seeds: Array) -> Fit:
        import xgboost  # slow to import, and no default job needs it

        count = len(seeds)
        fit = Fit(
            margins=np.zeros(len(test.labels), np.float32),
            importances=np.zeros((count, train.values.shape[1])),
            training_curves=np.full((count, self.rounds), np.nan),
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
        windows_with_rows = np.flatnonzero(np.diff(train.offsets)).tolist()
        for window in windows_with_rows:
            training = _matrix(*train.of(window))
            history: dict[str, Any] = {}
            model = xgboost.train(
                options, training, self.rounds, evals=[(training, "train")], evals_result=history, verbose_eval=False
            )
            fit.training_curves[window] = history["train"]["logloss"]

            values, labels = test.of(window)
            test_rows = slice(test.offsets[window], test.offsets[window + 1])
            fit.margins[test_rows] = model.predict(_matrix(values, labels), output_margin=True)
            fit.importances[window] = _importances(model, values, labels)
        return fit
