"""The Mann-Whitney test of subject against referent: it learns nothing, and needs fewer rows than a classifier."""

from statistics import NormalDist

import numpy as np
from pydantic import Field

from .base import Detector, Scores, Windows
from .classifiers.split_sample import memories
from .compiled import Array


def _deviations(referent: Array, subject: Array) -> float:
    """How far the subject's rank sum lies from its mean, with ties allowed for. NaN without two values of each."""
    referent, subject = referent[np.isfinite(referent)], subject[np.isfinite(subject)]
    if min(len(referent), len(subject)) < 2:
        return np.nan
    _, level, ties = np.unique(np.concatenate([subject, referent]), return_inverse=True, return_counts=True)
    ranks = (np.cumsum(ties) - (ties - 1) / 2)[level]
    variance = ranks.var() * len(subject) * len(referent) / (len(ranks) - 1)
    return float(abs((ranks[: len(subject)] - ranks.mean()).sum()) / np.sqrt(variance)) if variance else 0.0


class RankTest(Detector):
    reads = "table"

    confidence: float = Field(0.99, gt=0, lt=1)

    def score(self, windows: Windows) -> Scores:
        found = np.full((len(windows), windows.width), np.nan)
        for window in range(len(windows)):
            values = windows.values[windows.rows(window)]
            referent, subject = values[: windows.referent_rows[window]], values[windows.subject_from[window] :]
            found[window] = [*map(_deviations, referent.T, subject.T)]
        # Correlated rows count for as little as they do for the classifiers.
        score = np.fmax.reduce(found, axis=1) / np.sqrt(memories(windows))
        squares = np.nan_to_num(found) ** 2
        shares = squares / np.maximum(squares.sum(axis=1, keepdims=True), 1e-12)
        return Scores(
            score, np.full(len(windows), -NormalDist().inv_cdf((1 - self.confidence) / (2 * windows.width))), shares
        )
