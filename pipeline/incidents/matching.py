"""Which incident each claim is."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from statistics import median_low
from typing import NamedTuple

from ...conf.times import DAY
from ..evidence.conditions import Condition
from ..evidence.intervals import severity_of
from ..places.claim import Claim, Concern, Situation
from ..places.reroutes import hop_names
from ..records.findings import CLOCK, DEGRADATION, REROUTE, SILENCE, WITHDRAWN, Incident
from ..tuning import EASED, SAME_TIME_OF_DAY
from .status import can_reopen


class Match(NamedTuple):
    claims: list[Claim]  # of one fault
    incident: Incident | None  # None if the trouble is new
    merged: list[Incident]  # those that turn out to be part of it


def days_apart(one: int, other: int) -> int | None:
    """If the two are at about the same time of day."""
    days = round((other - one) / DAY)
    return days if abs(other - one - days * DAY) <= SAME_TIME_OF_DAY else None


def _is_relapse(incident: Incident, claims: Sequence[Claim], now: Situation) -> bool:
    """Soon, or sooner than its last spell lasted; the same trouble within twice as long; or at its usual time of day.
    A lone link's trouble is never news anew."""
    own = [each for claim in claims for each in claim.conditions if each.metric in incident.metrics]
    if incident.metrics and not own:
        return False
    onset, settings = min(each.onset for each in claims), now.settings
    patience = settings.verdict.new_normal if incident.is_lone else incident.end - incident.spell_start
    harm = median_low(severity_of(each.metric, each.baseline, each.level) for each in own) if own else -EASED
    is_alike = abs(harm - (incident.worst or {}).get("harm", 100)) < EASED / 2
    soon = onset - incident.end <= max(settings.incidents.relapse * (1 + is_alike), patience)
    days = days_apart(incident.spell_start, onset)
    return soon or days == 1 or bool(days and incident.recurrences) or incident.closed_reason in WITHDRAWN


def _troubled(conditions: Iterable[Condition], claim: Claim, now: Situation) -> set[tuple[str, str]]:
    """Each metric with each host of the claim's site that has it towards others. Other places have no hosts."""
    topology, site = now.places.topology, now.places.topology.owner(claim.place)
    if not claim.place.is_end:
        return {(each.metric, "") for each in conditions}
    links = ((each.metric, topology.links[each.link]) for each in conditions)
    return {(metric, x.src if x.ends[0] == site else x.dest) for metric, x in links if x.ends.count(site) == 1}


def _is_one_fault(claim: Claim, onset: int, others: Sequence[Condition], now: Situation) -> bool:
    """With trouble that is known at the same place. What has an onset of its own, on another metric or host, is not."""
    if claim.kind not in (DEGRADATION, CLOCK) or claim.place.kind in ("link", "shared") or not others:
        return True
    slack = now.settings.incidents.onset_tolerance
    last_well = [median_low(each.before for each in some) for some in (claim.conditions, others)]
    together = last_well[0] - slack <= onset and last_well[1] - slack <= claim.onset
    return together or not _troubled(claim.conditions, claim, now).isdisjoint(_troubled(others, claim, now))


def _open_incident(claim: Claim, at_its_place: Sequence[Incident], now: Situation) -> Incident | None:
    """The one that holds most of its links; or else the oldest that it is more of."""
    held = Counter(each.incident_id for each in claim.conditions)
    for each in sorted((x for x in at_its_place if x.is_open), key=lambda x: (-held[x.id], *_oldest_place_first(x))):
        if held[each.id] or _is_one_fault(claim, each.spell_start, now.held_by.get(each.id, ()), now):
            return each
    return None


def _taken_over(groups: Sequence[Match], now: Situation) -> dict[int, list[Incident]]:
    """By group, the unclaimed incidents that have lost half of their links to claims, and most of those to this one."""
    claimed = {each.incident.id for each in groups if each.incident}
    unclaimed = {id: each for id, each in now.incidents.items() if each.is_open and id not in claimed}
    lost: dict[str, Counter[int]] = defaultdict(Counter)
    reroutes = [each for each in unclaimed.values() if each.kind == REROUTE]
    for number, (claims, _, _) in enumerate(groups):
        for each in (condition for claim in claims for condition in claim.conditions):
            if each.incident_id in unclaimed:
                lost[each.incident_id][number] += 1
            for incident in reroutes if each.reroute and claims[0].place.kind != "link" else ():
                lost[incident.id][number] += any(x.name in hop_names(incident.hops_left) for x in each.reroute.left)  # type: ignore[union-attr]
    found = defaultdict(list)
    for id, counts in lost.items():
        size = unclaimed[id].link_count if unclaimed[id].kind in (SILENCE, REROUTE) else len(now.held_by[id])
        if 2 * counts.total() >= size:
            found[counts.most_common(1)[0][0]].append(unclaimed[id])
    return found


def _grouped(claims: Sequence[Claim], known: dict[Concern, list[Incident]], now: Situation) -> list[Match]:
    """The claims of each fault, with its incident if that is open."""
    groups: dict[object, list[Match]] = defaultdict(list)
    for claim in claims:
        incident = _open_incident(claim, known[claim.concern], now)
        near = groups[incident.id if incident else claim.concern]
        same = (x for x in near if incident or _is_one_fault(claim, x.claims[0].onset, x.claims[0].conditions, now))
        if group := next(same, None):
            group.claims.append(claim)
        else:
            near.append(Match([claim], incident, []))
    return [each for near in groups.values() for each in near]


def match(claims: Sequence[Claim], now: Situation) -> list[Match]:
    """A fault's incident is the open one at its place, a recent one that is back, one whose links it explains better,
    or else a new one. The oldest keeps its id, since operators have heard of it."""
    known: dict[Concern, list[Incident]] = defaultdict(list)
    wanted = {claim.concern for claim in claims}
    for each in (each for each in now.incidents.values() if each.is_open or can_reopen(each)):
        for concern in wanted.intersection(now.concerns(each)):
            known[concern].append(each)
    groups = _grouped(claims, known, now)
    taken_over, matches = _taken_over(groups, now), []
    for number, (own, incident, _) in enumerate(groups):
        if not incident:
            back = (x for x in known[own[0].concern] if not x.is_open and _is_relapse(x, own, now))
            if incident := max(back, key=lambda each: (each.end, each.id), default=None):
                known[own[0].concern].remove(incident)
        parts, onset = sorted(taken_over.get(number, []), key=_oldest_place_first), min(each.onset for each in own)
        incident = incident or next((x for x in parts if x.detected_at >= onset or not x.is_lone), None)
        matches.append(Match(own, incident, [each for each in parts if each is not incident]))
    return matches


def _oldest_place_first(incident: Incident) -> tuple[bool, int, str]:
    return incident.is_lone, incident.detected_at, incident.id
