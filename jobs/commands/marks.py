"""How a command writes an operator's mark: first to the store, and from there to the results index."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import NamedTuple

from ...conf import ServiceError, Settings
from ...pipeline.sinks.index.index import ResultsIndex
from ...pipeline.sinks.index.sending import send_unsent
from ...pipeline.store.store import Store
from ..service.indexing import require_own_index
from .output import note


class StoreAndIndex(NamedTuple):
    """The open store, and the results index if the settings name one."""

    store: Store
    results_index: ResultsIndex | None


def impatient_index(settings: Settings) -> ResultsIndex | None:
    """Return the results index, if there is one. It gives up soon on a server that is down, since a person waits."""
    if not settings.results.url:
        return None
    return ResultsIndex(settings.results.impatient())


def require_harmless_to_owner(store: Store, settings: Settings, index: ResultsIndex) -> None:
    """Raise if the store would send its own ticks to another's index. A folder without ticks sends only marks."""
    if store.ticks.first():
        require_own_index(store, settings, index)


@contextmanager
def storing_and_sending(settings: Settings) -> Iterator[StoreAndIndex]:
    """Open the store for the block, and then send what it stored to the results index.

    Another installation's index is refused before anything is stored. If the index is down, that is only said.
    """
    index = impatient_index(settings)
    with closing(Store(settings.state_dir)) as store:
        outage = None
        if index:
            try:
                require_harmless_to_owner(store, settings, index)
            except ServiceError as error:
                outage = error
        yield StoreAndIndex(store, index)
        if index and not outage:
            try:
                send_unsent(store, index)
            except ServiceError as error:
                outage = error
        if outage:
            note(f"{outage}; it is kept, and the service will send it")
