"""Many places that suffer alike, and that hold most of the mesh between them, have one cause."""

from collections.abc import Sequence
from statistics import median

import numpy as np

from ..evidence.conditions import Condition
from ..measurements.mesh import METRICS
from ..records.vocabulary import IncidentKind, IntervalKind, Metric
from ..shares import is_half_or_more, is_majority
from ..tuning import ALIKE, SEGMENT_PLACES
from .claim import Claim, conditions_of
from .concerns import concern_of
from .listing import Places
from .topology import SHARED


def _is_only_on(claim: Claim, metric: Metric) -> bool:
    """Say whether the claim is a degradation whose conditions are all on this metric."""
    if claim.kind != IncidentKind.DEGRADATION or not claim.conditions:
        return False
    return all(condition.metric == metric for condition in claim.conditions)


def _of_typical_size(claims: Sequence[Claim]) -> list[Claim]:
    """Return the claims whose links got worse by about as much as those of the middle claim."""
    sizes = {}
    for claim in claims:
        sizes[claim] = median(condition.size for condition in claim.conditions)
    typical = median(sizes.values() or [0])
    return [claim for claim, size in sizes.items() if typical / ALIKE <= size <= typical * ALIKE]


def _with_onsets(claims: Sequence[Claim]) -> list[Condition]:
    """Return the claims' conditions, each once, without those that were there all along."""
    distinct = dict.fromkeys(conditions_of(claims))
    return [condition for condition in distinct if condition.kind != IntervalKind.STANDING]


def parts_of_one_fault(claims: Sequence[Claim], measured_links: int) -> list[Claim]:
    """Return those of one metric's claims that are parts of a fault of the whole mesh, or none.

    They are of a like size, and together they hit most of the links. Either one of them is a segment with most of the
    links already, and later ones join it. Or there are many, and none has half of the links that are hit.
    """
    alike = _of_typical_size(claims)
    if not alike:
        return []
    widest = max(alike, key=lambda claim: len(claim.conditions))
    is_known_as_whole = widest.place == SHARED and is_majority(len(widest.conditions), of=measured_links)
    if is_known_as_whole:
        alike = [claim for claim in alike if claim.onset >= widest.onset]
    hit_links = len({condition.link for condition in _with_onsets(alike)})
    if not is_majority(hit_links, of=measured_links):
        return []
    if is_known_as_whole and len(alike) > 1:
        return alike
    is_spread_out = len(alike) > SEGMENT_PLACES and not is_half_or_more(len(widest.conditions), of=hit_links)
    return alike if is_spread_out else []


def _joined(parts: Sequence[Claim], metric: Metric, measured_links: int, places: Places) -> Claim:
    """Make one claim of the parts. If the widest is a segment, its concern is kept, so that its fault goes on."""
    widest = max(parts, key=lambda claim: len(claim.conditions))
    concern = widest.concern
    if widest.place != SHARED:
        concern = concern_of(IncidentKind.DEGRADATION, SHARED, places.topology, name=metric)
    conditions = _with_onsets(parts)
    return Claim(
        concern=concern,
        place=SHARED,
        onset=min(part.onset for part in parts),
        conditions=conditions,
        score=sum(part.score for part in parts),
        share=len({condition.link for condition in conditions}) / measured_links,
        suspects=[SHARED],
    )


def with_whole_mesh(claims: list[Claim], places: Places) -> list[Claim]:
    """Return the claims, with one for the whole mesh in place of those that are its parts."""
    for metric in METRICS:
        measured_links = int(np.count_nonzero(places.readings_of(metric)["samples"]))
        parts = parts_of_one_fault([claim for claim in claims if _is_only_on(claim, metric)], measured_links)
        if parts:
            claims = [claim for claim in claims if claim not in parts]
            claims.append(_joined(parts, metric, measured_links, places))
    return claims
