"""Faults that no one site, host or hop explains.

A segment is a path that one group of sites uses to reach another, such as a cable that no traceroute shows. Scattered
links have nothing in common but the moment at which they changed.
"""

import math
from collections.abc import Iterator, Sequence
from statistics import median
from typing import NamedTuple

import numpy as np

from ...models.changes.runs import LOOKBACK
from ...models.compiled import Array
from ..evidence.conditions import Condition
from ..shares import is_half_or_more
from ..tuning import ALIKE, BUSY, SEGMENT_PLACES, WHOLLY
from .greedy import SCORE_DIGITS
from .scanning import Explanation, Scanner, agreeing
from .topology import DESTINATION, SHARED, SOURCE


class _Segment(NamedTuple):
    explanation: Explanation
    price_of_names: float  # Its score has paid this for listing the two groups of sites.


def _log_ways(among: int, chosen: int) -> float:
    """Return the log of the number of ways to choose so many."""
    return math.lgamma(among + 1) - math.lgamma(chosen + 1) - math.lgamma(among - chosen + 1)


def _price_of_vagueness(changed: int, share: float) -> float:
    """Return what a score pays for not knowing which of a place's links are hit, when that share of them is."""
    if not 0 < share < 1:
        return 0.0
    return -changed * (math.log(share) + (1 - share) / share * math.log(1 - share))


def _conditions_in(explanations: Sequence[Explanation]) -> set[Condition]:
    return set().union(*(explanation.conditions for explanation in explanations))


def core_of(links: Array, sites: Array) -> Array:
    """Drop links until the source and the destination of each one both have a second partner among those left.

    `sites` has a row for each link of the mesh, with a number for the site at each end.
    """
    while len(links):
        distinct_pairs = {(source, destination) for source, destination in sites[links].tolist()}
        pairs = np.array(list(distinct_pairs))
        partners_of_source = np.bincount(pairs[:, SOURCE])[sites[links, SOURCE]]
        partners_of_destination = np.bincount(pairs[:, DESTINATION])[sites[links, DESTINATION]]
        is_kept = (partners_of_source > 1) & (partners_of_destination > 1)
        if is_kept.all():
            break
        links = links[is_kept]
    return links


def _segment_of(scanner: Scanner, changed: Array) -> _Segment | None:
    """Explain links that changed together as a segment between the sites of their core, if that is worth its price."""
    sites = scanner.places.topology.sites
    core = core_of(changed, sites)
    if not len(core):
        return None
    fit = scanner.fit_of_group(scanner.places.between(core), core, busy=1.0, min_share=scanner.demands.min_share)
    is_measured = scanner.readings["samples"] > 0
    price_of_names = 0.0
    for end in (SOURCE, DESTINATION):
        price_of_names += _log_ways(len(np.unique(sites[is_measured, end])), len(np.unique(sites[core, end])))
    score = float(fit["score"]) - price_of_names
    if score <= scanner.price:
        return None
    shares_an_end_with_core = np.isin(sites[changed], sites[core]).any(axis=1)
    return _Segment(scanner.explanation([SHARED], changed[shares_an_end_with_core], fit, score), price_of_names)


def _segments(scanner: Scanner) -> Iterator[_Segment]:
    """Look for a segment at each onset that stands out at any place, among the links that changed by a like size."""
    table = scanner.table.copy()
    every_link = np.arange(len(table))
    lenient = scanner.demands._replace(min_share=0.0, contrast=0.0)
    fits = scanner.fits(table, np.arange(len(scanner.places.all)), lenient)
    best_first = np.argsort(-fits["score"].round(SCORE_DIGITS), kind="stable")
    for number in best_first[: np.count_nonzero(fits["score"])].tolist():
        at_the_place = scanner.changed_links(table, number, fits[number])
        if len(at_the_place) < scanner.demands.min_links:
            continue
        typical_size = median([scanner.condition_of[link].size for link in at_the_place.tolist()])
        anywhere = agreeing(table, every_link, fits[number])
        sizes = np.array([scanner.condition_of[link].size for link in anywhere.tolist()])
        alike = anywhere[(sizes <= ALIKE * typical_size) & (typical_size <= ALIKE * sizes)]
        table["start"][alike] = 0
        if segment := _segment_of(scanner, alike):
            yield segment


def _spare_each_other(scanner: Scanner, parts: Sequence[Explanation]) -> bool:
    """Say whether the links between the wholly unwell sites are well.

    Faults of the sites themselves would hit those links too. So a segment then wins, whatever its score.
    """
    topology = scanner.places.topology
    wholly_unwell = [part.place for part in parts if part.share >= WHOLLY]
    sites = {topology.owner(place) for place in wholly_unwell if place.is_end}
    links: set[int] = set()
    for part in parts:
        links.update(scanner.places.links_of(part.place).tolist())
    between = scanner.table[[link for link in links if len(sites.intersection(topology.links[link].ends)) == 2]]
    if len(between) < 2 or between["start"].any():
        return False
    return bool(between["well_at"].min() >= parts[0].onset)


def _score_in_place_of(segment: _Segment, parts: Sequence[Explanation], share_free: float) -> float:
    """Return the segment's score if it replaces these places.

    That is the larger of two. One is its own score, for the share of its links that no other place explains. The other
    is the scores of the parts. It is refunded what they paid for their vagueness, and pays for its own vagueness and
    for its names.
    """
    explanation = segment.explanation
    evidence = sum(part.score + _price_of_vagueness(len(part.conditions), part.share) for part in parts)
    changed = sum(len(part.conditions) for part in parts)
    inherited = evidence - _price_of_vagueness(changed, explanation.share) - segment.price_of_names
    return max(explanation.score * share_free, inherited)


def _with_segment(scanner: Scanner, explanations: list[Explanation], segment: _Segment) -> list[Explanation]:
    """Put the segment in the place of the explanations that lie mostly inside it, if it is the better account."""
    candidate = segment.explanation
    inside = set(candidate.conditions)
    parts = []
    others = []
    for explanation in explanations:
        if is_half_or_more(len(inside.intersection(explanation.conditions)), of=len(explanation.conditions)):
            parts.append(explanation)
        else:
            others.append(explanation)
    explained_elsewhere = _conditions_in(others)
    candidate.score = _score_in_place_of(segment, parts, share_free=len(inside - explained_elsewhere) / len(inside))

    price_of_naming_nobody = (SEGMENT_PLACES - 1) * scanner.price if parts else 0.0
    is_better = scanner.worth([candidate]) - price_of_naming_nobody > scanner.worth(parts)
    if not (is_better or _spare_each_other(scanner, parts)):
        return explanations
    conditions = (inside | _conditions_in(parts)) - explained_elsewhere
    candidate.conditions = sorted(conditions, key=lambda condition: condition.link)
    return [*others, candidate]


def with_segments(scanner: Scanner, explanations: list[Explanation]) -> list[Explanation]:
    """Return the explanations, with a segment in place of those that it explains better."""
    for segment in _segments(scanner):
        explanations = _with_segment(scanner, explanations, segment)
    return explanations


def scattered(scanner: Scanner, explanations: Sequence[Explanation]) -> Explanation | None:
    """Explain the links that are left as one event, if each is proved and too many changed at once for chance."""
    explained = _conditions_in(explanations)
    history = scanner.readings["last_seen"] - scanner.readings["first_seen"]
    candidates = []
    for link, condition in scanner.condition_of.items():
        if condition in explained or condition.is_sparse:
            continue
        if condition.is_proved and history[link] >= LOOKBACK:  # With less history, chance cannot be judged yet.
            candidates.append(link)
    if len(candidates) < scanner.demands.min_links:
        return None
    changed = np.array(candidates, int)
    fit = scanner.fit_of_group(np.arange(len(scanner.table)), changed, busy=BUSY, min_share=0.0)
    if not fit["score"]:
        return None
    return scanner.explanation([SHARED], agreeing(scanner.table, np.sort(changed), fit), fit, float(fit["score"]))
