"""Which incident each claim is."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from ...conf import Settings
from ...conf.times import DAY
from ..places.claim import Claim, Present, Subject
from ..places.reroutes import hop_names
from ..records.findings import REROUTE, SILENCE, WITHDRAWN, Incident
from ..tuning import SAME_TIME_OF_DAY
from .status import can_reopen


class Match(NamedTuple):
    claims: list[Claim]  # on one subject
    incident: Incident | None  # None if the trouble is new
    merged: list[Incident]  # those that turn out to be part of it


def days_apart(one: int, other: int) -> int | None:
    """If the two are at about the same time of day."""
    days = round((other - one) / DAY)
    return days if abs(other - one - days * DAY) <= SAME_TIME_OF_DAY else None


def _is_relapse(incident: Incident, claims: Sequence[Claim], settings: Settings) -> bool:
    """Soon, sooner than its last spell lasted, or at the same time next day. A lone link's is never news anew."""
    if incident.metrics and not any(each.metric in incident.metrics for claim in claims for each in claim.conditions):
        return False
    onset = min(each.onset for each in claims)
    patience = settings.verdict.new_normal if incident.is_lone else incident.end - incident.spell_start
    soon = onset - incident.end <= max(settings.incidents.relapse, patience)
    return soon or days_apart(incident.spell_start, onset) == 1 or incident.closed_reason in WITHDRAWN


def _taken_over(
    groups: Sequence[list[Claim]], unclaimed: dict[str, Incident], now: Present
) -> dict[int, list[Incident]]:
    """By group, the incidents that have lost half of their links to other claims, and most of those to this one."""
    lost: dict[str, Counter[int]] = defaultdict(Counter)
    reroutes = [each for each in unclaimed.values() if each.kind == REROUTE]
    for number, group in enumerate(groups):
        for each in (condition for claim in group for condition in claim.conditions):
            if each.incident_id in unclaimed:
                lost[each.incident_id][number] += 1
            for incident in reroutes if each.reroute and group[0].place.kind != "link" else ():
                lost[incident.id][number] += any(x.name in hop_names(incident.hops_left) for x in each.reroute.left)  # type: ignore[union-attr]
    found = defaultdict(list)
    for id, counts in lost.items():
        size = unclaimed[id].link_count if unclaimed[id].kind in (SILENCE, REROUTE) else len(now.held_by[id])
        if 2 * counts.total() >= size:
            found[counts.most_common(1)[0][0]].append(unclaimed[id])
    return found


def match(claims: Sequence[Claim], now: Present) -> list[Match]:
    """Claims on one subject are one incident: the open one of that subject, a recent one that is back, one whose
    links they explain better, or else a new one. The oldest keeps its id, since operators have heard of it."""
    known: dict[Subject, list[Incident]] = defaultdict(list)
    wanted = {claim.subject for claim in claims}
    for incident in now.incidents.values():
        for subject in now.subjects(incident):
            if subject in wanted and (incident.is_open or can_reopen(incident)):
                known[subject].append(incident)
    groups: dict[object, list[Claim]] = defaultdict(list)
    for claim in claims:
        groups[min((each.id for each in known[claim.subject] if each.is_open), default=claim.subject)].append(claim)
    claimed = {each.id for claim in claims for each in known[claim.subject]}
    unclaimed = {id: each for id, each in now.incidents.items() if each.is_open and id not in claimed}
    taken_over, matches = _taken_over([*groups.values()], unclaimed, now), []
    for number, group in enumerate(groups.values()):
        same = [each for each in known[group[0].subject] if each.is_open]
        if not same:
            back = (each for each in known[group[0].subject] if _is_relapse(each, group, now.settings))
            same = sorted(back, key=lambda each: (each.end, each.id))[-1:]
        parts, onset = sorted(taken_over.get(number, []), key=_oldest_place_first), min(each.onset for each in group)
        heirs = [*sorted(same, key=_oldest_place_first), *(x for x in parts if x.detected_at >= onset or not x.is_lone)]
        matches.append(Match(group, next(iter(heirs), None), [x for x in (*same, *parts) if x not in heirs[:1]]))
    return matches


def _oldest_place_first(incident: Incident) -> tuple[bool, int, str]:
    return incident.is_lone, incident.detected_at, incident.id
