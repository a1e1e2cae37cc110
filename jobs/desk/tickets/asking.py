"""Makes the ticket of a stored record, at the tick that the desk shows."""

from dataclasses import replace

from ....conf import InputError, ServiceError
from ....pipeline.facts.gauge import Gauge, SourceOrNone
from ....pipeline.facts.patterns import owner_of_route
from ....pipeline.facts.sites import links_known_at
from ....pipeline.records.incident import Incident
from ....pipeline.records.problems import PATTERN_KINDS, Problem
from ..desk import Desk
from ..records import followed_problem
from .making import MeshAtTick, incident_ticket, pattern_ticket, problem_ticket
from .ticket import Ticket


def ticket_of(desk: Desk, record: Incident | Problem) -> Ticket:
    """Make the ticket of a record as the desk shows it. If the archive fails, what is stored here has to do."""
    if isinstance(record, Problem) and record.kind in PATTERN_KINDS:
        ticket = pattern_ticket(record, desk.links.all, desk.hours, desk.time.tick or record.end)
        return replace(ticket, url=_url_of(record, desk))
    try:
        return _ticket_from(desk.measurements.source, desk, record)
    except (InputError, ServiceError):
        return replace(_ticket_from(desk.measurements.local_source, desk, record), is_fully_read=False)


def _ticket_from(source: SourceOrNone, desk: Desk, record: Incident | Problem) -> Ticket:
    store = desk.require_store()
    tick = desk.time.tick or record.end
    links = links_known_at(store.past, tick, desk.links.all, [record])
    mesh = MeshAtTick(links, Gauge(source, store.levels, tick, desk.settings), desk.present)
    if isinstance(record, Problem):
        return replace(problem_ticket(record, mesh), url=_url_of(record, desk))
    ticket = incident_ticket(record, desk.findings.intervals_of(record), mesh)
    problem = followed_problem(desk, record)
    if ticket.owner and problem and problem.suspect_hops[:1] == [ticket.owner.hop]:
        ticket = replace(ticket, owner=owner_of_route(problem, desk.hours))
    return replace(ticket, url=desk.settings.health.page_url(record.id), mutes=desk.mutes.on_incident(record))


def _url_of(problem: Problem, desk: Desk) -> str | None:
    pages = desk.settings.health.page_url()
    return f"{pages}ticket?id={problem.id}" if pages else None
