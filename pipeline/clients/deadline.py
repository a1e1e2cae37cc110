"""A total deadline for a call to another system.

A socket's timeout starts anew with each byte, so a peer that trickles never meets it. At the deadline, the sockets that
the call has used are shut down instead. Python's audit events name them, whichever library opened them.
"""

import os
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

_EVENTS = frozenset(("socket.connect", "http.client.send"))


class Overdue(TimeoutError):
    """The call was cut off."""


class _Call:
    def __init__(self) -> None:
        self.is_cut, self._lock = False, threading.Lock()
        self._copies: dict[int, socket.socket] = {}  # by inode. A copy stays valid when TLS takes the original over

    def watch(self, used: socket.socket) -> None:
        with self._lock:
            if self.is_cut:
                raise Overdue("no whole answer in time")
            if (inode := os.fstat(used.fileno()).st_ino) not in self._copies:
                self._copies[inode] = socket.socket(fileno=os.dup(used.fileno()))

    def cut(self) -> None:
        with self._lock:
            self.is_cut = True
            for each in self._copies.values():
                with suppress(OSError):
                    each.shutdown(socket.SHUT_RDWR)

    def end(self) -> None:
        with self._lock:
            while self._copies:
                self._copies.popitem()[1].close()


_calls: dict[int, _Call] = {}  # by thread


def _notice(event: str, arguments: tuple[Any, ...]) -> None:
    if event in _EVENTS and (call := _calls.get(threading.get_ident())):
        call.watch(arguments[0] if event == "socket.connect" else arguments[0].sock)


@cache
def _listen() -> None:
    sys.addaudithook(_notice)


@contextmanager
def deadline(seconds: float) -> Iterator[None]:
    """For this thread's sockets. A reply that was cut short can look whole, so the block then always raises."""
    _listen()
    call = _calls[threading.get_ident()] = _Call()
    timer = threading.Timer(seconds, call.cut)
    timer.daemon = True
    timer.start()
    try:
        yield
    except Exception:
        if not call.is_cut:
            raise
    finally:
        timer.cancel()
        del _calls[threading.get_ident()]
        call.end()
    if call.is_cut:
        raise Overdue(f"no whole answer in {seconds:g} s")


def cut_all() -> None:
    """Every call that is under way, as when the process must end."""
    for call in [*_calls.values()]:
        call.cut()
