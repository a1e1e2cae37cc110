"""One tick of the incidents: match claims to them, move each along its life cycle, and say what is so now."""

from collections.abc import Sequence
from statistics import median, mode

from ..evidence.conditions import UNWELL, Condition
from ..evidence.opinions import Detail
from ..measurements.mesh import digest
from ..places import recovery, reroutes
from ..places.claim import Claim, Situation
from ..places.silence import Silence
from ..records.findings import REROUTE, SILENCE, Incident, Json
from ..tuning import ALIKE, STRAYS
from . import description, members
from .context import with_context
from .matching import Match, match
from .status import MERGED, advance


def _new(claims: Sequence[Claim], now: Situation, taken: set[str]) -> Incident:
    first, onset = claims[0].conditions[0], min(each.onset for each in claims)
    origin = first.interval.id if first.interval else (first.metric, now.places.topology.links[first.link].key, onset)
    id = digest("incident", origin, *filter(None, [first.incident_id]))  # an interval can outlast its incident
    while id in taken:
        id = digest(id)
    holder = mode(each.incident_id for claim in claims for each in claim.conditions)
    times: Json = {"start": onset, "spell_start": onset, "end": onset, "detected_at": now.tick, "updated_at": now.tick}
    return Incident(id=id, split_from=holder if any(each.id == holder for each in now.blamed) else None, **times)


def _end(claims: Sequence[Claim]) -> int:
    """A lone link's latest bad sample; of a place, the same without the strays."""
    if claims[0].place.kind == "link":
        return max(each.interval.end if each.interval else each.end for each in claims[0].conditions)
    every = {each for claim in claims for each in claim.conditions}
    typical = median(each.size for each in every)
    ends = sorted(each.end for each in every if each.size >= min(typical, typical / ALIKE))
    return ends[int((1 - STRAYS) * (len(ends) - 1))]


def _fallen_silent(incident: Incident, conditions: Sequence[Condition], now: Situation) -> Incident:
    """For all that is known, it goes on. But results that are only late must leave no trace."""
    last = max(each.last_seen for each in conditions if each.silent)
    if now.tick - last <= now.settings.incidents.no_data_after:
        return incident
    if last == incident.silent_since:
        return incident.but(end=now.tick)
    return description.in_retrospect(incident.but(end=now.tick, silent_since=last or None), now)


def _carry_on(found: Match, now: Situation, taken: set[str], details: dict[str, Detail]) -> list[Incident]:
    claims, before = found.claims, found.incident or _new(found.claims, now, taken)
    end, is_silent = _end(claims), claims[0].place.kind == "link" and all(x.silent for x in claims[0].conditions)
    if is_silent and before.silent_since and before.is_open and not found.merged:
        return [before.but(end=now.tick)]
    if not found.merged and description.still_holds(before, claims, end, now):
        return [before.but(end=end) if end > before.end else description.while_recovering(before, now)]
    incident = advance(before, UNWELL, min(each.onset for each in claims))
    incident = incident.but(silent_since=None, **description.blame(incident, claims, now))
    if claims[0].kind not in (SILENCE, REROUTE):
        details |= members.enlist(incident, claims, found.merged, now)
    incident = description.describe(incident.but(end=max(incident.end, incident.spell_start, end)), claims, now)
    if is_silent:
        incident = _fallen_silent(incident, claims[0].conditions, now)
    if incident.acknowledged and not incident.keeps_acknowledgement_of(before):
        incident = incident.but(acknowledged=None)
    return [incident, *(description.merged(advance(each, MERGED), incident) for each in found.merged)]


def _without_claim(incident: Incident, now: Situation, silence: Silence) -> Incident:
    if incident.kind == SILENCE:
        finding, end = silence.without_claim(incident)
    else:
        finding, end = (reroutes if incident.kind == REROUTE else recovery).without_claim(incident, now)
    incident = advance(incident.but(end=end), finding)
    if finding == recovery.SILENT:
        return _fallen_silent(incident, now.held_by[incident.id], now)
    return (description.while_recovering if incident.is_open else description.in_retrospect)(incident, now)


def _stamped(incident: Incident, now: Situation) -> Incident | None:
    """None if it has not changed."""
    before = now.incidents.get(incident.id)
    if before and (incident is before or (incident.end == before.end and vars(incident) == vars(before))):
        return None
    return incident if incident.updated_at == now.tick else incident.but(updated_at=now.tick)


def track(claims: Sequence[Claim], now: Situation, silence: Silence, details: dict[str, Detail]) -> dict[str, Incident]:
    """Returns the incidents that changed. `details` gains the data behind new intervals."""
    present: dict[str, Incident] = {}
    taken = {*now.incidents}
    for found in match(claims, now):
        for incident in _carry_on(found, now, taken, details):
            present[incident.id] = incident
            taken.add(incident.id)
    for id, incident in now.incidents.items():
        if incident.is_open and id not in present:
            present[id] = _without_claim(incident, now, silence)
    present = {id: with_context(each, now) for id, each in present.items()}
    found_now = {id: x for id in sorted(present) if (x := _stamped(present[id], now))}
    for incident in (each for each in found_now.values() if not each.is_lone):
        members.follow(incident, now)
    members.close_orphans(now)
    return found_now
