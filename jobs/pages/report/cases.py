"""The pictures and the tickets of the report's worst incidents."""

from collections.abc import Sequence
from typing import NamedTuple

from ....conf import Settings
from ....pipeline.facts.meter import Meter
from ....pipeline.measurements.mesh import Source, Span
from ....pipeline.measurements.selection import select_links
from ....pipeline.records.encoding import Json
from ....pipeline.records.incident import Incident
from ....pipeline.replay import Replay
from ....pipeline.review.outcome import courses_of
from ..case import case_of, period_of
from ..ticket import Sources, incident_ticket


class CaseAndTicket(NamedTuple):
    case: Json | None = None
    ticket: str | None = None


def cases_of(
    incidents: Sequence[Incident], outcome: Replay, source: Source | None, settings: Settings
) -> dict[str, CaseAndTicket]:
    """Return each incident's pictures and ticket, by its id. Without measurements there are no pictures."""
    if not source or not incidents:
        return {incident.id: CaseAndTicket(ticket=incident_ticket(incident)) for incident in incidents}
    now = max([*outcome.ticks[-1:], *(incident.end for incident in incidents)])
    periods = {incident.id: period_of(incident, now) for incident in incidents}
    first = min(start for start, _ in periods.values())
    links = select_links(source.list_links(Span(first, first, now)), settings)
    sources = Sources(links, Meter(None, lambda *_: source), settings)

    cases = {}
    for incident in incidents:
        members = [interval for interval in outcome.unmuted if interval.incident_id == incident.id]
        case = case_of(incident, members, links, source, periods[incident.id], settings)
        courses = list(courses_of(incident, outcome.intervals, sources.meter, now, settings))
        cases[incident.id] = CaseAndTicket(case, incident_ticket(incident, None, sources, courses, case["paths"]))
    return cases
