"""Has xgboost tell bad tests from good ones by their circumstances, and scores it on tests that it has not seen."""

from typing import NamedTuple

import numpy as np

from .compiled import Array

_ROUNDS = 40
_OPTIONS = {"objective": "binary:logistic", "max_depth": 4, "eta": 0.15, "nthread": 1, "verbosity": 0, "seed": 0}
_FEWEST_OF_A_CLASS = 5  # With fewer bad tests, or good ones, on either side of the split, there is no score.


class HeldOutScores(NamedTuple):
    auc: float
    importances: Array  # Each is a feature's share of the AUC that is lost by shuffling one feature at a time.


def rank_auc(is_bad: Array, scores: Array) -> float:
    """Return the share of pairs of a bad and a good test in which the bad one scores higher. A tie counts as half."""
    of_good = np.sort(scores[~is_bad])
    of_bad = scores[is_bad]
    lower = of_good.searchsorted(of_bad, side="left").sum()
    lower_or_tied = of_good.searchsorted(of_bad, side="right").sum()
    return float((lower + lower_or_tied) / 2 / (len(of_bad) * len(of_good)))


def learn_and_score(features: Array, is_bad: Array, is_held_out: Array) -> HeldOutScores | None:
    """Train on the tests that are not held out, and score on the others. `features` is tests x features.

    It returns None where there are too few bad or good tests.
    """
    class_sizes = np.bincount(2 * is_held_out + is_bad, minlength=4)
    if class_sizes.min() < _FEWEST_OF_A_CLASS:
        return None
    import xgboost  # It is slow to import, and most days find no pattern.

    training = xgboost.DMatrix(features[~is_held_out], is_bad[~is_held_out], nthread=1)
    model = xgboost.train(_OPTIONS, training, _ROUNDS)
    held_out = features[is_held_out]

    def auc_of(tests: Array) -> float:
        return rank_auc(is_bad[is_held_out], model.inplace_predict(tests))

    auc = auc_of(held_out)
    order = np.random.default_rng(0).permutation(len(held_out))
    losses = np.zeros(features.shape[1])
    for feature in range(len(losses)):
        shuffled = held_out.copy()
        shuffled[:, feature] = held_out[order, feature]
        losses[feature] = max(auc - auc_of(shuffled), 0)
    return HeldOutScores(auc, losses / losses.sum() if losses.any() else losses)
