"""How sure a comparison is. The links of one fault are caught or missed together, so they count as one event."""

from collections import defaultdict
from collections.abc import Sequence

from scipy import stats

from ..sources.simulation.events import Event
from .scoring import Score

DOUBT = 0.05


def _faults(events: Sequence[Event]) -> list[list[int]]:
    groups = defaultdict(list)
    for number, each in enumerate(events):
        if each.required:
            groups[each.fault, each.start].append(number)
    return [*groups.values()]


def recall_range(score: Score, events: Sequence[Event]) -> tuple[float, float]:
    """Wilson's interval."""
    count, z, share = len(_faults(events)), stats.norm.isf(DOUBT / 2), score.recall
    middle, half = count * share + z**2 / 2, z * (count * share * (1 - share) + z**2 / 4) ** 0.5
    return float(max(middle - half, 0) / (count + z**2)), float((middle + half) / (count + z**2))


def false_alarm_range(score: Score) -> tuple[float, float]:
    """The exact interval of a Poisson count, per link-day."""
    count, days = score.false_alarms, max(score.link_days, 1e-9)
    low = stats.gamma.ppf(DOUBT / 2, count) if count else 0
    return float(low / days), float(stats.gamma.isf(DOUBT / 2, count + 1) / days)


def winner(wins: int, losses: int) -> str:
    """By the sign test."""
    if not wins + losses or stats.binomtest(wins, wins + losses).pvalue > DOUBT:
        return "equal"
    return "better" if wins > losses else "worse"


def compared(score: Score, other: Score, events: Sequence[Event]) -> tuple[str, str]:
    """Whether it is better or worse than the other, or cannot be told from it: in recall, and in false alarms."""
    leads = [sum((n in score.first_alarms) - (n in other.first_alarms) for n in own) for own in _faults(events)]
    recall = winner(sum(lead > 0 for lead in leads), sum(lead < 0 for lead in leads))
    return recall, winner(other.false_alarms, score.false_alarms)
