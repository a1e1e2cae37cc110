"""What is unwell now. Tickets, rows and the API all go by the condition that the shown tick gave each series.

A record's own status cannot tell. An interval stays open for a while after its link is well again or has fallen
silent, and an incident counts its links anew only when something else about it changes.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Self

from ..measurements.mesh import METRICS
from ..records.incident import Incident
from ..records.interval import Interval
from ..records.series import LinkKey
from ..records.vocabulary import Direction, Metric, Word
from .conditions import ConditionReader, LinkCondition


class Now(Word):
    """How a series that has had a fault is doing at the shown tick."""

    UNWELL = "unwell"
    SILENT = "silent"
    NOT_KNOWN = "not known"  # Its tests are overdue, or its latest ones cannot tell.
    WELL_AGAIN = "well again"


_WORST_FIRST = list(Now)
_NOW_BY_CONDITION = {
    LinkCondition.BAD: Now.UNWELL,
    LinkCondition.UNWELL: Now.UNWELL,
    LinkCondition.SILENT: Now.SILENT,
    LinkCondition.WELL: Now.WELL_AGAIN,
    LinkCondition.STANDING_PROBLEM: Now.WELL_AGAIN,
}


@dataclass(frozen=True)
class Present:
    """Every series at the shown tick, mutes aside. Given only a tick, it knows of none."""

    tick: int
    numbers: Mapping[LinkKey, int] = field(default_factory=dict)  # This has each link's position in `conditions`.
    conditions: list[list[LinkCondition]] = field(default_factory=list)  # It is of links x metrics.

    @classmethod
    def read(cls, reader: ConditionReader, tick: int) -> Self:
        return cls(tick, reader.numbers, reader.at(tick).unmuted.tolist())

    def of_series(self, link: LinkKey, metric: Metric) -> Now:
        number = self.numbers.get(link)
        if number is None:
            return Now.NOT_KNOWN
        return _NOW_BY_CONDITION.get(self.conditions[number][METRICS.index(metric)], Now.NOT_KNOWN)

    def of_link(self, link: LinkKey, metrics: Iterable[Metric]) -> Now:
        """Return the worst of the link's series in these metrics. One that the link never tests does not count."""
        of_series = [self.of_series(link, metric) for metric in metrics if self._is_tested(link, metric)]
        return min(of_series, key=_WORST_FIRST.index, default=Now.NOT_KNOWN)

    def _is_tested(self, link: LinkKey, metric: Metric) -> bool:
        number = self.numbers.get(link)
        return number is not None and self.conditions[number][METRICS.index(metric)] != LinkCondition.UNTESTED

    def of_interval(self, interval: Interval) -> Now | None:
        """Return how an open interval's series is doing. A host's interval has none, and an improvement is no fault."""
        if not interval.is_open or interval.is_host_view or interval.direction != Direction.WORSE:
            return None
        return self.of_series(interval.link_key, interval.metric)

    def of_links(self, incident: Incident) -> list[Now] | None:
        """Return how each listed link of an open incident is doing. A silence or a change of route has no metric."""
        if not (incident.is_open and incident.metrics):
            return None
        return [self.of_link(link, incident.metrics) for link in incident.link_keys]

    def unwell_count(self, incident: Incident) -> int | None:
        """Count an open incident's unwell links. For those that it has too many to list, its own count is taken."""
        of_links = self.of_links(incident)
        if of_links is None:
            return None
        unlisted = incident.link_count - incident.links_recovered - len(of_links)
        return of_links.count(Now.UNWELL) + max(unlisted, 0)
