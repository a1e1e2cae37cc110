"""The questions that a scanned claim must pass: does it matter, is it new, and is it real?"""

from collections import Counter
from collections.abc import Iterable, Sequence

from ...conf import Settings
from ...models.compiled import Array
from ..evidence.conditions import Condition, ConditionsByFault, Health
from ..records.fault import Fault
from ..records.vocabulary import SET_ASIDE, IntervalKind, PlaceKind
from ..shares import is_half_or_more, is_majority
from ..tuning import PROVING
from .claim import Claim
from .concerns import KnownFaults
from .health import PlaceHealth
from .listing import Places
from .pooled import PlaceTester, Suspicion
from .topology import SHARED

_SCORE_ROUNDING = 0.1  # A fault keeps its score to one decimal.


def goes_on(conditions: Iterable[Condition], tick: int, settings: Settings) -> bool:
    """Say whether any of them was bad lately, or has only now come to light, as after a stall of the archive."""
    lately = tick - settings.windows.subject - settings.incidents.onset_tolerance
    for condition in conditions:
        if condition.end >= lately:
            return True
        if condition.interval and condition.interval.detected_at == tick:
            return True
    return False


def links_inside(claim: Claim, places: Places) -> Array:
    """Return all links of the claim's place. For a segment, those run between the sites of its unwell links."""
    if claim.place == SHARED:
        return places.between(claim.links)
    return places.links_of(claim.place)


def is_proved_by_links(claim: Claim) -> bool:
    """Say whether enough of its links have passed their own verdicts for the place to need no other proof."""
    return sum(condition.is_proved for condition in claim.conditions) >= PROVING


def _link_has_lasted(condition: Condition, onset: int) -> bool:
    """Say whether a dense link has been bad for as long as its size asks, or a sparse one for a second test."""
    if condition.is_sparse:
        return condition.end > condition.start
    return condition.end >= onset + condition.needs


def has_lasted(claim: Claim, places: Places) -> bool:
    """Say whether the trouble has lasted on half of its links, or has hit half of the place's sparse links.

    Sparse links are tested in turn. A short dip hits only the few that were tested during it, and a slowdown hits most.
    """
    conditions = claim.conditions
    lasting = sum(_link_has_lasted(condition, claim.onset) for condition in conditions)
    if is_half_or_more(lasting, of=len(conditions)):
        return True
    tested = places.measuring(links_inside(claim, places), conditions[0].metric, claim.onset)
    return is_half_or_more(sum(condition.is_sparse for condition in conditions), of=len(tested))


def is_news(claim: Claim, faults: KnownFaults) -> bool:
    """Say whether half of its links are in trouble that is new to them, and not part of a daily cycle.

    At a place that has had a fault lately, trouble is news anyway: a fault that comes back each day is still a fault.
    """
    new_to_their_links = sum(condition.is_news for condition in claim.conditions)
    return is_half_or_more(new_to_their_links, of=len(claim.conditions)) or bool(faults.at_place_of(claim.concern))


def matters(claim: Claim, places: Places, faults: KnownFaults, tick: int, settings: Settings) -> bool:
    """Say whether the trouble concerns more than one pair of sites, goes on, is news, and has lasted or is proved."""
    if places.topology.count_site_pairs(condition.link for condition in claim.conditions) < 2:
        return False
    if not goes_on(claim.conditions, tick, settings) or not is_news(claim, faults):
        return False
    return has_lasted(claim, places) or is_proved_by_links(claim)


def _open_holders(claim: Claim, faults: KnownFaults) -> list[Fault]:
    """Return the open places that hold the claim's links, the one with most first. With under half held, none."""
    held = Counter(id for id in claim.holder_ids if id in faults.open_at_places)
    if not is_half_or_more(held.total(), of=len(claim.conditions)):
        return []
    return [faults.open_at_places[id] for id, _ in held.most_common()]


def without_restatements(claims: Sequence[Claim], faults: KnownFaults, price: float) -> list[Claim]:
    """Drop the claims that only give another place for links that an open fault holds.

    The new places must together be worth more than the holders ever were, at this `price` for naming a place. A claim
    at its holder's own place is kept, and takes on the holder's concern.
    """
    holders_of = {claim: _open_holders(claim, faults) for claim in claims}
    offered: dict[str, float] = {}  # This is what all the claims on each holder's links are worth.
    for claim, holders in holders_of.items():
        if holders:
            offered[holders[0].id] = offered.get(holders[0].id, 0) + (claim.score - price)

    kept = []
    for claim, holders in holders_of.items():
        if holders:
            holder_concern = faults.concerns(holders[0])[0]
            worth_so_far = sum(max(holder.score - price, 0) for holder in holders)
            if holder_concern.is_at_same_place_as(claim.concern):
                claim.concern = holder_concern
            elif offered[holders[0].id] <= worth_so_far + _SCORE_ROUNDING:
                continue
        kept.append(claim)
    return kept


def is_past(claim: Claim, faults: KnownFaults, held: ConditionsByFault, health: PlaceHealth) -> bool:
    """Say whether the claim only repeats trouble that is over, as sparse links do until their next test.

    That is so if the open fault that holds most of its links is no longer unwell. It is also so if half of its links
    were last bad before a closed fault at its place ended.
    """
    total = len(claim.conditions)
    for fault in faults.at_place_of(claim.concern):
        if fault.is_open:
            if is_majority(claim.holder_ids.count(fault.id), of=total):
                return health.of(fault, held[fault.id]) != Health.UNWELL
        elif fault.closed_reason not in SET_ASIDE:
            ended_with_it = sum(condition.end <= fault.end for condition in claim.conditions)
            if is_half_or_more(ended_with_it, of=total):
                return True
    return False


def needs_no_test(claim: Claim, faults: KnownFaults) -> bool:
    """Say whether an open fault has this place and metric already, or counts of packets have shown standing loss."""
    metric = claim.conditions[0].metric
    for fault in faults.at_place_of(claim.concern):
        if fault.is_open and metric in fault.metrics:
            return True
    standing = sum(condition.kind == IntervalKind.STANDING for condition in claim.conditions)
    return is_majority(standing, of=len(claim.conditions))


def suspicion_of(claim: Claim, places: Places) -> Suspicion:
    """Choose the links to test: all of a named place if half of them changed, and else only those that did."""
    metric = claim.conditions[0].metric
    is_mostly_hit = (claim.share or 1) >= 0.5
    if claim.place.kind != PlaceKind.SHARED and is_mostly_hit:
        links = places.measuring(places.links_of(claim.place), metric, claim.onset)
        if len(links):
            return Suspicion(links, metric, claim.onset)
    return Suspicion(claim.links, metric, claim.onset)


def real_claims(claims: Sequence[Claim], places: Places, faults: KnownFaults, tester: PlaceTester) -> list[Claim]:
    """Return the claims that need no test, that their pooled test confirms, or that their links have proved.

    Each claim that is tested keeps its test.
    """
    doubtful = [claim for claim in claims if not needs_no_test(claim, faults)]
    tests = tester.test([suspicion_of(claim, places) for claim in doubtful])
    refuted = set()
    for claim, test in zip(doubtful, tests, strict=True):
        claim.test = test
        if not test.is_confirmed and not is_proved_by_links(claim):
            refuted.add(claim)
    return [claim for claim in claims if claim not in refuted]
