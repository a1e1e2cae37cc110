"""A standing problem's page."""

from dataclasses import dataclass

from ...desk.desk import Desk
from ...desk.records import problem_called
from ...desk.tickets import text_of, ticket_of
from ..rows.links import LinkRow, link_row
from ..rows.problems import ProblemRow, problem_row
from .page import Page


@dataclass(frozen=True, kw_only=True)
class ProblemPage(Page):
    problem: ProblemRow
    links: list[LinkRow]
    ticket: str


def problem_page(desk: Desk, id: str) -> ProblemPage:
    """Return the page of the problem whose id starts so, as it was at the shown tick."""
    problem = problem_called(desk, id, desk.findings.records)
    row = problem_row(problem)
    return ProblemPage(
        title=row.headline,
        problem=row,
        links=[link_row(link) for link in desk.links.of(problem)],
        ticket=text_of(ticket_of(desk, problem)),
    )
