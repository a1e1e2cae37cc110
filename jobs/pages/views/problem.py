"""A standing problem's page."""

from dataclasses import dataclass

from ....conf.times import iso
from ....pipeline.facts.records import RecordsAt
from ....pipeline.records import wording
from ...desk.actions import problem_called
from ...desk.desk import Desk
from ...desk.names import NotFound
from ..rows.links import LinkRow, link_row
from ..rows.problems import ProblemRow, problem_row
from .page import Page
from .ticket import ticket_page


@dataclass(frozen=True, kw_only=True)
class ProblemPage(Page):
    problem: ProblemRow
    links: list[LinkRow]
    ticket: str


def problem_page(desk: Desk, id: str) -> ProblemPage:
    """Return the page of the problem whose id starts so, as it was at the shown tick."""
    store = desk.require_store()
    latest = problem_called(store, id)
    problem = RecordsAt(store, desk.time.tick).problem(latest.id) if desk.time.is_past else latest
    if not problem:
        message = f"this problem was found later, at {wording.moment(latest.detected_at)} UTC"
        raise NotFound(message, iso(desk.time.tick), [iso(latest.detected_at)])
    row = problem_row(problem)
    return ProblemPage(
        title=row.headline,
        problem=row,
        links=[link_row(link) for link in desk.links.of(problem)],
        ticket=ticket_page(desk, problem.id).ticket,
    )
