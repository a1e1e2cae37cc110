"""How a place that has a fault is doing, by a vote of its links. A place that cannot be judged is never called well."""

from collections import Counter
from collections.abc import Mapping, Sequence

from ...conf import Settings
from ..evidence.conditions import Condition, Health
from ..evidence.recent import RecentIntervals
from ..measurements.mesh import METRICS
from ..records.fault import Fault
from ..records.interval import Interval
from ..records.vocabulary import Metric
from ..shares import is_half_or_more, is_majority
from ..tuning import LATEST_TESTS, REMAINDER, SPARSE
from .listing import Places

Series = tuple[int, Metric]  # A link's number and a metric.
# Where a series has several conditions, the one whose health is latest in this list counts.
_BY_WEIGHT = [Health.WELL, Health.UNKNOWN, Health.UNWELL]


def members_of(fault: Fault, recent: RecentIntervals) -> list[Interval]:
    """Return the links' intervals in the fault's present spell, or else its host views.

    Under the papers' rules a host can be flagged while none of its links is.
    """
    in_spell = [
        interval for interval in recent.of_incident(fault.id) if interval.is_open or interval.end >= fault.spell_start
    ]
    of_links = [interval for interval in in_spell if not interval.is_host_view]
    return of_links or in_spell


def latest_vote(tests: Sequence[tuple[int, Health]], last_hour: int) -> Health:
    """Judge one metric of a place by its latest tests, each given as its time and its link's health.

    The latest are the last `LATEST_TESTS`, and all since `last_hour`. The place is unwell if half of them are, well if
    most are, and else unknown.
    """
    times = sorted(time for time, _ in tests)
    since = min(times[-LATEST_TESTS:][0], last_hour)
    votes = Counter(health for time, health in tests if time >= since)
    if is_half_or_more(votes[Health.UNWELL], of=votes.total()):
        return Health.UNWELL
    if is_majority(votes[Health.WELL], of=votes.total()):
        return Health.WELL
    return Health.UNKNOWN


def overall_health(by_metric: Sequence[Health], by_series: Sequence[Health], enough: float) -> Health:
    """Judge a place from the vote on each metric and the health of each series.

    It takes `enough` series to be anything but well. Fewer are a remainder, with troubles of their own.
    """
    counts = Counter(by_series)
    if Health.UNWELL in by_metric and counts[Health.UNWELL] >= enough:
        return Health.UNWELL
    if is_majority(counts[Health.SILENT], of=len(by_series)) and counts[Health.SILENT] >= enough:
        return Health.SILENT
    is_in_doubt = any(vote != Health.WELL for vote in by_metric)
    if is_in_doubt and counts[Health.UNWELL] + counts[Health.UNKNOWN] >= enough:
        return Health.UNKNOWN
    return Health.WELL


class PlaceHealth:
    """Judges the places of faults at one tick."""

    def __init__(self, places: Places, recent: RecentIntervals, settings: Settings) -> None:
        self._numbers = places.topology.numbers
        self._last_seen = places.series["last_seen"]
        self._cadence = places.series["cadence"]
        self._recent = recent
        self._settings = settings

    def _series_in_spell(self, fault: Fault) -> set[Series]:
        members = members_of(fault, self._recent)
        return {
            (self._numbers[member.link_key], member.metric) for member in members if member.link_key in self._numbers
        }

    def _health_by_series(self, in_spell: set[Series], conditions: Sequence[Condition]) -> dict[Series, Health]:
        """Give each series that has a condition its health.

        Sparse links fall ill and recover by chance all the time, so those that have recovered keep their vote too.
        """
        healths = {}
        for link, metric in in_spell:
            if self._cadence.item(link, METRICS.index(metric)) > SPARSE:
                healths[link, metric] = Health.WELL
        for condition in sorted(conditions, key=lambda condition: _BY_WEIGHT.index(condition.health)):
            healths[condition.link, condition.metric] = Health.SILENT if condition.is_silent else condition.health
        return healths

    def _votes_by_metric(self, healths: Mapping[Series, Health]) -> list[Health]:
        tests_by_metric: dict[Metric, list[tuple[int, Health]]] = {}
        for (link, metric), health in healths.items():
            if health != Health.SILENT:
                tested_at = self._last_seen.item(link, METRICS.index(metric))
                tests_by_metric.setdefault(metric, []).append((tested_at, health))
        last_hour = self._recent.tick - self._settings.windows.subject
        return [latest_vote(tests, last_hour) for tests in tests_by_metric.values()]

    def of(self, fault: Fault, conditions: Sequence[Condition]) -> Health:
        """Judge the fault's place by these conditions of its links."""
        in_spell = self._series_in_spell(fault)
        healths = self._health_by_series(in_spell, conditions)
        majority_of_spell = len(in_spell) // 2 + 1
        enough = max(REMAINDER * len(in_spell), min(self._settings.host_view.min_links, majority_of_spell))
        return overall_health(self._votes_by_metric(healths), list(healths.values()), enough)
