"""A ticket is what a site can act on: whom to call, what was measured, and how to see it again."""

from .asking import ticket_of
from .making import MeshAtTick, incident_ticket, problem_ticket
from .text import outcome_lines, text_of
from .ticket import Ticket

__all__ = ["MeshAtTick", "Ticket", "incident_ticket", "outcome_lines", "problem_ticket", "text_of", "ticket_of"]
