"""Whose an incident is, and what the registry and the calendars add to it."""

from ..places.claim import Situation
from ..records.findings import Incident

_MOST_DOWNTIMES = 5


def with_context(incident: Incident, now: Situation) -> Incident:
    directory, site_of = now.directory, now.places.topology.site_of
    if incident.is_lone and not (directory.networks or directory.downtimes):
        return incident
    owners = [(hop, each) for hop in incident.suspect_hops if (each := directory.owner(hop))]
    named = [site_of.get(name) or name * (name in incident.sites) for name in incident.suspects]
    sites = list(dict.fromkeys(filter(None, named or [each.site for _, each in owners])))
    places = incident.sites if incident.is_lone else [*sites, *incident.suspects]
    return incident.but(
        suspect_sites=sites,
        hop_owners=[{"hop": hop, "site": x.site, "network": x.name, "asn": x.asn} for hop, x in owners],
        downtimes=directory.downtimes_at(places, incident.spell_start, incident.end)[:_MOST_DOWNTIMES],
    )
