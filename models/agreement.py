"""How far several people agree when each gives some of the same units a category.

Each function takes the answers to each unit. A unit with fewer than two answers says nothing of agreement.
"""

from collections import Counter
from collections.abc import Iterable, Sequence


def pairs_among(count: int) -> int:
    return count * (count - 1) // 2


def agreeing_pairs(answers: Iterable[str]) -> int:
    """Count the pairs of answers that are the same."""
    return sum(pairs_among(count) for count in Counter(answers).values())


def pairwise_agreement(units: Sequence[Sequence[str]]) -> float | None:
    """Return the share of the pairs of answers to one unit that are the same, or None if there is no pair."""
    pairs = sum(pairs_among(len(answers)) for answers in units)
    if not pairs:
        return None
    return sum(agreeing_pairs(answers) for answers in units) / pairs


def krippendorff_alpha(units: Sequence[Sequence[str]]) -> float | None:
    """Return Krippendorff's alpha for categories: 1 for full agreement, and 0 for as much as chance gives.

    It compares how often two answers to one unit differ with how often any two answers do. It is None if no unit has
    two answers, or if all answers are the same, since chance would then agree just as well.
    """
    shared_units = [answers for answers in units if len(answers) > 1]
    all_answers = [answer for answers in shared_units for answer in answers]
    if len(set(all_answers)) < 2:
        return None
    # Each answer has the same weight, however many others its unit has.
    observed = sum(len(answers) * _share_that_differ(answers) for answers in shared_units) / len(all_answers)
    return 1 - observed / _share_that_differ(all_answers)


def _share_that_differ(answers: Sequence[str]) -> float:
    return 1 - agreeing_pairs(answers) / pairs_among(len(answers))
