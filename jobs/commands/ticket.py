"""`meshsift ticket` prints the ticket of an incident or a standing problem."""

from collections.abc import Sequence
from pathlib import Path

from ...conf import Settings
from ..desk.records import record_called
from ..desk.tickets import text_of, ticket_of
from .files import desk_on


def run_ticket(settings: Settings, id: str, files: Sequence[Path]) -> None:
    """Print the ticket of the record whose id starts with `id`."""
    with desk_on(settings, files) as desk:
        print(text_of(ticket_of(desk, record_called(desk, id))))
