"""The accuracy that guessing beats only rarely, when it is asked which rows are subject and which are referent."""

import numpy as np

from ..compiled import Array, kernel
from ..numeric import MEDIAN, quantile

_FEWEST_EFFECTIVE_ROWS = 2  # the jump into a subject is one piece of evidence, and its level is another


@kernel
def chance_threshold(rows: int, majority_share: float, confidence: float) -> float:
    """Return the `confidence` quantile of Binomial(rows, majority_share) / rows, summed exactly from the top."""
    if majority_share >= 1.0:
        return 1.0
    log_odds = np.log((1.0 - majority_share) / majority_share)
    log_probability = rows * np.log(majority_share)  # of exactly `correct` rows
    tail = 0.0  # the probability of `correct` rows or more
    for correct in range(rows, 0, -1):
        tail += np.exp(log_probability)
        if tail > 1.0 - confidence:
            return correct / rows
        log_probability += np.log(correct / (rows - correct + 1.0)) + log_odds
    return 0.0


@kernel
def memory_of(column: Array) -> float:
    """Return how many times longer the values stay on one side of their median than independent ones would.

    It is at least 1. As in the runs test, it compares the crossings of the median with their expected number.
    """
    finite = np.empty(len(column))
    count = 0
    for value in column:
        if np.isfinite(value):
            finite[count] = value
            count += 1
    median = quantile(finite[:count].copy(), count, MEDIAN)
    above = 0
    crossings = 0
    for index in range(count):
        is_above = finite[index] > median
        was_above = finite[max(index - 1, 0)] > median
        above += is_above
        crossings += is_above != was_above
    if not crossings:
        return 1.0
    return max(2 * above * (count - above) / (count * crossings), 1.0)


@kernel
def effective_rows(subject_rows: int, memory: float) -> int:
    """Return how many independent rows a subject is worth, when `memory` rows in a row say the same."""
    return max(int(subject_rows / memory + 0.5), _FEWEST_EFFECTIVE_ROWS)


@kernel
def matched_chance_threshold(rows: int, subject_rows: int, effective: int, called: int, confidence: float) -> float:
    """Return the best accuracy that is still chance, for a guesser that calls as many rows subject as the classifier.

    The classifier `called` so many of the `rows` subject. The guesser's hits among the `effective` subject rows are
    binomial. To beat it, the classifier must recognise the share of all subject rows that one more hit would be.
    """
    lucky_hits = round(effective * chance_threshold(effective, called / rows, confidence)) if called else 0
    hits_to_beat_luck = (subject_rows * (lucky_hits + 1) + effective - 1) // effective  # rounded up
    hits = min(hits_to_beat_luck - 1, subject_rows, called)
    referent_rows_right = rows - subject_rows - (called - hits)
    return (hits + referent_rows_right) / rows
