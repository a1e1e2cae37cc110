"""Running studies in a process of low priority, which takes torch's memory and any crash with it when it ends.

A thread would not do, since it cannot be ended.
"""

import os
import subprocess
import sys
import threading
import time
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe

from ...conf import ServiceError
from . import study_worker
from .study_worker import Assignment, StudyOutcome
from .ticker import Stopped

NICENESS = 10  # With this, a study gets about a tenth of a core that a tick wants too.
_POLL_SECONDS = 0.1
_EXIT_WAIT_SECONDS = 1


class TooSlow(ServiceError):
    """A study has used up its `time_limit`."""


class StudyProcess:
    """Does one assignment at a time. The process starts with the first, and anew after one that has hung or died."""

    def __init__(self, stopping: threading.Event) -> None:
        self._stopping = stopping
        self._running: tuple[subprocess.Popen[bytes], Connection] | None = None

    def carry_out(self, assignment: Assignment) -> StudyOutcome:
        """Return the outcome, or raise what the study has raised. `Stopped` is raised once the service is stopping."""
        self._running = self._running or _start()
        try:
            answer = self._exchange(*self._running, assignment)
        except BaseException:
            self.close()
            raise
        if isinstance(answer, Exception):
            raise answer
        return answer

    def _exchange(
        self, process: subprocess.Popen[bytes], connection: Connection, assignment: Assignment
    ) -> StudyOutcome | Exception:
        give_up_at = time.monotonic() + assignment.seconds_allowed
        try:
            connection.send(assignment)
            while not connection.poll(_POLL_SECONDS):
                if self._stopping.is_set():
                    raise Stopped
                if time.monotonic() > give_up_at:
                    raise TooSlow(f"it took over {assignment.seconds_allowed:g} s; narrow it, or raise its time_limit")
            answer: StudyOutcome | Exception = connection.recv()
        except (EOFError, OSError):
            with suppress(subprocess.TimeoutExpired):
                process.wait(_EXIT_WAIT_SECONDS)
            raise ServiceError(f"its process ended with the code {process.returncode}") from None
        return answer

    def close(self) -> None:
        """End the process, if there is one."""
        if not self._running:
            return
        process, connection = self._running
        self._running = None
        process.kill()
        process.wait()
        connection.close()


def _start() -> tuple[subprocess.Popen[bytes], Connection]:
    """Start a worker, and return it with the connection to it."""
    ours, theirs = Pipe()
    code = f"from {study_worker.__name__} import main; main()"
    try:
        with theirs:
            process = subprocess.Popen(
                [sys.executable, "-P", "-c", code, str(theirs.fileno())],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
                stdin=subprocess.DEVNULL,
                stdout=2,  # Nothing that a library prints may get among a command's results.
                pass_fds=[theirs.fileno()],
                process_group=0,  # Ctrl-C then reaches the service alone.
            )
    except OSError as error:
        raise ServiceError(f"its process could not be started ({error.strerror})") from None
    with suppress(OSError):  # The service may itself run at a lower priority still.
        os.setpriority(os.PRIO_PROCESS, process.pid, NICENESS)
    return process, ours
