"""Running the service's work for other systems beside its ticks."""

import logging
import threading
from functools import partial

from .threads import NamedThreads, Work
from .workspace import Workspace

log = logging.getLogger(__name__)


class Background:
    """Gives each part a thread and a connection to the store. Closing the workspace waits for them, unless stopping."""

    def __init__(self, workspace: Workspace) -> None:
        self.threads = NamedThreads()
        self.stopping = threading.Event()  # It is set once the service has been asked to stop.
        self.backlog: dict[str, int] = {}  # So much waited for each destination when work last ended.
        self._workspace = workspace
        workspace.cleanup.callback(self._wait_unless_stopping)

    def start(self, part: str, work: Work) -> None:
        """Start the work in the part's thread. If that is busy, it runs next."""
        self.threads.start(str(part), partial(self._run, part, work))

    def _run(self, part: str, work: Work) -> None:
        failures = self._workspace.failures
        try:
            failures.attempt(f"storage for {part}", partial(self._with_own_connection, work))
        except Exception as error:
            log.exception("unexpected failure of %s; will try again", part)
            failures.note(part, error)
            raise

    def _with_own_connection(self, work: Work) -> None:
        workspace = self._workspace
        with workspace.own_connection():
            work()
            self.backlog = workspace.store.backlog(with_index=bool(workspace.index))

    def _wait_unless_stopping(self) -> None:
        if not self.stopping.is_set():
            self.threads.wait()
