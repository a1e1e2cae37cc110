"""The page that has only the ticket of an incident or a standing problem."""

from dataclasses import dataclass

from ...desk.desk import Desk
from ...desk.records import record_called
from ...desk.tickets import text_of, ticket_of
from .page import Page


@dataclass(frozen=True, kw_only=True)
class TicketPage(Page):
    ticket: str
    hops: list[str]  # These are the hops that it blames.


def ticket_page(desk: Desk, id: str) -> TicketPage:
    record = record_called(desk, id, desk.findings.records)
    return TicketPage(title="Ticket", ticket=text_of(ticket_of(desk, record)), hops=record.suspect_hops)
