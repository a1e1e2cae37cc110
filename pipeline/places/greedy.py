"""Picking places one at a time: the best one takes its links, and the others are scored on what is left."""

from collections.abc import Iterator
from heapq import heapify, heappop, heappush
from typing import NamedTuple

import numpy as np

from ...models.compiled import Array
from ...models.places import scan
from ..tuning import AS_LIKELY
from .scanning import Explanation, Scanner
from .topology import is_among

SCORE_DIGITS = 6  # Scores are compared at so many decimals, so that rounding errors cannot break a tie.


class Round(NamedTuple):
    """Some places to pick from."""

    numbers: Array
    min_share: float  # This share of a place's links must have changed.


class _Queued(NamedTuple):
    """A place in a heap. The best score comes first, and of equal scores the lowest number."""

    minus_score: float
    number: int

    @property
    def score(self) -> float:
        return -self.minus_score


def _pop_leaders(queue: list[_Queued]) -> list[int]:
    """Take the best place from the heap, and all that are about as likely. Returns their numbers."""
    least = queue[0].score - AS_LIKELY
    leaders = []
    while queue and queue[0].score >= least:
        leaders.append(heappop(queue).number)
    return leaders


def _explain(scanner: Scanner, table: Array, fits: Array, ranked: list[_Queued]) -> Explanation:
    """Blame the first of the ranked places. Another is a suspect too if it is about as likely, on the same links."""
    best = ranked[0]
    links = scanner.changed_links(table, best.number, fits[best.number])
    suspects = [scanner.places.all[best.number]]
    for rival in ranked[1:]:
        if rival.score < best.score - AS_LIKELY:
            break
        share_in_common = is_among(scanner.changed_links(table, rival.number, fits[rival.number]), links).mean()
        if share_in_common > 0.5:
            suspects.append(scanner.places.all[rival.number])
    return scanner.explanation(suspects, links, fits[best.number], best.score)


def _remove_links(scanner: Scanner, table: Array, number: int, fit: np.void, demands: scan.Demands) -> None:
    """Remove from the table the place's links that changed at about its onset, so that they count for no other."""
    widened = fit.copy()
    widened["slack"] = demands.slacks.max()
    links = scanner.changed_links(table, number, widened)
    table["start"][links] = 0
    table["well_at"][links] = 0


def _pick_best(scanner: Scanner, table: Array, numbers: Array, demands: scan.Demands) -> Iterator[Explanation]:
    """Yield the best of these places in turn, each after removing the links of the one before from `table`.

    Removing links mostly lowers the other scores. So only the leaders are scored anew, and the best is picked once its
    new score is as high as the top of the heap was.
    """
    fits = scanner.fits(table, numbers, demands)
    has_removed_links = False
    scores = fits["score"].round(SCORE_DIGITS)
    queue = [_Queued(-float(scores[number]), number) for number in np.flatnonzero(scores).tolist()]
    heapify(queue)
    while queue:
        top_score = queue[0].score
        leaders = _pop_leaders(queue)
        if has_removed_links:  # Until then, the first fits still hold.
            fits = scanner.fits(table, np.array(leaders), demands)
        still_scoring = [number for number in leaders if fits["score"][number]]
        ranked = sorted(_Queued(-round(float(fits["score"][number]), SCORE_DIGITS), number) for number in still_scoring)
        if ranked and ranked[0].score >= top_score:
            yield _explain(scanner, table, fits, ranked)
            best = ranked.pop(0)
            _remove_links(scanner, table, best.number, fits[best.number], demands)
            has_removed_links = True
        for candidate in ranked:
            heappush(queue, candidate)


def _score_alone(scanner: Scanner, explanation: Explanation, unexplained: Array) -> float:
    """Score a place with the links of all other picked places removed. `unexplained` is the table without any."""
    links = [condition.link for condition in explanation.conditions]
    table = unexplained.copy()
    table[links] = scanner.table[links]
    number = scanner.places.number_of[explanation.place]
    fits = scanner.fits(table, np.array([number]), scanner.demands._replace(contrast=0.0))
    return float(fits["score"][number])


def every_place(scanner: Scanner) -> Array:
    """Return the numbers of all places but the whole mesh, which is the last."""
    return np.arange(len(scanner.places.all) - 1)


def pick_greedily(scanner: Scanner, first: Round | None = None) -> list[Explanation]:
    """Pick places until none is worth its price. The places of the `first` round are tried before all others."""
    rounds = [Round(every_place(scanner), scanner.demands.min_share)]
    if first:
        rounds.insert(0, first)
    table = scanner.table.copy()
    picked: list[Explanation] = []
    for numbers, min_share in rounds:
        demands = scanner.demands._replace(min_share=min_share)
        while np.count_nonzero(table["start"]) >= demands.min_links:
            more = list(_pick_best(scanner, table, numbers, demands))
            if not more:
                break
            picked += more
    # Each place but the last was scored while the links of later ones still passed for chance.
    for explanation in picked[:-1]:
        explanation.score = max(explanation.score, _score_alone(scanner, explanation, table))
    return picked
