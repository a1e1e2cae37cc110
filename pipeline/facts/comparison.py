"""The links of a site or host before and after a time, as when a repair is to be proved.

A link goes on under a new name where a host at either end has been replaced or renamed.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...conf import InputError, Settings
from ...conf.times import DAY, as_datetime
from ...models.compiled import Array
from ..measurements.mesh import METRICS, Link
from ..records import wording
from ..records.encoding import Json, rounded
from ..records.series import LinkKey
from ..records.vocabulary import Metric, Side
from ..standing.levels import midnight, next_midnight
from ..standing.successors import successors_of
from ..store.levels import StoredLevels
from .figures import Figure
from .levels import PeriodLevels, how_much_worse, level_over_days
from .periods import Period, require_sane_times
from .site_review import SIDES

ROW_FIELDS = ("metric", "side", "unit", "before", "after", "link_count", "better", "worse", "levels")
_LONGEST = 366 * DAY
_SMALLEST_MOVE = 1  # A link is better or worse from this many of the smallest changes that matter.


@dataclass(frozen=True, kw_only=True)
class MovedLink:
    """One link's level before and after."""

    link: Link
    earlier_link: Link | None  # This is what it was before, if one of its hosts has been replaced.
    before: float
    after: float

    def to_json(self) -> Json:
        return self.link.as_listed.to_json() | {
            "before": rounded(self.before),
            "after": rounded(self.after),
            "replaces": self.earlier_link.as_listed.to_json() if self.earlier_link else None,
        }


@dataclass(frozen=True, kw_only=True)
class ComparedSide:
    """One metric on the links from a place, or to it, that were tested both before and after."""

    metric: Metric
    side: Side
    before: Figure  # Each of these two is the median of the links, and is of the days on which they were tested.
    after: Figure
    link_count: int
    better: list[MovedLink]  # In each of these two, the largest move comes first.
    worse: list[MovedLink]

    def to_json(self) -> Json:
        """Return its row, which has `ROW_FIELDS` in their order."""
        return {
            "metric": self.metric,
            "side": str(self.side),
            "unit": wording.UNITS[self.metric],
            "before": self.before.value,
            "after": self.after.value,
            "link_count": self.link_count,
            "better": [link.to_json() for link in self.better],
            "worse": [link.to_json() for link in self.worse],
            "levels": {"before": self.before.to_json(), "after": self.after.to_json()},
        }


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """A site or host before and after a change."""

    place: str
    asked_length: int  # So many ms were asked for on each side. Its figures may have fewer.
    sides: list[ComparedSide]
    replaced_hosts: dict[str, str]  # This gives the host that took each one's place.

    @property
    def period_before(self) -> Period:
        """The days before the change on which the compared links were tested."""
        return _days_of([side.before for side in self.sides])

    @property
    def period_after(self) -> Period:
        return _days_of([side.after for side in self.sides])


def _days_of(figures: Sequence[Figure]) -> Period:
    return min(figure.start for figure in figures), max(figure.end for figure in figures)


class Around(NamedTuple):
    """The periods on the two sides of a change."""

    before: Period
    after: Period


def days_around(change: Period, length: int) -> Around:
    """Return the whole days of `length` before a change, and after it. A day that it reaches into is in neither."""
    if not DAY <= length <= _LONGEST:
        raise InputError("a comparison needs from 1d to 366d on each side")
    require_sane_times(*change)
    change_start, change_end = change
    whole_days = length // DAY * DAY
    end_of_before = midnight(change_start)
    start_of_after = next_midnight(change_end)
    return Around((end_of_before - whole_days, end_of_before), (start_of_after, start_of_after + whole_days))


def compare(
    stored: StoredLevels, links: Sequence[Link], place: str, periods: Around, settings: Settings, until: int
) -> Comparison:
    """Compare each metric and side of a site or host. Nothing that was measured from `until` on counts."""
    links = _links_of_its_site(links, place)
    before = _read(stored, periods.before, until)
    after = _read(stored, periods.after, until)
    longest_overlap = settings.verdict.new_normal // DAY

    sides = []
    replaced_hosts: dict[str, str] = {}
    for metric in reversed(METRICS):
        days_before = _Days.read(before, links, metric)
        days_after = _Days.read(after, links, metric)
        successors = successors_of(links, np.vstack([days_before.tests, days_after.tests]), longest_overlap)
        for side in SIDES:
            lines = [line for line in _lines_of(links, successors) if _is_on_side(line, links, place, side)]
            pairing = _Pairing(links, lines, days_before.joined(lines), days_after.joined(lines))
            if compared := pairing.compared(metric, side, settings):
                sides.append(compared)
                replaced_hosts |= successors
    if not sides:
        own_links = [link for link in links if link.touches(place)]
        raise InputError(f"{place} has {_what_is_lacking(own_links, before, after, periods)}{stored.extent()}")
    start, end = periods.before
    return Comparison(place=place, asked_length=end - start, sides=sides, replaced_hosts=replaced_hosts)


def _read(stored: StoredLevels, period: Period, until: int) -> PeriodLevels:
    start, end = period
    return PeriodLevels.read(stored, start, min(end, until))


def _links_of_its_site(links: Sequence[Link], place: str) -> list[Link]:
    """Return the links of a site, or those of a host and of the other hosts at its site."""
    sites = {place}
    for link in links:
        for host, site in zip((link.src, link.dest), link.ends, strict=True):
            if host == place:
                sites.add(site)
    return [link for link in links if not sites.isdisjoint(link.ends)]


# Following a link across a change of host

_Line = list[int]  # These are the positions of the links that are one link under several names, the latest first.


def _lines_of(links: Sequence[Link], successors: Mapping[str, str]) -> Iterator[_Line]:
    """Group the links that differ only in hosts that took each other's places."""

    def later_hosts(host: str) -> list[str]:
        """Return the host, and then each that followed it."""
        return [host, *later_hosts(successors[host])] if host in successors else [host]

    ranked_by_key: dict[LinkKey, list[tuple[int, int]]] = defaultdict(list)
    for position, link in enumerate(links):
        sources = later_hosts(link.src)
        destinations = later_hosts(link.dest)
        age = len(sources) + len(destinations)
        ranked_by_key[link._replace(src=sources[-1], dest=destinations[-1]).key].append((age, position))
    for ranked in ranked_by_key.values():
        yield [position for _, position in sorted(ranked)]


def _is_on_side(line: _Line, links: Sequence[Link], place: str, side: Side) -> bool:
    """Say whether the link leads from, or to, the host or site of this name, under any of its names."""
    if side == Side.FROM:
        return any(links[position].is_from(place) for position in line)
    return any(links[position].is_to(place) for position in line)


@dataclass(frozen=True)
class _Days:
    """One metric's daily levels and numbers of tests in one period, each as days x links."""

    of_period: PeriodLevels
    levels: Array
    tests: Array

    @classmethod
    def read(cls, of_period: PeriodLevels, links: Sequence[Link], metric: Metric) -> "_Days":
        return cls(of_period, *of_period.daily(links, metric))

    def joined(self, lines: Sequence[_Line]) -> "_Days":
        """Return a column for each line. On each day it has the latest of its links that was tested."""
        levels = np.full((len(self.levels), len(lines)), np.nan)
        tests = np.zeros_like(levels)
        for column, line in enumerate(lines):
            for position in reversed(line):
                is_tested = self.tests[:, position] > 0
                levels[is_tested, column] = self.levels[is_tested, position]
                tests[is_tested, column] = self.tests[is_tested, position]
        return _Days(self.of_period, levels, tests)


@dataclass(frozen=True)
class _Pairing:
    """The lines of one side, with their days before and after."""

    links: Sequence[Link]
    lines: Sequence[_Line]
    before: _Days
    after: _Days

    def compared(self, metric: Metric, side: Side, settings: Settings) -> ComparedSide | None:
        """Compare the lines that were tested in both periods, if there are any."""
        columns = np.flatnonzero(self.before.tests.any(axis=0) & self.after.tests.any(axis=0)).tolist()
        if not columns:
            return None
        levels_before = level_over_days(self.before.levels[:, columns], metric)
        levels_after = level_over_days(self.after.levels[:, columns], metric)
        figure_before = self.before.of_period.figure(metric, levels_before, self.before.tests[:, columns])
        figure_after = self.after.of_period.figure(metric, levels_after, self.after.tests[:, columns])
        assert figure_before and figure_after

        moved = [
            self._moved(self.lines[column], before, after)
            for column, before, after in zip(columns, levels_before.tolist(), levels_after.tolist(), strict=True)
        ]
        # A link has gained by as much as it was worse before than after.
        gains = [how_much_worse(link.before, link.after, metric, settings) for link in moved]
        setbacks = [how_much_worse(link.after, link.before, metric, settings) for link in moved]
        return ComparedSide(
            metric=metric,
            side=side,
            before=figure_before,
            after=figure_after,
            link_count=len(moved),
            better=_largest_moves(moved, gains),
            worse=_largest_moves(moved, setbacks),
        )

    def _moved(self, line: _Line, before: float, after: float) -> MovedLink:
        earlier_link = self.links[line[-1]] if len(line) > 1 else None
        return MovedLink(link=self.links[line[0]], earlier_link=earlier_link, before=before, after=after)


def _largest_moves(links: Sequence[MovedLink], sizes: Sequence[float]) -> list[MovedLink]:
    """Return the links whose move is large enough to matter, the largest first."""
    positions = [position for position, size in enumerate(sizes) if size >= _SMALLEST_MOVE]
    positions.sort(key=lambda position: -sizes[position])
    return [links[position] for position in positions]


def _what_is_lacking(links: Sequence[Link], before: PeriodLevels, after: PeriodLevels, periods: Around) -> str:
    """Say why these links cannot be compared, in words that follow "has"."""
    empty_periods = []
    for levels, (start, end) in zip((before, after), periods, strict=True):
        if not any(levels.has_tests(links, metric) for metric in METRICS):
            empty_periods.append(f"from {as_datetime(start).date()} to {as_datetime(end).date()}")
    if empty_periods:
        return f"no measurements {' or '.join(empty_periods)}"
    return "no link that was tested both before and after"
