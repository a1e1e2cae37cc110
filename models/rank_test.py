"""The Mann-Whitney test of subject against referent: it learns nothing, and needs fewer rows than a classifier."""

from statistics import NormalDist

import numpy as np
from pydantic import Field

from .base import Detector, Scores, Windows
from .classifiers.splitting import memories
from .compiled import Array

_TINY = 1e-12  # to divide by in place of 0


def _rank_sum_deviations(referent: Array, subject: Array) -> float:
    """Return how many deviations the subject's rank sum lies from its mean; NaN without two finite values of each.

    Tied values share the mean of their ranks.
    """
    referent = referent[np.isfinite(referent)]
    subject = subject[np.isfinite(subject)]
    if min(len(referent), len(subject)) < 2:
        return np.nan
    both = np.concatenate([subject, referent])
    _, index_of_value, tie_sizes = np.unique(both, return_inverse=True, return_counts=True)
    mean_rank_of_tie = np.cumsum(tie_sizes) - (tie_sizes - 1) / 2
    ranks = mean_rank_of_tie[index_of_value]
    variance = ranks.var() * len(subject) * len(referent) / (len(ranks) - 1)
    if not variance:
        return 0.0
    excess = (ranks[: len(subject)] - ranks.mean()).sum()
    return float(abs(excess) / np.sqrt(variance))


class RankTest(Detector):
    """The score is the z statistic of the feature that differs most. Importances are shares of their squares."""

    reads = "table"

    confidence: float = Field(0.99, gt=0, lt=1)
    """How sure it must be that the difference is not chance."""

    def score(self, windows: Windows) -> Scores:
        deviations = np.full((len(windows), windows.width), np.nan)
        for window in range(len(windows)):
            values = windows.values[windows.rows(window)]
            referent = values[: windows.referent_rows[window]]
            subject = values[windows.subject_from[window] :]
            for feature in range(windows.width):
                deviations[window, feature] = _rank_sum_deviations(referent[:, feature], subject[:, feature])

        # Correlated rows count for as little as they do for the classifiers.
        score = np.fmax.reduce(deviations, axis=1) / np.sqrt(memories(windows))
        tail = (1 - self.confidence) / (2 * windows.width)  # shared among both directions of every feature
        threshold = np.full(len(windows), -NormalDist().inv_cdf(tail))
        squares = np.nan_to_num(deviations) ** 2
        importances = squares / np.maximum(squares.sum(axis=1, keepdims=True), _TINY)
        return Scores(score, threshold, importances)
