"""Says how sure a score or a comparison is.

The links of one fault are caught or missed together, so here they count as one trial.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from scipy import stats

from ..records.vocabulary import Word
from ..sources.simulation.events import Event
from .scoring import FEWEST_LINK_DAYS, Score

DOUBT = 0.05  # Ranges hold the truth, and comparisons are right, but for this chance.


class Ranking(Word):
    """How one verdict compares with another."""

    BETTER = "better"
    WORSE = "worse"
    EQUAL = "equal"  # They are too close to tell apart.


class ConfidenceRange(NamedTuple):
    low: float
    high: float


class Rankings(NamedTuple):
    """How one verdict compares with another in each of the two things that are scored."""

    recall: Ranking
    false_alarms: Ranking


def _events_by_fault(events: Sequence[Event]) -> list[list[int]]:
    """Return the numbers of the events that must be caught, with a list for each fault."""
    numbers_by_fault = defaultdict(list)
    for number, event in enumerate(events):
        if event.required:
            numbers_by_fault[event.fault, event.start].append(number)
    return list(numbers_by_fault.values())


def recall_range(score: Score, events: Sequence[Event]) -> ConfidenceRange:
    """Return Wilson's interval for the recall, with one trial for each fault."""
    trials = len(_events_by_fault(events))
    recall = score.recall
    z = stats.norm.isf(DOUBT / 2)
    middle = trials * recall + z**2 / 2
    half_width = z * (trials * recall * (1 - recall) + z**2 / 4) ** 0.5
    scale = trials + z**2
    return ConfidenceRange(low=float(max(middle - half_width, 0) / scale), high=float((middle + half_width) / scale))


def false_alarm_range(score: Score) -> ConfidenceRange:
    """Return the exact interval of a Poisson count for the false alarms, per link-day."""
    count = score.false_alarms
    days = max(score.link_days, FEWEST_LINK_DAYS)
    fewest = stats.gamma.ppf(DOUBT / 2, count) if count else 0
    most = stats.gamma.isf(DOUBT / 2, count + 1)
    return ConfidenceRange(low=float(fewest / days), high=float(most / days))


def sign_test(*, wins: int, losses: int) -> Ranking:
    """Rank a side by its wins and losses. It is equal unless they differ by more than a fair coin's would."""
    trials = wins + losses
    if not trials or stats.binomtest(wins, trials).pvalue > DOUBT:
        return Ranking.EQUAL
    return Ranking.BETTER if wins > losses else Ranking.WORSE


def compared(score: Score, other: Score, events: Sequence[Event]) -> Rankings:
    """Rank a score against another on the same events. A fault is won by the one that caught more of its links."""
    wins = 0
    losses = 0
    for numbers in _events_by_fault(events):
        caught = sum(number in score.first_alarms for number in numbers)
        caught_by_other = sum(number in other.first_alarms for number in numbers)
        if caught > caught_by_other:
            wins += 1
        elif caught < caught_by_other:
            losses += 1
    return Rankings(
        recall=sign_test(wins=wins, losses=losses),
        false_alarms=sign_test(wins=other.false_alarms, losses=score.false_alarms),
    )
