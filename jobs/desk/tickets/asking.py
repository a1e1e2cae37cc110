"""Makes the ticket of a stored record, at the tick that the desk shows."""

from dataclasses import replace

from ....conf import InputError, ServiceError
from ....pipeline.facts.gauge import Gauge, SourceOrNone
from ....pipeline.facts.sites import links_known_at
from ....pipeline.records.incident import Incident
from ....pipeline.records.problems import Problem
from ..desk import Desk
from .making import MeshAtTick, incident_ticket, problem_ticket
from .ticket import Ticket


def ticket_of(desk: Desk, record: Incident | Problem) -> Ticket:
    """Make the ticket of a record as the desk shows it. If the archive fails, what is stored here has to do."""
    try:
        return _ticket_from(desk.measurements.source, desk, record)
    except (InputError, ServiceError):
        return replace(_ticket_from(desk.measurements.local_source, desk, record), is_fully_read=False)


def _ticket_from(source: SourceOrNone, desk: Desk, record: Incident | Problem) -> Ticket:
    store = desk.require_store()
    tick = desk.time.tick or record.end
    links = links_known_at(store.past, tick, desk.links.all, [record])
    mesh = MeshAtTick(links, Gauge(source, store.levels, tick, desk.settings), desk.present)
    health = desk.settings.health
    if isinstance(record, Problem):
        pages = health.page_url()
        return replace(problem_ticket(record, mesh), url=f"{pages}ticket?id={record.id}" if pages else None)
    ticket = incident_ticket(record, desk.findings.intervals_of(record), mesh)
    return replace(ticket, url=health.page_url(record.id), mutes=desk.mutes.on_incident(record))
