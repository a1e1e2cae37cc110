"""Running the detectors of other packages in processes of their own, so that one that hangs or dies stops no tick.

A thread would not do, since it cannot be ended, and may never let go of the interpreter's lock.
"""

import logging
import os
import pickle
import signal
import socket
import subprocess
import sys
import time
from collections import defaultdict
from contextlib import suppress
from multiprocessing.connection import Connection
from queue import Empty, SimpleQueue
from typing import NamedTuple

from ...conf import ServiceError
from ...models import Detector, Scores, Windows
from ...models.compiled import thread_count
from ...models.registry import LOAD_SECONDS
from ..clients.deadline import Overdue, deadline, watch
from . import plugin_worker
from .scoring import DetectorFailed

log = logging.getLogger(__name__)
WINDOWS_PER_CALL = 32  # A plug-in's time limit is for so many, so it does not depend on the size of the mesh.
_REST_IN_TIME_LIMITS = 20  # A plug-in that has hung or died is not asked for this long, so it costs a tick one wait.
_EXIT_WAIT_SECONDS = 1


class PluginDown(DetectorFailed):
    """A plug-in has hung, or its process has died. It is no use to ask it about other windows now."""


class _Rest(NamedTuple):
    """Why a plug-in is not being asked, and until when on the monotonic clock."""

    reason: str
    until: float


class _Process:
    """One process, which answers one question at a time. It ends by itself when this one does."""

    def __init__(self) -> None:
        self._is_ready = False
        self._socket, theirs = socket.socketpair()
        self._connection = Connection(os.dup(self._socket.fileno()))
        start = f"from {plugin_worker.__name__} import main; main()"
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", start, str(theirs.fileno())],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
                stdin=subprocess.DEVNULL,
                stdout=2,  # What a plug-in prints must not get among a command's results.
                pass_fds=[theirs.fileno()],
                start_new_session=True,
            )

    def ask(self, question: plugin_worker.PluginQuestion) -> Scores | DetectorFailed:
        """Return the answer, or raise `PluginDown`."""
        try:
            if not self._is_ready:
                self._exchange(type(question.detector), LOAD_SECONDS)
                self._is_ready = True
            answer: Scores | DetectorFailed = pickle.loads(self._exchange(question, question.detector.time_limit))
        except (pickle.PickleError, AttributeError, TypeError) as error:
            raise PluginDown(f"it cannot be pickled: {error}") from None
        return answer

    def _exchange(self, message: object, seconds: float) -> bytes:
        started = time.monotonic()
        try:
            with deadline(seconds):
                watch(self._socket)
                self._connection.send(message)
                return self._connection.recv_bytes()
        except Overdue:
            if time.monotonic() - started < seconds:
                raise ServiceError("a plug-in was cut off, since meshsift is stopping") from None
            raise PluginDown(f"it gave no answer in {seconds:g} s") from None
        except (EOFError, OSError):
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(_EXIT_WAIT_SECONDS)
            raise PluginDown(f"its process ended with the code {self._process.returncode}") from None

    def end(self) -> None:
        """Kill the process, with any that the plug-in has started."""
        with suppress(ProcessLookupError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()
        self._connection.close()
        self._socket.close()


# Each plug-in has as many processes as there were threads that asked it at once.
_idle_processes: dict[type[Detector], SimpleQueue[_Process]] = defaultdict(SimpleQueue)
_rests: dict[type[Detector], _Rest] = {}
os.register_at_fork(after_in_child=_idle_processes.clear)


def scores_of_plugin(detector: Detector, windows: Windows, sensitivity: float) -> Scores:
    """Do as `checked_scores`, in another process and within the detector's time limit."""
    plugin = type(detector)
    rest = _rests.get(plugin)
    if rest and time.monotonic() < rest.until:
        raise PluginDown(rest.reason)
    try:
        answer = _ask(plugin_worker.PluginQuestion(detector, windows, sensitivity, thread_count()))
    except PluginDown as failure:
        log.error("%s is left out for a while: %s", plugin.__name__, failure)
        _rests[plugin] = _Rest(str(failure), until=time.monotonic() + _REST_IN_TIME_LIMITS * detector.time_limit)
        raise
    if isinstance(answer, DetectorFailed):
        raise answer
    return answer


def _ask(question: plugin_worker.PluginQuestion) -> Scores | DetectorFailed:
    """Ask an idle process, or a new one. One that has not answered is ended."""
    idle = _idle_processes[type(question.detector)]
    try:
        process = idle.get_nowait()
    except Empty:
        process = _Process()
    try:
        answer = process.ask(question)
    except BaseException:
        process.end()
        raise
    idle.put(process)
    return answer
