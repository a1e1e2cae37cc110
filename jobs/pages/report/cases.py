"""The pictures and the tickets of the report's worst incidents."""

from collections.abc import Sequence
from typing import NamedTuple

from ....conf import Settings
from ....pipeline.facts.gauge import Gauge
from ....pipeline.facts.present import Present
from ....pipeline.measurements.mesh import Source, Span
from ....pipeline.measurements.selection import select_links
from ....pipeline.records.incident import Incident
from ....pipeline.replay import Replay
from ...desk.tickets import MeshAtTick, incident_ticket, text_of
from ..drawings.case import Case
from ..drawings.heat_strip import heat_strip, period_of


class CaseAndTicket(NamedTuple):
    case: Case | None = None
    ticket: str | None = None


def cases_of(
    incidents: Sequence[Incident], outcome: Replay, present: Present, source: Source | None, settings: Settings
) -> dict[str, CaseAndTicket]:
    """Return each incident's pictures and ticket, by its id. Without measurements there are no pictures."""
    now = max([*outcome.ticks[-1:], *(incident.end for incident in incidents)], default=0)
    periods = {incident.id: period_of(incident, now) for incident in incidents}
    links = []
    if source and incidents:
        first = min(start for start, _ in periods.values())
        links = select_links(source.list_links(Span(first, first, now)), settings)
    mesh = MeshAtTick(links, Gauge(lambda *_: source, None, now, settings), present)

    cases = {}
    for incident in incidents:
        ticket = incident_ticket(incident, outcome.intervals, mesh)
        case = None
        if source:
            members = [interval for interval in outcome.unmuted if interval.incident_id == incident.id]
            strip = heat_strip(incident, members, links, source, periods[incident.id], settings)
            case = Case(strip, ticket.paths)
        cases[incident.id] = CaseAndTicket(case, text_of(ticket))
    return cases
