"""Claims for a change of route that many links share, where nothing is known to have got worse."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from statistics import median_low
from typing import NamedTuple

from ...conf import Settings
from ..evidence.traceroutes import Reroute
from ..measurements.mutes import mute_reason
from ..records.fault import Fault, hop_names
from ..records.parts import ListedHop
from ..records.vocabulary import ClosedReason, IncidentKind
from ..shares import is_half_or_more, is_majority
from ..tuning import MOVED_SHARE
from .causes import listed_hops
from .claim import Claim, RerouteClaim
from .concerns import KnownFaults, concern_of
from .listing import Places
from .topology import SHARED
from .tracing import NO_TRACER

MOST_HOPS = 8


class _Move(NamedTuple):
    """A hop that links left, or one that they took."""

    hop: str
    was_left: bool


def common_hops(hops_by_link: Sequence[Sequence[ListedHop]]) -> list[ListedHop]:
    """Return the hops that over half as many links have as have the commonest one.

    The most shared come first, and equally shared ones are in the order of the path.
    """
    counts: Counter[str] = Counter()
    asns = {}
    for hops in hops_by_link:
        for hop in hops:
            counts[hop.hop] += 1
            if hop.asn:
                asns[hop.hop] = hop.asn
    most = max(counts.values(), default=0)
    leading = counts.most_common(MOST_HOPS)
    return [ListedHop(name, asns.get(name)) for name, count in leading if is_majority(count, of=most)]


def is_settled_and_current(reroute: Reroute, tick: int, settings: Settings) -> bool:
    """Say whether the link is still on its new route, has been for an hour, and has been traced lately."""
    has_lasted = reroute.end - reroute.before >= settings.windows.subject
    is_current = reroute.end >= tick - settings.incidents.no_data_after
    return reroute.lasts and has_lasted and is_current


def _by_move(reroutes: Iterable[Reroute]) -> dict[_Move, list[Reroute]]:
    """Group the changes of route by each hop that they left or took."""
    groups = defaultdict(list)
    for reroute in reroutes:
        for hop in (*reroute.left, *reroute.taken):
            groups[_Move(hop.name, was_left=hop in reroute.left)].append(reroute)
    return groups


def _largest_group(reroutes: Sequence[Reroute], places: Places, settings: Settings) -> list[Reroute]:
    """Return the most changes that left one hop, or took one, at about the same time.

    They must be a good share of the links that cross the hop or did so before, and join enough pairs of sites. Here
    each direction and IP version between two sites counts as a pair.
    """
    by_move = _by_move(reroutes)
    largest: list[Reroute] = []
    for move in sorted(by_move, key=lambda move: (-len(by_move[move]), move)):
        onset = median_low(reroute.start for reroute in by_move[move])
        slack = settings.incidents.onset_tolerance // 2
        together = [reroute for reroute in by_move[move] if abs(reroute.start - onset) <= slack]
        crossing = places.tracing.traced_through.get(move.hop, 0)
        if move.was_left:
            crossing += len(together)
        site_pairs = {places.topology.pair_of[reroute.link] for reroute in together}
        is_shared = len(site_pairs) >= settings.host_view.min_links and len(together) >= MOVED_SHARE * crossing
        if is_shared and len(together) > len(largest):
            largest = together
    return largest


def _shared_reroutes(places: Places, tick: int, settings: Settings) -> Iterator[list[Reroute]]:
    """Yield the groups of links that changed their route together, the largest first.

    A link has only its latest change, so it is in at most one group. Muted links are left out.
    """
    waiting = []
    for reroute in places.tracing.reroutes:
        if not is_settled_and_current(reroute, tick, settings):
            continue
        link = places.topology.links[reroute.link]
        if not mute_reason(settings.mutes, link, metric=None, start=reroute.start, end=reroute.end):
            waiting.append(reroute)
    while len(waiting) >= settings.host_view.min_links:
        group = _largest_group(waiting, places, settings)
        if not group:
            return
        yield group
        waiting = [reroute for reroute in waiting if reroute not in group]


def is_told_by_a_place(group: Sequence[Reroute], claims: Iterable[Claim], places: Places) -> bool:
    """Say whether the claim of some place has half of the group's pairs of sites.

    That claim comes first: an outage moves routes, and a detour that is slower is told as a degradation.
    """
    pair_of = places.topology.pair_of
    moved_pairs = {pair_of[reroute.link] for reroute in group}
    for claim in claims:
        if claim.is_lone:
            continue
        tracers = places.tracing.tracers[claim.links]
        claimed_pairs = pair_of[tracers[tracers != NO_TRACER]]
        if is_half_or_more(len(moved_pairs.intersection(claimed_pairs)), of=len(moved_pairs)):
            return True
    return False


def is_way_back(left: set[str], taken: set[str], onset: int, faults: Iterable[Fault]) -> bool:
    """Say whether links that left and took these hops are only undoing the change of route of an earlier fault."""
    for fault in faults:
        is_reversed = hop_names(fault.hops_left) & taken and hop_names(fault.hops_taken) & left
        if is_reversed and fault.start < onset:
            return True
    return False


def _fault_with_same_move(left: set[str], taken: set[str], faults: Iterable[Fault]) -> Fault | None:
    """Return a fault whose links left or took one of the same hops: an open one, or else the latest."""
    alike = [fault for fault in faults if hop_names(fault.hops_left) & left or hop_names(fault.hops_taken) & taken]
    return max(alike, key=lambda fault: (fault.is_open, fault.end), default=None)


def is_told_already(onset: int, fault: Fault) -> bool:
    """Say whether a fault with the same move has told of a change at this onset, and must not be claimed for it.

    A change of route that is open, or only muted, is claimed at each tick so that it goes on.
    """
    if onset > fault.end:
        return False
    goes_on = fault.is_open or fault.closed_reason == ClosedReason.MUTED
    return not (fault.kind == IncidentKind.REROUTE and goes_on)


def _claim_of(group: Sequence[Reroute], places: Places, faults: KnownFaults) -> RerouteClaim | None:
    """Claim the group's change of route, unless it is the way back or has been told."""
    onset = median_low(reroute.start for reroute in group)
    hops_left = common_hops([listed_hops(reroute.left) for reroute in group])
    hops_taken = common_hops([listed_hops(reroute.taken) for reroute in group])
    left = hop_names(hops_left)
    taken = hop_names(hops_taken)
    if is_way_back(left, taken, onset, faults.at_places):
        return None
    known = _fault_with_same_move(left, taken, faults.at_places)
    if known and is_told_already(onset, known):
        return None
    name = known.id if known and known.kind == IncidentKind.REROUTE else min(left | taken)
    stayed = places.tracing.traced_through.get(hops_left[0].hop, 0)
    return RerouteClaim(
        concern=concern_of(IncidentKind.REROUTE, SHARED, places.topology, name),
        place=SHARED,
        onset=onset,
        share=len(group) / (len(group) + stayed),
        moved_links=[reroute.link for reroute in group],
        hops_left=hops_left,
        hops_taken=hops_taken,
    )


def reroute_claims(
    degradations: Sequence[Claim], places: Places, faults: KnownFaults, tick: int, settings: Settings
) -> list[RerouteClaim]:
    """Return a claim for each shared change of route that none of the `degradations` accounts for."""
    claims = []
    for group in _shared_reroutes(places, tick, settings):
        if is_told_by_a_place(group, degradations, places):
            continue
        if claim := _claim_of(group, places, faults):
            claims.append(claim)
    return claims
