"""The accuracy that guessing beats only rarely."""

import math

import numpy as np

from ..compiled import kernel


@kernel
def chance_threshold(rows: int, majority_share: float, confidence: float) -> float:
    """The `confidence` quantile of Binomial(rows, majority_share) / rows, summed exactly from the top."""
    if majority_share >= 1.0:
        return 1.0
    log_mass, tail = rows * np.log(majority_share), 0.0
    log_odds = np.log((1.0 - majority_share) / majority_share)
    for correct in range(rows, 0, -1):
        tail += np.exp(log_mass)
        if tail > 1.0 - confidence:
            return correct / rows
        log_mass += np.log(correct / (rows - correct + 1.0)) + log_odds
    return 0.0


@kernel
def _log_ways(among: int, chosen: int) -> float:
    return math.lgamma(among + 1) - math.lgamma(chosen + 1) - math.lgamma(among - chosen + 1)


@kernel
def matched_chance_threshold(rows: int, subject_rows: int, called: int, confidence: float) -> float:
    """The `confidence` quantile of the accuracy of a guesser that calls as many rows subject as the classifier did.

    Its hits are hypergeometric, as in Fisher's exact test. Unlike the binomial, this can be beaten by a few rows.
    """
    tail, hits = 0.0, min(subject_rows, called)
    while hits > max(called - (rows - subject_rows), 0):
        ways = _log_ways(subject_rows, hits) + _log_ways(rows - subject_rows, called - hits)
        tail += math.exp(ways - _log_ways(rows, called))
        if tail > 1.0 - confidence:
            break
        hits -= 1
    return (2 * hits + rows - subject_rows - called) / rows
