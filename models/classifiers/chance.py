"""The accuracy that guessing beats only rarely."""

import numpy as np

from ..compiled import Array, kernel
from ..numeric import quantile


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
def memory_of(column: Array) -> float:
    """How many times longer the values stay on one side of their median than independent ones would; at least 1."""
    known, count = np.empty(len(column)), 0
    for value in column:
        if np.isfinite(value):
            known[count] = value
            count += 1
    middle, high, crossings = quantile(known[:count].copy(), count, 0.5), 0, 0
    for index in range(count):
        high += known[index] > middle
        crossings += (known[index] > middle) != (known[max(index - 1, 0)] > middle)
    return max(2 * high * (count - high) / (count * crossings), 1.0) if crossings else 1.0


@kernel
def effective_rows(subject_rows: int, memory: float) -> int:
    """The subject's worth in independent rows. The jump into it is one piece of evidence, and its level another."""
    return max(int(subject_rows / memory + 0.5), 2)


@kernel
def matched_chance_threshold(rows: int, subject_rows: int, effective: int, called: int, confidence: float) -> float:
    """The best accuracy that is still chance for a guesser that calls as many rows subject as the classifier did.

    Its hits among the effective subject rows are binomial. The classifier must recognise that share of all of them.
    """
    lucky = round(effective * chance_threshold(effective, called / rows, confidence)) if called else 0
    hits = min(-(-subject_rows * (lucky + 1) // effective) - 1, subject_rows, called)
    return (2 * hits + rows - subject_rows - called) / rows
