"""What was measured on a fault's links, at present or over its whole spell, and how much harm that does."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

from ...models.changes.loss import DOWN, TOTAL
from ..evidence.conditions import Condition
from ..evidence.intervals import severity_of
from ..evidence.recent import RecentIntervals
from ..measurements.mesh import METRICS
from ..records.fault import Fault
from ..records.interval import Interval
from ..records.vocabulary import IntervalKind, Metric, Sign
from ..shares import is_majority
from ..tuning import EXTENT_WEIGHT, HARM_WEIGHT, SHOWN, WIDEST_EXTENT

_WORSE_LINKS = 0.75  # Severity goes by the link at this quantile of harm.


@dataclass(slots=True)
class Trouble:
    """One metric of one link of a fault."""

    metric: Metric
    kind: IntervalKind
    start: int
    end: int
    baseline: float
    level: float
    cadence: int = 1
    signs: frozenset[Sign] = frozenset()
    interval: Interval | None = None
    had_outage: bool = False  # Some interval of this series in the spell was an outage.
    is_at_times: bool = False  # The link was well, or far less bad, for half of the spell or more.

    @classmethod
    def at_present(cls, condition: Condition) -> Self:
        return cls(
            condition.metric,
            condition.kind,
            condition.start,
            condition.end,
            condition.baseline,
            condition.level,
            condition.cadence,
            condition.evidence,
            condition.interval,
        )

    @classmethod
    def recorded(cls, intervals: Sequence[Interval]) -> Self:
        """Sum up the intervals of one series, which come oldest first. The longest gives the levels."""
        longest = intervals[0]
        for interval in intervals[1:]:
            if interval.end - interval.start > longest.end - longest.start:
                longest = interval
        trouble = cls(longest.metric, longest.kind, intervals[0].start, longest.end, longest.baseline, longest.observed)
        trouble.interval = longest
        for interval in intervals:
            trouble.end = max(trouble.end, interval.end)
            trouble.signs = trouble.signs.union(interval.evidence)
            trouble.had_outage |= interval.kind == IntervalKind.OUTAGE
        return trouble

    @property
    def onset(self) -> int:
        """When it began. The `start` of a present loss is that of a search's window, which moves on at each tick."""
        return self.interval.start if self.interval else self.start

    @property
    def is_outage(self) -> bool:
        """Whether a lossy link is down. Loss in bursts is told by its recovery level: its bad samples lose most."""
        if self.level >= TOTAL:
            return True
        if self.interval is None or self.kind not in (IntervalKind.INTERMITTENT, IntervalKind.OUTAGE):
            return False
        return (self.interval.recovery_level or 0) >= DOWN


Troubles = dict[Metric, list[Trouble]]  # Each metric has one trouble for each of its links.


def all_of(troubles: Troubles) -> list[Trouble]:
    """Return the troubles of every metric in one list."""
    every = []
    for of_metric in troubles.values():
        every += of_metric
    return every


def tests_fail(of_throughput: Sequence[Trouble]) -> bool:
    """Say whether the throughput tests of most of these links give nothing at all."""
    return is_majority(sum(trouble.level == 0 for trouble in of_throughput), of=len(of_throughput))


def is_buried(interval: Interval, on_its_series: Iterable[Interval]) -> bool:
    """Say whether another fault's trouble began on top of this interval. What is measured then is not its doing."""
    for other in on_its_series:
        began_during_it = interval.start < other.start <= interval.end
        if began_during_it and other.incident_id not in (None, interval.incident_id):
            return True
    return False


def _without_buried(troubles: list[Trouble], recent: RecentIntervals) -> list[Trouble]:
    """Leave out the links that are buried under another fault, unless all are."""
    clear = []
    for trouble in troubles:
        interval = trouble.interval
        if interval is None or not is_buried(interval, recent.on_series(interval.series)):
            clear.append(trouble)
    return clear or troubles


def by_metric(troubles: Iterable[Trouble], recent: RecentIntervals) -> Troubles:
    """Group troubles by metric. One that few of the links have is left out, since it would read as if all had it."""
    groups: Troubles = defaultdict(list)
    for trouble in troubles:
        groups[trouble.metric].append(trouble)
    most = max(map(len, groups.values()))
    shown = {metric: groups[metric] for metric in METRICS if len(groups[metric]) > SHOWN * most}
    if most == 1:
        return shown
    return {metric: _without_buried(of_metric, recent) for metric, of_metric in shown.items()}


def _is_worse(level: float, than: float, metric: Metric) -> bool:
    if level == than:
        return False
    return (level > than) != (metric == "throughput")


def at_present(claimed: Sequence[Condition], held: Iterable[Condition], since: int) -> list[Trouble]:
    """Return the present trouble of each series of a fault: its unwell conditions, or all of them if none is unwell.

    Slow tests are the last to show a recovery. So the other series that it holds count too, if they were bad `since`.
    Of two steps on one series the worse one counts, and it is measured from the baseline of the first.
    """
    unwell = [condition for condition in claimed if condition.is_unwell] or claimed
    unwell_series = {(condition.metric, condition.link) for condition in unwell}
    counted = list(unwell)
    for condition in held:
        if condition.end >= since and (condition.metric, condition.link) not in unwell_series:
            counted.append(condition)

    worst: dict[tuple[Metric, int], Trouble] = {}
    for condition in sorted(counted, key=lambda condition: condition.start):
        series = condition.metric, condition.link
        trouble = Trouble.at_present(condition)
        earlier = worst.get(series)
        if earlier is None:
            worst[series] = trouble
        elif _is_worse(trouble.level, earlier.level, trouble.metric):
            trouble.baseline = earlier.baseline
            worst[series] = trouble
    return list(worst.values())


def as_recorded(members: Iterable[Interval]) -> list[Trouble]:
    """Return the trouble of each series over a whole spell, from the spell's intervals."""
    by_series = defaultdict(list)
    for interval in members:
        by_series[interval.series].append(interval)
    return [Trouble.recorded(intervals) for intervals in by_series.values()]


def harm(troubles: Troubles, quantile: float = 0.5) -> int:
    """Return the harm on the link at this quantile. The default is the middle link, whose figure a summary gives."""
    harms = sorted(severity_of(trouble.metric, trouble.baseline, trouble.level) for trouble in all_of(troubles))
    return harms[int(quantile * len(harms))]


def lone_severity(harm_of_link: int) -> int:
    """Return the severity of a lone link with this harm."""
    return round(HARM_WEIGHT * harm_of_link)


def severity(fault: Fault, troubles: Troubles, widest_side: int) -> int:
    """Return a fault's severity, from the harm on its worse links and from how many links are unwell.

    Links are counted in units of `widest_side`, the most that one host sends on or receives on.
    """
    harm_of_worse_links = harm(troubles, _WORSE_LINKS)
    if fault.is_lone:
        return lone_severity(harm_of_worse_links)
    sides = min(fault.extent.unwell / widest_side, WIDEST_EXTENT)
    return min(round(HARM_WEIGHT * harm_of_worse_links + EXTENT_WEIGHT * math.sqrt(sides)), 100)
