"""The process in which a plug-in scores windows. `plugin_processes` starts it, and gives it a socket's descriptor."""

import math
import pickle
import signal
import sys
from multiprocessing.connection import Connection
from typing import NamedTuple

from ...models import Detector, Scores, Windows
from ...models.compiled import limit_threads
from .scoring import DetectorFailed, checked_scores

_ORPHAN_MARGIN_SECONDS = 5


class PluginQuestion(NamedTuple):
    """What the process is asked. Its answer is the scores, or the `DetectorFailed` that says why there are none."""

    detector: Detector
    windows: Windows
    sensitivity: float
    threads: int


def _answer(question: PluginQuestion) -> Scores | DetectorFailed:
    # The process that asked ends one that hangs. If it has died itself, the alarm does.
    signal.alarm(math.ceil(question.detector.time_limit) + _ORPHAN_MARGIN_SECONDS)
    try:
        with limit_threads(question.threads):
            return checked_scores(question.detector, question.windows, question.sensitivity)
    except DetectorFailed as failure:
        return failure
    finally:
        signal.alarm(0)


def _serve(connection: Connection) -> None:
    """Import the plug-in, say so, and answer questions until the other end closes."""
    connection.recv()  # It is the plug-in's class, and to unpickle that imports its package.
    connection.send_bytes(b"ready")
    while True:
        connection.send_bytes(pickle.dumps(_answer(connection.recv())))


def main() -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # systemd signals every process, but the tick in hand may finish.
    try:
        _serve(Connection(int(sys.argv[1])))
    except (EOFError, ConnectionError):
        return
