"""Which place a degradation blames, and when it began there."""

from collections.abc import Sequence

from ...models.changes.runs import LOOKBACK, MIN_REFERENT
from ..places.claim import Claim
from ..places.listing import Places
from ..places.reroutes import MOST_HOPS
from ..records.copying import replace
from ..records.fault import Fault
from ..records.vocabulary import PlaceKind


def strongest(claims: Sequence[Claim]) -> Claim:
    return max(claims, key=lambda claim: claim.score)


def _suspect_ends(claim: Claim) -> list[str]:
    """Return the names of the claim's sites and hosts, likeliest first. A claim of any other place has none."""
    if not claim.place.is_end:
        return []
    names = [suspect.name or "" for suspect in claim.suspects if suspect.is_end]
    return list(dict.fromkeys(names))


def _suspect_hops(claim: Claim, places: Places) -> list[str]:
    """Return the likeliest hops of a claim that blames a hop or an AS. A claim of any other place has none."""
    hops = []
    if claim.place.kind == PlaceKind.AS:
        hops = places.tracing.hops_in(claim.place, claim.links)
    elif claim.place.kind == PlaceKind.HOP:
        hops = [suspect.name or "" for suspect in claim.suspects if suspect.kind == PlaceKind.HOP]
    return hops[:MOST_HOPS]


def with_place_of(fault: Fault, claim: Claim, places: Places) -> Fault:
    """Return the fault with the claim's place, suspects and score."""
    return replace(
        fault,
        place=claim.place,
        share=None if claim.share is None else round(claim.share, 3),
        score=round(claim.score, 1),
        suspects=_suspect_ends(claim),
        suspect_hops=_suspect_hops(claim, places),
    )


def refines_the_onset(fault: Fault, claim: Claim, tick: int, onset_tolerance: int) -> bool:
    """Say whether a claim at the fault's own place dates the same onset, while the search can still see that onset."""
    cadence = claim.conditions[0].cadence
    is_near = abs(claim.onset - fault.start) <= onset_tolerance + cadence
    is_in_sight = tick - fault.start <= max(LOOKBACK, MIN_REFERENT * cadence)
    return is_near and is_in_sight


def with_onset_of(fault: Fault, claim: Claim) -> Fault:
    """Date a fault in its first spell from the claim's onset. It never begins after it was detected."""
    if fault.recurrences:
        return fault
    start = min(claim.onset, fault.detected_at)
    return replace(fault, start=start, spell_start=start)
