"""Looks again at the listed patterns that the search has not found this time.

A pattern near the bar would come and go from day to day. So a listed one stays while its own links are still worse
with its own circumstance, at a lower bar. It needs no allowance for luck, since it is no longer one among thousands.
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ...models.compiled import Array
from ..records.problems import Problem, ProblemKind, ProblemPlace
from ..shares import is_half_or_more
from .badness import Badness
from .circumstances import Busy, Circumstance, Crossing, Presence, SiteSide
from .clock import Clock
from .comparison import compare
from .findings import Finding
from .hops import Hops
from .routes import Routes
from .search import Pattern
from .tuning import LEAST_EFFECT, LEAST_SHOWN_EFFECT, STAYING


def findings_that_stay(
    listed: Iterable[Problem], found: Sequence[Finding], badness: Badness, clock: Clock, hops: Hops, routes: Routes
) -> Iterator[Finding]:
    """Yield a finding for each listed problem of this metric that still holds.

    The effects of those that were `found` must have been taken out of the badness, so that none is counted twice.
    """
    row_by_key = {link.key: row for row, link in enumerate(badness.links)}
    for problem in listed:
        if problem.metric != badness.metric:
            continue
        rows = np.array([row_by_key[key] for key in problem.link_keys if key in row_by_key], int)
        if not len(rows) or _is_found_again(problem, rows, found):
            continue
        patterns = []
        for circumstance in _circumstances_of(problem, rows, routes):
            presence = clock.presence(circumstance) if isinstance(circumstance, Busy) else hops.presence(circumstance)
            patterns.append(_pattern_on(rows, circumstance, presence, badness))
        patterns = [pattern for pattern in patterns if len(pattern.presence.rows)]
        if not patterns:
            continue
        hop_numbers = [routes.hop_numbers[hop] for hop in problem.suspect_hops if hop in routes.hop_numbers]
        finding = Finding(badness, patterns, hop_numbers)
        if _still_holds(finding):
            yield finding


def _still_holds(finding: Finding) -> bool:
    if not finding.comparison.holds_week_after_week:
        return False
    return finding.comparison.effect >= STAYING * LEAST_EFFECT and finding.shown_effect >= STAYING * LEAST_SHOWN_EFFECT


def _is_found_again(problem: Problem, rows: Array, found: Sequence[Finding]) -> bool:
    """Say whether one finding of the problem's kind has half of its links, whatever its hours or hops are."""
    is_busy = problem.kind == ProblemKind.BUSY_HOURS
    of_its_kind = [finding for finding in found if bool(finding.busy) == is_busy]
    shared_counts = [int(np.isin(rows, finding.presence.rows).sum()) for finding in of_its_kind]
    return any(is_half_or_more(count, of=len(rows)) for count in shared_counts)


def _circumstances_of(problem: Problem, rows: Array, routes: Routes) -> list[Circumstance]:
    """Return the circumstances that a record names, as far as the hours still have them."""
    if problem.hours and problem.place == ProblemPlace.PAIR:
        return [Busy(problem.hours, row=int(rows[0]))]
    if problem.hours and problem.suspects:
        return [Busy(problem.hours, SiteSide(problem.suspects[0], problem.side))]
    if problem.hours:
        return [Busy(problem.hours)]
    hop = routes.hop_numbers.get(problem.suspect_hops[0])
    if hop is None:
        return []
    by_witnesses = [routes.crossing_by(hop, witnesses) for witnesses in problem.witnesses]
    return [Crossing(hop), *(crossing for crossing in by_witnesses if crossing)]


def _pattern_on(rows: Array, circumstance: Circumstance, presence: Presence, badness: Badness) -> Pattern:
    """Return the circumstance as a pattern of those of the rows that can still be compared."""
    comparison = compare(badness, presence)
    can_tell = comparison.weight_by_row > 0
    keep = can_tell & np.isin(presence.rows, rows)
    return Pattern(circumstance, presence.of(keep), comparison.of(keep), compared_links=int(can_tell.sum()))
