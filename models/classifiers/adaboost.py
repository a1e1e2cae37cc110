"""Zhang et al.'s boosted decision trees."""

import numpy as np
from pydantic import Field

from ..compiled import Array, over_items
from .split_sample import Classifier, Fit
from .splitting import Sample
from .stumps import boost_stumps
from .trees import boost_trees

# About how much work one training value makes, which decides how many threads are worth starting.
_STUMP_WORK = 4
_TREE_WORK = 50


class AdaBoost(Classifier):
    """Discrete AdaBoost over `rounds` trees of one `depth`. Its training curve is each round's weighted error."""

    rounds: int = Field(50, ge=1, le=10_000)
    """How many trees are fitted."""

    depth: int = Field(1, ge=1, le=12)
    """The depth of each tree."""

    def fit_predict(self, train: Sample, test: Sample, seeds: Array) -> Fit:
        count = len(seeds)
        fit = Fit(
            margins=np.zeros(len(test.labels), np.float32),
            importances=np.zeros((count, train.values.shape[1])),
            training_curves=np.full((count, self.rounds), np.nan),
        )
        inputs = (train.offsets, train.values, train.labels, test.offsets, test.values)
        outputs = (fit.margins, fit.importances, fit.training_curves)
        if self.depth == 1:
            over_items(boost_stumps, count, _STUMP_WORK * train.values.size, *inputs, *outputs)
        else:
            over_items(boost_trees, count, _TREE_WORK * train.values.size, *inputs, *outputs, self.depth)
        return fit
