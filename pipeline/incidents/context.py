"""Whose an incident is, and what the registry and the calendars add to it."""

from collections.abc import Mapping, Sequence

from ..measurements.directory import Directory
from ..records.copying import replace
from ..records.incident import Incident
from ..records.parts import HopOwner

_MOST_DOWNTIMES = 5


def _suspect_sites(incident: Incident, owners: Sequence[HopOwner], site_of: Mapping[str, str]) -> list[str]:
    """Return the sites of its suspects, each once. With no suspects, return the sites that own its suspect hops."""
    if not incident.suspects:
        return list(dict.fromkeys(owner.site for owner in owners if owner.site))
    sites = []
    for suspect in incident.suspects:
        if suspect in site_of:
            sites.append(site_of[suspect])
        elif suspect in incident.sites:
            sites.append(suspect)
    return list(dict.fromkeys(sites))


def with_context(incident: Incident, directory: Directory, site_of: Mapping[str, str]) -> Incident:
    """Add its suspects' sites, its hops' owners and the downtimes of its spell. `site_of` has each host's site."""
    has_directory = directory.networks or directory.downtimes
    if not has_directory and incident.is_lone:
        return incident
    owners = directory.owners(incident.suspect_hops)
    sites = _suspect_sites(incident, owners, site_of)
    places = incident.sites if incident.is_lone else [*sites, *incident.suspects]
    downtimes = directory.downtimes_at(places, incident.spell_start, incident.end)
    return replace(incident, suspect_sites=sites, hop_owners=owners, downtimes=downtimes[:_MOST_DOWNTIMES])
