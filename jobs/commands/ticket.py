"""`meshsift ticket` prints the ticket of an incident or a standing problem."""

from collections.abc import Sequence
from pathlib import Path

from ...conf import Settings
from ..pages.views.incident import ticket
from .files import desk_on


def run_ticket(settings: Settings, id: str, files: Sequence[Path]) -> None:
    """Print the text that the ticket's page shows, for the record whose id starts with `id`."""
    with desk_on(settings, files) as desk:
        _title, page_content = ticket(desk, id)
        print(page_content["ticket"])
