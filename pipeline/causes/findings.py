"""Joins the patterns that one repair would end, and measures how bad their links are."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...models.compiled import Array
from .badness import HOURS_IN_WEEK, Badness, badness_of, by_week
from .circumstances import Busy, Crossing, Presence
from .comparison import Comparison
from .hops import Hops
from .hours import levels_over
from .routes import UNTRACED, Routes
from .search import Pattern
from .tuning import LEAST_SHOWN_EFFECT, TWIN_OVERLAP


class ShownLevels(NamedTuple):
    """The two levels that a record gives: the middle link's with a circumstance, and without it."""

    measured: float
    expected: float


@dataclass
class Finding:
    """What becomes one record: a pattern of busy hours, or all the patterns of the same hops."""

    badness: Badness
    patterns: list[Pattern]
    hops: list[int] = field(default_factory=list)  # The one that fits best is first.

    @property
    def busy(self) -> Busy | None:
        circumstance = self.patterns[0].circumstance
        return circumstance if isinstance(circumstance, Busy) else None

    @cached_property
    def _is_first_of_its_row(self) -> Array:
        """A link may be in several of its patterns. Among all their rows in turn, this marks each link's first."""
        rows = np.concatenate([pattern.presence.rows for pattern in self.patterns])
        is_first = np.zeros(len(rows), bool)
        is_first[np.unique(rows, return_index=True)[1]] = True
        return is_first

    @cached_property
    def presence(self) -> Presence:
        tables = zip(*(pattern.presence for pattern in self.patterns), strict=True)
        return Presence(*map(np.concatenate, tables)).of(self._is_first_of_its_row)

    @cached_property
    def comparison(self) -> Comparison:
        gains = np.concatenate([pattern.comparison.gains for pattern in self.patterns])
        weights = np.concatenate([pattern.comparison.weights for pattern in self.patterns])
        return Comparison(gains, weights).of(self._is_first_of_its_row)

    def tracers_or_witnesses(self, routes: Routes) -> Array:
        """Return for each of its links the one whose traceroutes it goes by. Only busy hours leave any UNTRACED."""
        by_pattern = [_tracers_or_witnesses(pattern, self.badness, routes) for pattern in self.patterns]
        return np.asarray(np.concatenate(by_pattern)[self._is_first_of_its_row])

    def inferred_crossings(self, routes: Routes) -> list[Crossing]:
        """Return those of its circumstances by which the route of untraced links is inferred."""
        crossings = []
        for pattern in self.patterns:
            has_untraced = (routes.tracers[self.badness.numbers[pattern.presence.rows]] == UNTRACED).any()
            if has_untraced and isinstance(pattern.circumstance, Crossing):
                crossings.append(pattern.circumstance)
        return crossings

    @cached_property
    def _is_counted(self) -> Array:
        """This marks the hours of its rows that had a test, and in which the circumstance is known."""
        return np.asarray(self.badness.is_tested[self.presence.rows] & self.presence.is_known)

    @property
    def share(self) -> float:
        """The share of its links' tested hours in which the circumstance held."""
        return float(self.presence.holds[self._is_counted].mean())

    @property
    def link_hours(self) -> float:
        """The hours of a week in which the circumstance holds, added up over its links."""
        known_hours = np.maximum(self.presence.is_known.sum(axis=1), 1)
        return float(HOURS_IN_WEEK * (self.presence.holds.sum(axis=1) / known_hours).sum())

    @cached_property
    def levels(self) -> ShownLevels:
        """Only those weeks of a link count that had tests both with the circumstance and without it."""
        is_with = by_week(self._is_counted & self.presence.holds)
        is_without = by_week(self._is_counted & ~self.presence.holds)
        has_both = is_with.any(axis=2, keepdims=True) & is_without.any(axis=2, keepdims=True)
        return ShownLevels(
            self._middle_links_level(is_with & has_both), self._middle_links_level(is_without & has_both)
        )

    @property
    def shown_effect(self) -> float:
        """How much more badness its level with the circumstance has than its level without."""
        return float(badness_of(np.array(self.levels.measured), np.array(self.levels.expected), self.badness.metric))

    def _middle_links_level(self, is_chosen: Array) -> float:
        """Return the median over the links of each one's median in the chosen hours, or for loss of its mean."""
        levels = self.badness.levels[self.presence.rows].astype(float)
        chosen = np.where(is_chosen.reshape(levels.shape), levels, np.nan)
        return float(np.median(levels_over(chosen.T, self.badness.metric)))


def findings_of(patterns: Sequence[Pattern], badness: Badness, hops: Hops, routes: Routes) -> list[Finding]:
    """Return the findings that matter, in the order of their strongest patterns."""
    findings: list[Finding] = []
    for pattern in patterns:
        crossing = pattern.circumstance
        if not isinstance(crossing, Crossing):
            findings.append(Finding(badness, [pattern]))
            continue
        traced = np.unique(_tracers_or_witnesses(pattern, badness, routes))
        twins = _with_twins(crossing.hop, traced, routes)
        earlier = next((finding for finding in findings if finding.hops and finding.hops[0] in twins), None)
        if earlier:
            twin = _crossing_like(crossing, earlier.hops[0], routes)
            earlier.patterns.append(_restated(pattern, twin, hops) if twin else pattern)
            earlier.hops = [hop for hop in earlier.hops if hop in twins]
        else:
            findings.append(Finding(badness, [pattern], twins))
    return [finding for finding in findings if finding.shown_effect >= LEAST_SHOWN_EFFECT]


def _crossing_like(crossing: Crossing, hop: int, routes: Routes) -> Crossing | None:
    """Return the crossing of another hop by the same witnesses, or None if it does not come and go by them."""
    if not crossing.place:
        return Crossing(hop)
    return routes.crossing_by(hop, routes.witnesses_of(crossing))


def _restated(pattern: Pattern, twin: Crossing, hops: Hops) -> Pattern:
    """Return a pattern by the hours of a twin of its hop, so that a record's figures are of the hop that it names.

    It stays as it is if some of its links never cross that twin.
    """
    presence = hops.presence(twin)
    presence = presence.of(np.isin(presence.rows, pattern.presence.rows))
    if not np.array_equal(presence.rows, pattern.presence.rows):
        return pattern
    return replace(pattern, circumstance=twin, presence=presence)


def _tracers_or_witnesses(pattern: Pattern, badness: Badness, routes: Routes) -> Array:
    """Return for each of a pattern's links the one whose traceroutes it goes by. An untraced one takes a witness.

    Of several witnesses, that is the one that crosses the hop most often.
    """
    tracers = routes.tracers[badness.numbers[pattern.presence.rows]]
    crossing = pattern.circumstance
    if not isinstance(crossing, Crossing) or not crossing.place:
        return np.asarray(tracers)
    witnesses = np.array(routes.witness_numbers(crossing))
    crossings = routes.crosses(routes.of_links(witnesses), crossing.hop).sum(axis=1)
    return np.where(tracers == UNTRACED, witnesses[crossings.argmax()], tracers)


def _with_twins(hop: int, traced: Array, routes: Routes) -> list[int]:
    """Return the hop and those that come and go with it on these traced links, the most alike first."""
    link_routes = routes.of_links(traced)
    crosses = routes.crosses(link_routes, hop)
    # These count the hours of every hop: those without the given one, and those with it.
    without_it, with_it = routes.hours_on_hops(link_routes, crosses.astype(int), 2).toarray()
    hours_with_either = np.count_nonzero(crosses) + without_it
    overlaps = with_it / np.maximum(hours_with_either, 1)  # A hop may be on no hour's usual route.
    most_alike_first = np.argsort(-overlaps, kind="stable").tolist()
    return [twin for twin in most_alike_first if overlaps[twin] >= TWIN_OVERLAP] or [hop]
