"""Zhang et al.'s boosted decision trees."""

import numpy as np
from pydantic import Field

from ..compiled import Array, over_items
from .split_sample import Classifier, Fit, Sample
from .stumps import boost_stumps
from .trees import boost_trees


class AdaBoost(Classifier):
    rounds: int = Field(50, ge=1, le=10_000)
    depth: int = Field(1, ge=1, le=12)

    def fit_predict(self, train: Sample, test: Sample, seeds: Array) -> Fit:
        count, width = len(seeds), train.values.shape[1]
        fit = Fit(
            margins=np.zeros(len(test.labels), np.float32),
            importances=np.zeros((count, width)),
            training_curves=np.full((count, self.rounds), np.nan),  # each round's weighted error
        )
        data = (train.offsets, train.values, train.labels, test.offsets, test.values)
        outputs = (fit.margins, fit.importances, fit.training_curves)
        if self.depth == 1:
            over_items(boost_stumps, count, 4 * train.values.size, *data, *outputs)
        else:
            over_items(boost_trees, count, 50 * train.values.size, *data, *outputs, self.depth)
        return fit
