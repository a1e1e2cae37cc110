"""Which fault each claim is.

A claim belongs to the open fault at its place, or to a recent one that is back, or to one whose links it explains
better. Otherwise it is a new fault. The oldest fault keeps its id, since operators have heard of it.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from statistics import median_low

from ...conf import Settings
from ...conf.times import DAY
from ..evidence.conditions import Condition, ConditionsByFault
from ..evidence.intervals import severity_of
from ..places.claim import Claim, conditions_of
from ..places.concerns import Concern, KnownFaults
from ..places.topology import Topology
from ..records.fault import Fault, hop_names
from ..records.parts import Place
from ..records.vocabulary import SET_ASIDE, IncidentKind, PlaceKind
from ..shares import is_half_or_more
from ..tuning import EASED, SAME_TIME_OF_DAY
from .status import can_reopen


@dataclass
class Match:
    """The claims of one fault at this tick."""

    claims: list[Claim]
    fault: Fault | None = None  # It is None if the trouble is new.
    merged: list[Fault] = field(default_factory=list)  # These turn out to be parts of it.

    @property
    def onset(self) -> int:
        return min(claim.onset for claim in self.claims)


def days_apart(one: int, other: int) -> int | None:
    """Return how many whole days the second time is after the first, or None if they differ in time of day."""
    days = round((other - one) / DAY)
    return days if abs(other - one - days * DAY) <= SAME_TIME_OF_DAY else None


def _is_as_harmful_as_before(fault: Fault, conditions: Sequence[Condition]) -> bool:
    """Say whether the middle one of these links is about as bad as the fault was at its worst."""
    if not conditions:
        return False
    harm = median_low(severity_of(condition.metric, condition.baseline, condition.level) for condition in conditions)
    worst_harm = 100 if fault.worst_harm is None else fault.worst_harm
    return abs(harm - worst_harm) < EASED / 2


def _is_back_soon(fault: Fault, onset: int, conditions: Sequence[Condition], settings: Settings) -> bool:
    """Say whether trouble is back within `incidents.relapse`, or within twice that if it is as harmful as before.

    A place also gets as long as its last spell lasted. A lone link gets as long as a change takes to become normal.
    """
    relapse = settings.incidents.relapse
    if _is_as_harmful_as_before(fault, conditions):
        relapse *= 2
    patience = settings.verdict.new_normal if fault.is_lone else fault.end - fault.spell_start
    return onset - fault.end <= max(relapse, patience)


def _is_back_at_its_time_of_day(fault: Fault, onset: int) -> bool:
    """Say whether it is back a day after its last spell began. One that has recurred before may skip days."""
    days = days_apart(fault.spell_start, onset)
    if not days:
        return False
    return days == 1 or fault.recurrences > 0


def is_relapse(fault: Fault, match: Match, settings: Settings) -> bool:
    """Say whether these claims, at the place of a closed fault, are that fault again. They must share a metric."""
    on_its_metrics = [condition for condition in conditions_of(match.claims) if condition.metric in fault.metrics]
    if fault.metrics and not on_its_metrics:
        return False
    if fault.closed_reason in SET_ASIDE:
        return True
    return _is_back_soon(fault, match.onset, on_its_metrics, settings) or _is_back_at_its_time_of_day(
        fault, match.onset
    )


def _troubled_hosts(conditions: Iterable[Condition], place: Place, topology: Topology) -> set[tuple[str, str]]:
    """Return each metric with each host of the place's site that has trouble on it towards other sites.

    A hop or an AS has no hosts, so only the metrics count there.
    """
    if not place.is_end:
        return {(condition.metric, "") for condition in conditions}
    site = topology.owner(place)
    troubled: set[tuple[str, str]] = set()
    for condition in conditions:
        link = topology.links[condition.link]
        src_site, dest_site = link.ends
        if src_site == site and dest_site != site:
            troubled.add((condition.metric, link.src))
        elif dest_site == site and src_site != site:
            troubled.add((condition.metric, link.dest))
    return troubled


def is_one_fault(
    claim: Claim, known: Sequence[Condition], known_onset: int, topology: Topology, onset_tolerance: int
) -> bool:
    """Say whether a claim is the same fault as the trouble that is known at its place.

    It is, unless it has an onset of its own and is also on other metrics or other hosts.
    """
    if not claim.conditions or not known:
        return True
    if claim.place.kind in (PlaceKind.LINK, PlaceKind.SHARED):
        return True
    claim_last_well = median_low(condition.before for condition in claim.conditions)
    known_last_well = median_low(condition.before for condition in known)
    if claim_last_well - onset_tolerance <= known_onset and known_last_well - onset_tolerance <= claim.onset:
        return True
    hosts = _troubled_hosts(claim.conditions, claim.place, topology)
    return not hosts.isdisjoint(_troubled_hosts(known, claim.place, topology))


def _oldest_place_first(fault: Fault) -> tuple[bool, int, str]:
    return fault.is_lone, fault.detected_at, fault.id


def _links_taken_from(reroute: Fault, match: Match) -> list[bool]:
    """For each of the match's conditions that has a change of route, say whether it left a hop that this fault left."""
    hops = hop_names(reroute.hops_left)
    taken = []
    for condition in conditions_of(match.claims):
        if condition.reroute:
            taken.append(any(hop.name in hops for hop in condition.reroute.left))
    return taken


def _links_lost(matches: Sequence[Match], unclaimed: Mapping[str, Fault]) -> dict[str, Counter[int]]:
    """Count, for each unclaimed fault, how many of its links each match has now. Matches go by their positions."""
    reroutes = [fault for fault in unclaimed.values() if fault.kind == IncidentKind.REROUTE]
    lost: dict[str, Counter[int]] = defaultdict(Counter)
    for position, match in enumerate(matches):
        for claim in match.claims:
            for holder_id in claim.holder_ids:
                if holder_id and holder_id in unclaimed:
                    lost[holder_id][position] += 1
        if not reroutes or match.claims[0].is_lone:
            continue
        # A change of route holds no conditions, so its links are known by the hops that they left.
        for reroute in reroutes:
            if taken := _links_taken_from(reroute, match):
                lost[reroute.id][position] += sum(taken)
    return lost


def taken_over(matches: Sequence[Match], faults: Iterable[Fault], held: ConditionsByFault) -> dict[int, list[Fault]]:
    """Find the open faults that have no claim, and that have lost half of their links to the claims of others.

    Each is listed under the position of the match that has most of those links.
    """
    claimed_ids = {match.fault.id for match in matches if match.fault}
    unclaimed = {fault.id: fault for fault in faults if fault.is_open and fault.id not in claimed_ids}
    by_position = defaultdict(list)
    for id, lost in _links_lost(matches, unclaimed).items():
        fault = unclaimed[id]
        has_no_conditions = fault.kind in (IncidentKind.SILENCE, IncidentKind.REROUTE)
        # Under the papers' rules, a fault may hold nothing but a host view, which is no link's condition.
        size = fault.extent.count if has_no_conditions else len(held.get(id, ()))
        if is_half_or_more(lost.total(), of=size):
            ((position, _),) = lost.most_common(1)
            by_position[position].append(fault)
    return by_position


def heir_among(parts: Sequence[Fault], onset: int) -> Fault | None:
    """Choose which of the faults that new claims take over goes on under its id. The oldest place comes first.

    A lone link that was known before the claims' onset is older trouble, so its id would mislead.
    """
    for part in sorted(parts, key=_oldest_place_first):
        if not part.is_lone or part.detected_at >= onset:
            return part
    return None


class Matcher:
    """Matches the claims of one tick with the faults that the last tick left."""

    def __init__(self, faults: KnownFaults, held: ConditionsByFault, topology: Topology, settings: Settings) -> None:
        self._faults = faults
        self._held = held
        self._topology = topology
        self._settings = settings
        self._tolerance = settings.incidents.onset_tolerance

    def match(self, claims: Sequence[Claim]) -> list[Match]:
        """Return one match for each fault that is claimed, known or new."""
        candidates = self._candidates({claim.concern for claim in claims})
        matches = self._grouped(claims, candidates)
        parts_by_position = taken_over(matches, self._faults.by_id.values(), self._held)
        for position, match in enumerate(matches):
            if match.fault is None:
                match.fault = self._take_relapsed(match, candidates[match.claims[0].concern])
            parts = parts_by_position.get(position, [])
            if match.fault and (recurring := self._take_recurring(match.fault, match, candidates)):
                parts = [*parts, match.fault]
                match.fault = recurring
            if not parts:
                continue
            if match.fault is None:
                match.fault = heir_among(parts, match.onset)
            match.merged = [part for part in sorted(parts, key=_oldest_place_first) if part is not match.fault]
        return matches

    def _candidates(self, concerns: set[Concern]) -> dict[Concern, list[Fault]]:
        """Return, for each of these concerns, the faults that have it and are open or can reopen."""
        candidates = defaultdict(list)
        for fault in self._faults.by_id.values():
            if fault.is_open or can_reopen(fault):
                for concern in concerns.intersection(self._faults.concerns(fault)):
                    candidates[concern].append(fault)
        return candidates

    def _open_fault(self, claim: Claim, candidates: Sequence[Fault]) -> Fault | None:
        """Return the open fault that holds most of the claim's links, or else the oldest that is one fault with it."""
        open_faults = [fault for fault in candidates if fault.is_open]
        if not open_faults:
            return None
        holder_ids = claim.holder_ids
        if len(open_faults) > 1:
            open_faults.sort(key=lambda fault: (-holder_ids.count(fault.id), _oldest_place_first(fault)))
        for fault in open_faults:
            if fault.id in holder_ids:
                return fault
            if is_one_fault(claim, self._held.get(fault.id, ()), fault.spell_start, self._topology, self._tolerance):
                return fault
        return None

    def _match_to_join(self, claim: Claim, at_its_place: Sequence[Match]) -> Match | None:
        """Return the first of these matches that is one fault with the claim. A known fault has only one match."""
        for match in at_its_place:
            first = match.claims[0]
            if match.fault or is_one_fault(claim, first.conditions, first.onset, self._topology, self._tolerance):
                return match
        return None

    def _grouped(self, claims: Sequence[Claim], candidates: dict[Concern, list[Fault]]) -> list[Match]:
        """Put the claims of each fault together, with that fault if it is open."""
        groups: dict[str | Concern, list[Match]] = defaultdict(list)  # A key is an open fault's id, or a concern.
        for claim in claims:
            fault = self._open_fault(claim, candidates[claim.concern])
            group = groups[fault.id if fault else claim.concern]
            if match := self._match_to_join(claim, group):
                match.claims.append(claim)
            else:
                group.append(Match([claim], fault))
        matches = []
        for group in groups.values():
            matches += group
        return matches

    def _take_recurring(self, fault: Fault, match: Match, candidates: dict[Concern, list[Fault]]) -> Fault | None:
        """Return the recurring fault that a lone link's new one turns out to be, now that it shows on more metrics.

        A spell of congestion may show in the delay first, and only later in the throughput that it is known by.
        """
        if not (fault.is_lone and fault.is_open) or fault.recurrences:
            return None
        at_its_place = candidates[match.claims[0].concern]
        for earlier in at_its_place:
            has_recurred_before_it = not earlier.is_open and earlier.recurrences and earlier.end <= fault.start
            is_on_other_metrics = set(earlier.metrics).isdisjoint(fault.metrics)
            if has_recurred_before_it and is_on_other_metrics and is_relapse(earlier, match, self._settings):
                at_its_place.remove(earlier)
                return earlier
        return None

    def _take_relapsed(self, match: Match, candidates: list[Fault]) -> Fault | None:
        """Return the latest closed fault that the match is a relapse of. It leaves `candidates`, to come back once."""
        relapsed = [fault for fault in candidates if not fault.is_open and is_relapse(fault, match, self._settings)]
        if not relapsed:
            return None
        latest = max(relapsed, key=lambda fault: (fault.end, fault.id))
        candidates.remove(latest)
        return latest
