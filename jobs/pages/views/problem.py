"""A standing problem's page."""

from dataclasses import dataclass

from ....pipeline.records.owners import Owner
from ...desk.desk import Desk
from ...desk.records import problem_called
from ...desk.tickets import text_of, ticket_of
from ..rows.contrast import ShownContrast, shown_contrast
from ..rows.links import LinkRow, link_row
from ..rows.problems import ProblemRow, problem_row
from .page import Page


@dataclass(frozen=True, kw_only=True)
class ProblemPage(Page):
    problem: ProblemRow
    links: list[LinkRow]
    ticket: str
    # The rest is only for one that follows the clock or a route. It is the ticket's, so the two cannot disagree.
    owner: Owner | None
    contrast: ShownContrast | None
    note: str | None


def problem_page(desk: Desk, id: str) -> ProblemPage:
    """Return the page of the problem whose id starts so, as it was at the shown tick."""
    problem = problem_called(desk, id, desk.findings.records)
    row = problem_row(problem)
    ticket = ticket_of(desk, problem)
    evidence = ticket.pattern
    return ProblemPage(
        title=row.headline,
        problem=row,
        links=[link_row(link) for link in desk.links.of(problem)],
        ticket=text_of(ticket),
        owner=ticket.owner,
        contrast=shown_contrast(evidence.contrast) if evidence and evidence.contrast else None,
        note=evidence.note if evidence else None,
    )
