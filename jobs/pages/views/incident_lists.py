"""The lists of incidents on the overview and on the pages of a site and a pair."""

from collections.abc import Sequence
from dataclasses import dataclass

from ....pipeline.facts.news import is_new
from ....pipeline.records.incident import Incident
from ...desk.desk import Desk
from ...desk.findings import RecentIncidents
from ..rows.incidents import IncidentRow, incident_row
from ..rows.listing import MOST_LISTED, Listing


@dataclass(frozen=True, kw_only=True)
class IncidentLists:
    """Each list has the most urgent incident first."""

    places: Listing[IncidentRow]  # These are open, and blame a site, a host, a hop or a shared path.
    lone: Listing[IncidentRow]  # These are open, on lone links.
    later: Listing[IncidentRow]  # These were under way at the shown tick, but were found only afterwards.
    closed: Listing[IncidentRow]


def incident_lists(desk: Desk, recent: RecentIncidents) -> IncidentLists:
    open_incidents = [incident for incident in recent.shown if incident.is_open]
    at_places = [incident for incident in open_incidents if not incident.is_lone]
    on_lone_links = [incident for incident in open_incidents if incident.is_lone]
    closed = [incident for incident in recent.shown if not incident.is_open]
    # These had not been found at the shown tick, so they are neither new nor covered by its mutes.
    later_rows = [
        incident_row(incident, desk.present, desk.links.site_by_host) for incident in recent.later[:MOST_LISTED]
    ]
    return IncidentLists(
        places=incident_listing(desk, at_places),
        lone=incident_listing(desk, on_lone_links),
        later=Listing(later_rows, len(recent.later)),
        closed=incident_listing(desk, closed),
    )


def incident_listing(desk: Desk, incidents: Sequence[Incident]) -> Listing[IncidentRow]:
    return Listing([shown_row(desk, incident) for incident in incidents[:MOST_LISTED]], len(incidents))


def shown_row(desk: Desk, incident: Incident) -> IncidentRow:
    """Return the incident's row at the shown tick, with the mutes that cover it."""
    mutes = desk.mutes.on_incident(incident)
    return incident_row(incident, desk.present, desk.links.site_by_host, mutes, is_new=is_new_at(desk, incident))


def is_new_at(desk: Desk, incident: Incident) -> bool:
    return is_new(incident, desk.time.tick, desk.require_store().history)
