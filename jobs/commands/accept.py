"""`meshsift accept` takes a standing problem off the list, or puts it back."""

import getpass
from contextlib import closing, suppress

from ...conf import ServiceError, Settings
from ...pipeline.records import wording
from ...pipeline.store.store import Store
from ..desk import actions
from .levels import mirror_levels_and_problems
from .output import note, print_json_or_lines


def run_accept(settings: Settings, id: str, *, by: str | None, note_text: str, undo: bool, as_json: bool) -> None:
    """Accept the problem whose id starts with `id`, or with `undo` list it again. The results index may be down."""
    with closing(Store(settings.state_dir)) as store:
        with suppress(ServiceError):  # The index may know a problem that the store has lost.
            mirror_levels_and_problems(store, settings)
        problem = actions.accept(store, id, by=by or getpass.getuser(), note=note_text, undo=undo)
        try:
            mirror_levels_and_problems(store, settings)
        except ServiceError as error:
            note(f"{error}; it is kept, and the service will send it")

    outcome = wording.mark("Accepted", problem.accepted) if problem.accepted else "It is listed again."
    print_json_or_lines(problem.to_json(), [f"{problem.id}: {problem.summary}", outcome], as_json=as_json)
