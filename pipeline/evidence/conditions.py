"""A condition: one trouble of one series, as it stands at this tick. Places are claimed from conditions."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum

from ...conf import Settings
from ...models.changes.runs import LOOKBACK
from ..measurements.mesh import Link
from ..measurements.mutes import mute_reason
from ..records.interval import Interval
from ..records.vocabulary import IntervalKind, Metric, Sign
from ..tuning import SPARSE
from .traceroutes import Reroute

NO_LINK = -1  # The condition of a host view has this in place of a link's number.


class Health(StrEnum):
    """How a series, or a place, is doing."""

    WELL = "well"
    UNWELL = "unwell"
    UNKNOWN = "unknown"  # Its latest samples cannot tell.
    SILENT = "silent"  # Its tests are overdue.


@dataclass(slots=True, eq=False)
class Condition:
    """One trouble of one series. A series can have a second trouble on top of the first. Times are in ms."""

    link: int  # This is the link's number in the topology.
    metric: Metric
    start: int  # This is its first bad sample.
    end: int  # This is its latest bad sample.
    health: Health = Health.UNWELL
    kind: IntervalKind = IntervalKind.SHIFT
    before: int = 0  # This is its last good sample before `start`.
    baseline: float = 0.0
    level: float = 0.0  # This is its present level.
    size: float = 0.0  # The level is worse than the baseline by this many smallest changes.
    rate: float = 1.0  # This is the chance that any one sample starts such a change on this link.
    needs: int = 0  # It must last this long to matter.
    is_news: bool = True  # It is false for the end of a dip, and for a daily cycle.
    last_seen: int = 0  # This is the series' latest sample.
    cadence: int = 1  # This is the usual time between its samples.
    is_silent: bool = False  # Its tests are overdue.
    interval: Interval | None = None  # It is None for a step that nothing has proved yet.
    incident_id: str | None = None  # This fault, open or closed, last had it.
    evidence: frozenset[Sign] = frozenset()
    reroute: Reroute | None = None  # This change of route began with it.

    @property
    def is_unwell(self) -> bool:
        return self.health == _UNWELL

    @property
    def is_sparse(self) -> bool:
        """Whether its tests are hours apart."""
        return self.cadence > SPARSE

    @property
    def has_crept(self) -> bool:
        """Whether it came so slowly that it was noticed only long after it began."""
        return self.interval is not None and self.interval.detected_at - self.interval.start > LOOKBACK

    @property
    def is_proved(self) -> bool:
        """Whether the link's own verdict has proved it."""
        return self.interval is not None and not self.interval.is_proved_by_place

    def is_muted(self, link: Link, settings: Settings) -> bool:
        """Say whether a mute in the settings covers this trouble of that link."""
        if not settings.mutes:
            return False
        return bool(mute_reason(settings.mutes, link, self.metric, self.start, self.end))


_UNWELL = Health.UNWELL  # Looking a member up on its enum is slow, and a tick asks for this one very often.

ConditionsByFault = Mapping[str | None, Sequence[Condition]]


def by_fault(conditions: Iterable[Condition]) -> ConditionsByFault:
    """Group conditions by the id of the fault that last had them. Those of no fault are under None."""
    groups = defaultdict(list)
    for condition in conditions:
        groups[condition.incident_id].append(condition)
    return dict(groups)
