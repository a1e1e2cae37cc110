"""Claims that only the pooled test can raise: a site or host whose links are each a little worse.

Each side of every site and host is checked on each metric, over each horizon. A check asks three questions.

1. Does it matter? Most of its links must be worse by the smallest change, and far more of them than elsewhere.
2. Is it real? The classifiers must beat chance on its pooled window.
3. Is it so now, and since when? The DTA answers that.

Where the first answer is plainly no, a screen spares the training.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...conf import Settings
from ...models.changes.runs import surprise
from ...models.changes.steps import size_of
from ...models.compiled import Array
from ..evidence.conditions import Condition
from ..evidence.flagged_levels import LinkLevels
from ..evidence.readings import scale_of
from ..evidence.recent import RecentIntervals
from ..measurements.mesh import METRICS
from ..records.parts import Place
from ..records.vocabulary import IncidentKind, Metric
from ..tuning import HORIZONS
from .checks import PlaceCheck
from .claim import Claim
from .concerns import KnownFaults, concern_of
from .dating import Dater, Dates
from .listing import Places
from .pooled import PlaceTest, PlaceTester, Suspicion
from .topology import LinkGroups

_Series = tuple[int, Metric]  # A link's number and a metric.


class _Marks(NamedTuple):
    """Flags on links, and their counts. A column is one metric over one horizon."""

    of_link: Array  # It has links x columns.
    count_by_side: Array  # It has sides x columns.
    total: Array  # It has an entry for each column.

    @classmethod
    def counted(cls, is_marked: Array, sides: LinkGroups) -> "_Marks":
        """Count flags that are given as links x metrics x horizons."""
        of_link = is_marked.reshape(len(is_marked), -1)
        whole_mesh = LinkGroups.of([np.arange(len(of_link))])  # Its kernel is faster than numpy's sum over rows.
        (total,) = whole_mesh.count_marked_by_column(of_link)
        return cls(of_link, sides.count_marked_by_column(of_link), total)


def links_needed(tested: int, elsewhere: float, windows: int, settings: Settings) -> int:
    """Return how many of a place's tested links must be worse, when the share `elsewhere` of other links is.

    That is half of them, and too many to have worsened each by itself in any of so many `windows`. Where even all of
    them would be too few, it is one more than there are.
    """
    least = max(settings.host_view.min_links, (tested + 1) // 2)
    price = math.log(windows * settings.incidents.odds)
    for worse in range(least, tested + 1):
        if surprise(worse, tested, elsewhere) > price:
            return worse
    return tested + 1


@dataclass(kw_only=True)
class FaintScan:
    """The checks of one tick."""

    tick: int
    settings: Settings
    places: Places
    faults: KnownFaults
    recent: RecentIntervals
    tester: PlaceTester
    dater: Dater
    watched: str | None = None  # This site or host is tested whatever the screen says, for `explain`.
    watched_checks: list[PlaceCheck] = field(default_factory=list)  # `claims` leaves that place's checks here.

    def claims(self, conditions: Sequence[Condition], explained: Iterable[Condition]) -> list[Claim]:
        """Return the claims. `explained` are the conditions that other claims have, so their series do not count.

        The check with the most worse links chooses first, and its links then count for no other.
        """
        if not (self.settings.verdict.require_change and self.settings.host_view.detectors):
            return []
        checks, windows = self._checks(explained)
        tests = self.tester.test([check.suspicion for check in checks], places=windows)
        for check, test in zip(checks, tests, strict=True):
            check.test = test

        claims = []
        claimed: set[_Series] = set()
        for check in sorted(checks, key=lambda check: -len(check.worse)):
            metric = check.suspicion.metric
            check.worse = np.array([link for link in check.worse.tolist() if (link, metric) not in claimed], np.int64)
            if claim := self._claim(check, conditions):
                check.is_claimed = True
                claimed.update((link, metric) for link in check.worse.tolist())
                claims.append(claim)
        self.watched_checks = [check for check in checks if self._is_watched(check.place)]
        return claims

    def _is_watched(self, place: Place) -> bool:
        if self.watched is None:
            return False
        return any(alias.name == self.watched for alias in self.places.topology.aliases[place])

    def _checks(self, explained: Iterable[Condition]) -> tuple[list[PlaceCheck], int]:
        """Return the checks that are worth a pooled test, and how many windows there are in all, screened or not."""
        topology = self.places.topology
        sides = list(topology.aliases)
        if not sides:
            return [], 0
        excess = self.places.series["excess"]  # It is in smallest changes, and NaN where a link was not tested.
        tested = _Marks.counted(~np.isnan(excess), topology.side_groups)
        worse = _Marks.counted(excess >= 1, topology.side_groups)

        min_links = self.settings.host_view.min_links
        has_a_window = tested.count_by_side >= min_links
        passes_screen = (2 * worse.count_by_side >= tested.count_by_side) & (worse.count_by_side >= min_links)
        skips_screen = np.array([not self.settings.host_view.screen or self._is_watched(side) for side in sides])
        is_chosen = has_a_window & (passes_screen | skips_screen[:, None])
        if not is_chosen.any():
            return [], 0

        windows = int(has_a_window.sum())
        explained_series = {(condition.link, condition.metric) for condition in explained}
        checks = []
        for number, column in np.argwhere(is_chosen).tolist():
            check = self._check(sides[number], column, tested, worse, explained_series, windows)
            if check.matters or skips_screen[number]:
                checks.append(check)
        return checks, windows

    def _check(
        self, side: Place, column: int, tested: _Marks, worse: _Marks, explained: set[_Series], windows: int
    ) -> PlaceCheck:
        """Count one side's worse links on one metric and horizon, and work out how many are needed."""
        channel, horizon = divmod(column, len(HORIZONS))
        metric = METRICS[channel]
        onset = self.tick - HORIZONS[horizon] * self.settings.windows.subject
        links = self.places.topology.links_at_ends[side]
        tested_links = links[tested.of_link[links, column]]
        worse_links = links[worse.of_link[links, column]].tolist()

        unclaimed = [link for link in worse_links if (link, metric) not in explained]
        unexplained = [link for link in unclaimed if not self._had_place_fault(link, metric, since=onset)]
        # One worse link and one well link are added, so that the share is never 0 or 1.
        elsewhere = (worse.total[column] - len(worse_links) + 1) / (tested.total[column] - len(tested_links) + 2)
        return PlaceCheck(
            place=side,
            suspicion=Suspicion(tested_links, metric, onset),
            worse=np.array(unexplained, np.int64),
            elsewhere=elsewhere,
            needed=links_needed(len(tested_links), elsewhere, windows, self.settings),
        )

    def _had_place_fault(self, link: int, metric: Metric, since: int) -> bool:
        """Say whether the fault of some place has held this series at any time since then."""
        for interval in self.recent.on_series(self.places.topology.series_of(link, metric)):
            holder = self.faults.get(interval.incident_id)
            if holder is None or holder.is_lone:
                continue
            if holder.is_open or holder.end >= since:
                return True
        return False

    def _dates(self, check: PlaceCheck, test: PlaceTest) -> Dates | None:
        """Date the trouble of the check's worse links. With the DTA off, it is taken to fill the whole horizon."""
        onset = check.suspicion.onset
        if not self.dater.is_enabled:
            return Dates(onset, self.tick, goes_on=True)
        levels = {link: test.levels[link] for link in check.worse.tolist() if link in test.levels}
        return self.dater.dates(levels, check.suspicion.metric, since=onset, until=self.tick)

    def _condition_by_place(self, link: int, metric: Metric, levels: LinkLevels, start: int) -> Condition | None:
        """Make the condition of a link that is unwell only by its place's word.

        It is None if the link has no sample since `start`, has an interval for that time, or is muted.
        """
        reading = self.places.readings_of(metric)[link]
        last_seen = int(reading["last_seen"])
        cadence = max(int(reading["cadence"]), 1)
        intervals = self.recent.on_series(self.places.topology.series_of(link, metric))
        is_recorded = any(interval.is_open or interval.end >= start for interval in intervals)
        if last_seen < start or is_recorded:
            return None
        condition = Condition(
            link,
            metric,
            start,
            end=last_seen,
            before=start - cadence,
            baseline=levels.baseline,
            level=levels.level,
            size=size_of(levels.level, levels.baseline, scale_of(metric, self.settings)),
            last_seen=last_seen,
            cadence=cadence,
        )
        return None if condition.is_muted(self.places.topology.links[link], self.settings) else condition

    def _conditions(
        self, check: PlaceCheck, test: PlaceTest, start: int, known: Sequence[Condition]
    ) -> list[Condition]:
        """Return a condition for each worse link, in the order of the links: its own where it is unwell by itself."""
        metric = check.suspicion.metric
        of_metric = [condition for condition in known if condition.metric == metric]
        unwell_by_itself = {condition.link: condition for condition in of_metric if condition.is_unwell}
        conditions = []
        for link in sorted(check.worse.tolist()):
            condition = unwell_by_itself.get(link)
            if condition is None and link in test.levels:
                condition = self._condition_by_place(link, metric, test.levels[link], start)
            if condition:
                conditions.append(condition)
        return conditions

    def _claim(self, check: PlaceCheck, known: Sequence[Condition]) -> Claim | None:
        """Claim the check's place if it passes all three questions, on enough links that have no record yet."""
        test = check.test
        if test is None or not (check.matters and test.is_confirmed):
            return None
        check.dates = self._dates(check, test)
        if not (check.dates and check.dates.goes_on):
            return None
        topology = self.places.topology
        conditions = self._conditions(check, test, check.dates.start, known)
        site_pairs = topology.count_site_pairs(condition.link for condition in conditions)
        if len(conditions) < self.settings.host_view.min_links or site_pairs < 2:
            return None
        return Claim(
            concern=concern_of(IncidentKind.DEGRADATION, check.place, topology),
            place=check.place,
            onset=check.dates.start,
            conditions=conditions,
            score=surprise(len(check.worse), len(check.suspicion.links), check.elsewhere),
            share=len(check.worse) / len(check.suspicion.links),
            suspects=topology.aliases[check.place],
            test=test,
        )
