"""The fewest places that explain the unwell links, beyond what chance gives in a mesh of this size.

Naming a place has a price. A set of places is worth its scores less its prices, and the set that is worth most wins.
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ...conf import Settings
from ..evidence.conditions import Condition
from ..measurements.mesh import METRICS
from ..records.vocabulary import IncidentKind, Sign
from ..tuning import TELLS, WHOLLY
from .acceptance import goes_on
from .claim import Claim
from .concerns import concern_of
from .greedy import Round, every_place, pick_greedily
from .listing import Places
from .scanning import Explanation, Scanner
from .segments import scattered, with_segments
from .topology import Topology


def _best_places(scanner: Scanner) -> list[Explanation]:
    """Pick places greedily in up to three orders, and keep the set that is worth most.

    Greed can take one large place, such as a router, for two small ones. So places that are wholly unwell are tried
    first too, and then whole sites and hosts.
    """
    best = pick_greedily(scanner)
    if any(explanation.share < WHOLLY for explanation in best):
        whole_places_first = pick_greedily(scanner, first=Round(every_place(scanner), WHOLLY))
        best = max(best, whole_places_first, key=scanner.worth)
    if not all(explanation.place.is_end for explanation in best):
        ends = np.arange(len(scanner.places.topology.links_at_ends))
        whole_ends_first = pick_greedily(scanner, first=Round(ends, WHOLLY))
        best = max(best, whole_ends_first, key=scanner.worth)
    return best


def _explanations(scanner: Scanner) -> list[Explanation]:
    """Explain one metric's conditions. Only a common onset can show a segment, or scattered links."""
    explanations = _best_places(scanner)
    if not scanner.by_onset:
        return explanations
    explanations = with_segments(scanner, explanations)
    if event := scattered(scanner, explanations):
        explanations.append(event)
    return explanations


def kind_of(conditions: Sequence[Condition]) -> IncidentKind:
    """Say whether these links show a wrong clock, by how many of them fell on the way back."""
    mirrored = sum(Sign.REVERSE_DELAY_FELL in condition.evidence for condition in conditions)
    return IncidentKind.CLOCK if mirrored >= TELLS * len(conditions) else IncidentKind.DEGRADATION


def _claim_of(explanation: Explanation, topology: Topology) -> Claim:
    """Turn an explanation into a claim. A place without a name is known by its metric and its first link."""
    kind = kind_of(explanation.conditions)
    first = explanation.conditions[0]
    return Claim(
        concern=concern_of(kind, explanation.place, topology, name=(first.metric, first.link)),
        place=explanation.place,
        onset=explanation.onset,
        kind=kind,
        conditions=explanation.conditions,
        score=explanation.score,
        share=explanation.share,
        suspects=explanation.suspects,
    )


def cover(
    conditions: Iterable[Condition], places: Places, tick: int, settings: Settings, *, by_onset: bool
) -> Iterator[Claim]:
    """Yield a claim for each place that explains some of the unwell conditions, one metric at a time.

    With `by_onset`, a place's links must have changed together. Without it, the place must only have far more unwell
    links than its share.
    """
    # They are sorted so that a link's latest condition comes last, since that is the one that counts.
    unwell = sorted((condition for condition in conditions if condition.is_unwell), key=lambda unwell: unwell.start)
    for metric in METRICS:
        of_metric = [condition for condition in unwell if condition.metric == metric]
        if len(of_metric) < settings.host_view.min_links or not goes_on(of_metric, tick, settings):
            continue
        scanner = Scanner(of_metric, places, tick, settings, by_onset)
        for explanation in _explanations(scanner):
            yield _claim_of(explanation, places.topology)
