"""The page that has only the ticket of an incident or a standing problem."""

from contextlib import suppress
from dataclasses import dataclass

from ....conf import InputError, ServiceError
from ....pipeline.records.problems import Problem
from ...desk.desk import Desk
from ...desk.names import resolve
from ..case import TRACED, present_paths
from ..ticket import Sources, problem_ticket
from .incident import evidence_of, incident_as_shown
from .page import Page


@dataclass(frozen=True, kw_only=True)
class TicketPage(Page):
    ticket: str


def ticket_page(desk: Desk, id: str) -> TicketPage:
    store = desk.require_store()
    problems = store.problems.by_id()
    id = resolve(id, [*problems, *store.incidents.ids()], "incident or standing problem")
    if id in problems:
        return TicketPage(title="Ticket", ticket=_ticket_of_problem(desk, problems[id]))
    incident, _ = incident_as_shown(desk, id)
    return TicketPage(title="Ticket", ticket=evidence_of(desk, incident, desk.findings.intervals_of(incident)).ticket)


def _ticket_of_problem(desk: Desk, problem: Problem) -> str:
    links = desk.links.of(problem)
    paths = None
    with suppress(InputError, ServiceError):
        paths = present_paths(links, desk.links.watched, desk.measurements.source(problem.end - TRACED), problem.end)
    return problem_ticket(problem, links, Sources(desk.links.all, desk.meter, desk.settings), paths)
