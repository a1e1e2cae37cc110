"""MLflow in a process of its own. Loading it takes as long as all else in `run --once`, so another core does that."""

import os
import signal
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any

from ...conf import ServiceError, Settings
from ...pipeline.records.encoding import Json
from ...pipeline.sinks.results.tracking import Tracker


def _answer(tracker: Tracker, calls: Connection) -> None:
    """Until the other end is closed, also by its death."""
    with suppress(ServiceError):  # the first call meets it again
        tracker.load()
    while True:
        method, arguments = calls.recv()
        try:
            calls.send((method(tracker, *arguments), tracker.experiment_id))
        except ServiceError as error:
            calls.send((error, tracker.experiment_id))


class _Caller(Tracker):
    def __init__(self, settings: Settings, calls: Connection) -> None:
        super().__init__(settings)
        self._calls = calls

    def _call(self, method: object, *arguments: object) -> Any:
        try:
            self._calls.send((method, arguments))
            answer, self.experiment_id = self._calls.recv()
        except (EOFError, OSError):
            raise ServiceError("the process that writes to MLflow has ended") from None
        if isinstance(answer, ServiceError):
            raise answer
        return answer

    def send(self, run: Json, key: str, files: Sequence[Path] = ()) -> str:
        return str(self._call(Tracker.send, run, key, files))

    def forget_before(self, time: int) -> None:
        self._call(Tracker.forget_before, time)


@contextmanager
def tracker_aside(settings: Settings) -> Iterator[Tracker | None]:
    """It forks, so it must come before any thread, lock or database is opened."""
    if not settings.mlflow.enabled:
        yield None
        return
    ours, theirs = Pipe()
    if not (child := os.fork()):
        try:
            ours.close()
            _answer(Tracker(settings), theirs)
        finally:
            os._exit(0)
    theirs.close()
    try:
        yield _Caller(settings, ours)
    finally:
        os.kill(child, signal.SIGKILL)  # it is idle, or still loading
        os.waitpid(child, 0)
