"""The same links with a circumstance and without it: as a whole, week by week, and link by link."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...conf.times import iso
from ...models.compiled import Array
from ..causes.badness import badness_of, by_week
from ..causes.circumstances import Presence, presence_of_hours
from ..causes.hours import NO_ROUTE, Hours, levels_over
from ..causes.routes import UNTRACED, Routes
from ..measurements.mesh import METRICS, Link
from ..records import wording
from ..records.encoding import Json, rounded
from ..records.patterns import BusyHours, Witnesses
from ..records.vocabulary import Metric
from .periods import A_WEEK


@dataclass(frozen=True, kw_only=True)
class TwoLevels:
    """A level with a circumstance, and without it. Each is the median of hourly levels, or for loss their mean."""

    metric: Metric
    start: int
    end: int
    within: float
    without: float
    hours_within: int  # The level is of so many hours with tests.
    hours_without: int

    @property
    def badness(self) -> float:
        """The logarithm of how many times worse the level is with the circumstance."""
        return float(badness_of(np.array(self.within), np.array(self.without), self.metric))

    @property
    def within_in_words(self) -> str:
        return wording.quantity(self.within, self.metric)

    @property
    def without_in_words(self) -> str:
        return wording.quantity(self.without, self.metric)

    def to_json(self) -> Json:
        return {
            "unit": wording.UNITS[self.metric],
            "from": iso(self.start),
            "to": iso(self.end),
            "with": rounded(self.within),
            "without": rounded(self.without),
            "hours_with": self.hours_within,
            "hours_without": self.hours_without,
        }


@dataclass(frozen=True)
class LinkContrast:
    link: Link
    levels: TwoLevels
    is_inferred: bool  # It is not traced, so its route is taken from other links.

    def to_json(self) -> Json:
        return {"link": self.link.as_listed.to_json(), "levels": self.levels.to_json(), "inferred": self.is_inferred}


@dataclass(frozen=True)
class ComparedHours:
    """Each hour that was compared. Each array has an entry for each of them."""

    times: Array
    levels: Array
    usual_levels: Array  # This is the level of the hour's link without the circumstance.
    holds: Array


@dataclass(frozen=True, kw_only=True)
class Contrast:
    """One metric. A link's week counts only if it has tests both with the circumstance and without it."""

    metric: Metric
    whole: TwoLevels  # This and each week have the median of the links' levels.
    weeks: list[TwoLevels]  # The oldest comes first.
    links: list[LinkContrast]  # The one that suffers most comes first.
    hours: ComparedHours

    def to_json(self) -> Json:
        return {
            "metric": self.metric,
            "whole": self.whole.to_json(),
            "weeks": [week.to_json() for week in self.weeks],
            "links": [link.to_json() for link in self.links],
        }


def busy_contrast(hours: Hours, numbers: Array, metric: Metric, busy: BusyHours) -> Contrast | None:
    """Compare some links of the hours in the busy hours and outside them."""
    presence = presence_of_hours(busy, numbers, hours.times)
    return _contrast(hours, metric, presence, is_inferred=np.zeros(len(numbers), bool))


def hop_contrast(
    hours: Hours, routes: Routes, numbers: Array, metric: Metric, hop: str, witnesses: Sequence[Witnesses]
) -> Contrast | None:
    """Compare some links of the hours while they cross the hop and while they do not.

    A link that is not traced goes by the first of the witnesses that stand for it. Without any, it is left out.
    """
    if hop not in routes.hop_numbers:
        return None
    hop_number = routes.hop_numbers[hop]
    link_routes = routes.of_links(numbers, metric)
    presence = Presence(numbers, routes.crosses(link_routes, hop_number), is_known=link_routes != NO_ROUTE)
    is_untraced = routes.tracers[numbers] == UNTRACED
    for group in reversed(witnesses):
        keys = {link.key for link in group.links}
        their_routes = hours.routes[[link.key in keys for link in hours.links]]
        traceroutes = (their_routes != NO_ROUTE).sum(axis=0)
        crossings = routes.crosses(their_routes, hop_number).sum(axis=0)
        is_stood_for = np.array([group.stand_for(*hours.links[number].ends) for number in numbers.tolist()], bool)
        presence.holds[is_untraced & is_stood_for] = 2 * crossings >= traceroutes
        presence.is_known[is_untraced & is_stood_for] = traceroutes > 0
    return _contrast(hours, metric, presence, is_inferred=is_untraced)


def _contrast(hours: Hours, metric: Metric, presence: Presence, is_inferred: Array) -> Contrast | None:
    """Return the contrast of the presence's rows, or None if no link has a week that can tell."""
    levels = by_week(hours.levels[METRICS.index(metric), presence.rows].astype(float))
    is_counted = np.isfinite(levels) & by_week(presence.is_known)
    is_within = is_counted & by_week(presence.holds)
    is_without = is_counted & ~is_within
    can_tell = np.asarray(is_within.any(axis=2) & is_without.any(axis=2))  # links x weeks
    if not can_tell.any():
        return None
    sides = _TwoTables(
        metric,
        hours.start,
        within=np.where(is_within & can_tell[:, :, None], levels, np.nan),
        without=np.where(is_without & can_tell[:, :, None], levels, np.nan),
    )
    rows = np.flatnonzero(can_tell.any(axis=1))
    all_weeks = range(can_tell.shape[1])
    links = [
        LinkContrast(hours.links[presence.rows[row]], sides.levels_of([row], all_weeks), bool(is_inferred[row]))
        for row in rows.tolist()
    ]
    weeks = [
        sides.levels_of(np.flatnonzero(can_tell[:, week]).tolist(), range(week, week + 1))
        for week in all_weeks
        if can_tell[:, week].any()
    ]
    return Contrast(
        metric=metric,
        whole=sides.levels_of(rows.tolist(), all_weeks),
        weeks=weeks,
        links=sorted(links, key=lambda compared: -compared.levels.badness),
        hours=sides.compared_hours(hours.times),
    )


@dataclass(frozen=True)
class _TwoTables:
    """The compared levels, as links x weeks x the hours of a week. All other hours are NaN."""

    metric: Metric
    start: int
    within: Array
    without: Array

    def levels_of(self, rows: list[int], weeks: range) -> TwoLevels:
        within = self.within[rows, weeks.start : weeks.stop].reshape(len(rows), -1)
        without = self.without[rows, weeks.start : weeks.stop].reshape(len(rows), -1)
        return TwoLevels(
            metric=self.metric,
            start=self.start + weeks.start * A_WEEK,
            end=self.start + weeks.stop * A_WEEK,
            within=float(np.median(levels_over(within.T, self.metric))),
            without=float(np.median(levels_over(without.T, self.metric))),
            hours_within=int(np.isfinite(within).sum()),
            hours_without=int(np.isfinite(without).sum()),
        )

    def compared_hours(self, times: Array) -> ComparedHours:
        within = self.within.reshape(len(self.within), -1)
        without = self.without.reshape(within.shape)
        holds = np.isfinite(within)
        levels = np.where(holds, within, without)
        rows, columns = np.nonzero(np.isfinite(levels))
        usual_levels = levels_over(without.T, self.metric)
        return ComparedHours(times[columns], levels[rows, columns], usual_levels[rows], holds[rows, columns])
