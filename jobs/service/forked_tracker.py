"""MLflow in a process of its own. Loading it takes as long as all else in `run --once`, so another core does that."""

import os
import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, Pipe
from pathlib import Path

from ...conf import ServiceError, Settings
from ...pipeline.records.encoding import Json
from ...pipeline.sinks.tracking.tracker import Tracker


@contextmanager
def forked_tracker(settings: Settings) -> Iterator[Tracker | None]:
    """Yield a tracker that works in a child process, or None if MLflow is off.

    It forks, so it must come before any thread, lock or database is opened.
    """
    if not settings.mlflow.enabled:
        yield None
        return
    parent_end, child_end = Pipe()
    child = os.fork()
    if child == 0:
        try:
            parent_end.close()
            _answer_calls(Tracker(settings), child_end)
        finally:
            os._exit(0)
    child_end.close()
    try:
        yield _TrackerProxy(settings, parent_end)
    finally:
        os.kill(child, signal.SIGKILL)  # It is idle by now, or still loading.
        os.waitpid(child, 0)


def _answer_calls(tracker: Tracker, pipe: Connection) -> None:
    """Run the methods that the parent asks for, until its end of the pipe is closed or it dies."""
    with suppress(ServiceError):  # The first call meets the same error, and reports it.
        tracker.load()
    while True:
        method, arguments = pipe.recv()
        try:
            answer = method(tracker, *arguments)
        except ServiceError as error:
            answer = error
        pipe.send((answer, tracker.experiment_id))


class _TrackerProxy(Tracker):
    """A tracker that hands the service's two calls to the child process."""

    def __init__(self, settings: Settings, pipe: Connection) -> None:
        super().__init__(settings)
        self._pipe = pipe

    def send(self, run: Json, key: str, files: Sequence[Path] = ()) -> str:
        return str(self._call(Tracker.send, run, key, files))

    def forget_before(self, time: int) -> None:
        self._call(Tracker.forget_before, time)

    def _call(self, method: Callable[..., object], *arguments: object) -> object:
        """Run a method of `Tracker` in the child, and return or raise what it does."""
        try:
            self._pipe.send((method, arguments))
            answer, self.experiment_id = self._pipe.recv()
        except (EOFError, OSError):
            raise ServiceError("the process that writes to MLflow has ended") from None
        if isinstance(answer, ServiceError):
            raise answer
        return answer
