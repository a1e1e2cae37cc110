"""Finds one metric's patterns. The best is taken first and its effect removed, so no trouble is explained twice."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...models.compiled import Array
from .badness import Badness
from .circumstances import Busy, Circumstance, Crossing, Presence, Proposal
from .clock import Clock
from .comparison import Comparison, compare, fits_best_where_it_is
from .hops import Hops
from .tuning import AFFECTED_SHARE, LEAST_EFFECT, LEAST_EFFECT_ON_ONE_LINK, LUCK

_MOST_ROUNDS = 4
_FAVOUR = 1.25  # Another circumstance must explain this many times as much to go before a hop that has a pattern.
_LEAST_WEIGHT_OF_LINK = 2  # A link can tell from about three tests on each side of the comparison.


@dataclass(frozen=True, eq=False)
class Pattern:
    """A circumstance with the links that follow it."""

    circumstance: Circumstance
    presence: Presence
    comparison: Comparison
    compared_links: int  # So many links could be compared, with those that do not follow it.


def find_patterns(badness: Badness, clock: Clock, hops: Hops) -> list[Pattern]:
    """Return the patterns, the strongest first. Taking one out can uncover another, so there are several rounds."""
    search = _Search(badness, clock, hops)
    patterns: list[Pattern] = []
    for _ in range(_MOST_ROUNDS):
        found = list(search.one_round())
        if not found:
            break
        patterns += found
    return patterns


class _Search:
    def __init__(self, badness: Badness, clock: Clock, hops: Hops) -> None:
        self._badness = badness
        self._clock = clock
        self._hops = hops
        self._taken: set[Circumstance] = set()
        self._taken_hops: set[int] = set()
        # These are the rows whose badness has changed since the last round began. At first all are new.
        self._is_changed = np.ones(len(badness.links), bool)

    def one_round(self) -> Iterator[Pattern]:
        """Take the proposals in the order of how much they explain.

        Taking one can only lessen what those on the same links explain. So the next is compared again in its turn,
        and goes back into the queue if it has fallen behind.
        """
        proposals = [*self._clock.proposals(self._is_changed), *self._hops.proposals()]
        # The strengths are negated, so that the strongest is first. None is marked down before its first turn.
        strengths = [self._strength(proposal) for proposal in proposals]
        queue = sorted((-strength, number) for number, strength in enumerate(strengths) if strength)
        self._is_changed[:] = False
        while queue:
            _, number = heapq.heappop(queue)
            circumstance = proposals[number].circumstance
            presence = self._presence(circumstance)
            comparison = compare(self._badness, presence)
            if not _is_convincing(comparison, proposals[number]):
                continue
            strength = self._favoured(comparison.explained, circumstance)
            next_strength = -queue[0][0] if queue else 0
            if strength < next_strength:
                heapq.heappush(queue, (-strength, number))
            elif pattern := self._pattern_of(circumstance, presence, comparison):
                self._take(pattern)
                yield pattern

    def _presence(self, circumstance: Circumstance) -> Presence:
        if isinstance(circumstance, Busy):
            return self._clock.presence(circumstance)
        return self._hops.presence(circumstance)

    def _strength(self, proposal: Proposal) -> float:
        """Return how much the proposal explains, or 0 if it does not convince or has already had its turn."""
        presence = self._presence(proposal.circumstance)
        if proposal.circumstance in self._taken or not self._is_changed[presence.rows].any():
            return 0
        comparison = compare(self._badness, presence)
        return comparison.explained if _is_convincing(comparison, proposal) else 0

    def _favoured(self, explained: float, circumstance: Circumstance) -> float:
        """Mark down all but the hops that already have a pattern. One fault is a likelier story than two."""
        is_known_hop = isinstance(circumstance, Crossing) and circumstance.hop in self._taken_hops
        return explained if is_known_hop else explained / _FAVOUR

    def _pattern_of(self, circumstance: Circumstance, presence: Presence, comparison: Comparison) -> Pattern | None:
        """Pick the links that follow the circumstance, and return them as a pattern if that matters."""
        can_tell = comparison.weight_by_row >= _LEAST_WEIGHT_OF_LINK
        follows = can_tell & _follow(comparison.effect_by_row, can_tell)
        pattern = Pattern(circumstance, presence.of(follows), comparison.of(follows), int(can_tell.sum()))
        is_busy_link = isinstance(circumstance, Busy) and follows.sum() == 1
        least_effect = LEAST_EFFECT_ON_ONE_LINK if is_busy_link else LEAST_EFFECT
        if pattern.comparison.effect < least_effect:
            return None
        if follows.sum() < _needed_share(circumstance) * can_tell.sum():
            return None
        if isinstance(circumstance, Crossing) and not fits_best_where_it_is(self._badness, pattern.presence):
            return None
        return pattern

    def _take(self, pattern: Pattern) -> None:
        self._taken.add(pattern.circumstance)
        if isinstance(pattern.circumstance, Crossing):
            self._taken_hops.add(pattern.circumstance.hop)
        self._is_changed[pattern.presence.rows] = True
        self._badness.take_out(pattern.presence.rows, pattern.presence.holds, pattern.comparison.effect_by_row)


def _is_convincing(comparison: Comparison, proposal: Proposal) -> bool:
    """Say whether the effect is there week after week, and beyond luck.

    This is asked of all links that can be compared. To choose the worst of them first would find a pattern in noise.
    """
    return comparison.chance * proposal.rivals <= LUCK and comparison.holds_week_after_week


def _follow(effects: Array, can_tell: Array) -> Array:
    """Mark the links whose own effect is a good part of the effect on the worse links."""
    if not can_tell.any():
        return can_tell
    on_worse_links = np.quantile(effects[can_tell], 0.75)
    return np.asarray(effects >= max(on_worse_links / 4, LEAST_EFFECT / 2))


def _needed_share(circumstance: Circumstance) -> float:
    """Return the share of its links that must follow. A hop's own users may be few, and the whole mesh needs most."""
    if circumstance.place:
        return AFFECTED_SHARE
    return 2 * AFFECTED_SHARE if isinstance(circumstance, Busy) else 0
