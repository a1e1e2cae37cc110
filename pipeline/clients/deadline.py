"""Sets a deadline for the whole of a call to another system.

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

_CONNECT_EVENT = "socket.connect"
_HTTP_SEND_EVENT = "http.client.send"  # A connection that is reused from a pool raises only this event.
_WATCHED_EVENTS = frozenset((_CONNECT_EVENT, _HTTP_SEND_EVENT))


class Overdue(TimeoutError):
    """The call was cut off at its deadline."""


class _Call:
    """Keeps the sockets that one call has used, so that another thread can shut them down."""

    def __init__(self) -> None:
        self.is_cut = False
        self._lock = threading.Lock()
        # These are duplicates, since a duplicate stays valid when TLS takes the original socket over.
        self._sockets_by_inode: dict[int, socket.socket] = {}

    def watch(self, used_socket: socket.socket) -> None:
        """Remember a socket that the call is about to use. A call that is already cut off may use none."""
        with self._lock:
            if self.is_cut:
                raise Overdue("no whole answer in time")
            inode = os.fstat(used_socket.fileno()).st_ino
            if inode not in self._sockets_by_inode:
                self._sockets_by_inode[inode] = socket.socket(fileno=os.dup(used_socket.fileno()))

    def cut(self) -> None:
        """Shut the call's sockets down, which wakes the thread that waits on them."""
        with self._lock:
            self.is_cut = True
            for duplicate in self._sockets_by_inode.values():
                with suppress(OSError):
                    duplicate.shutdown(socket.SHUT_RDWR)

    def release(self) -> None:
        """Close the duplicates. The original sockets stay open."""
        with self._lock:
            while self._sockets_by_inode:
                _, duplicate = self._sockets_by_inode.popitem()
                duplicate.close()


_call_by_thread: dict[int, _Call] = {}


def _on_audit_event(event: str, arguments: tuple[Any, ...]) -> None:
    """Hand the socket of an event to the call that this thread is making, if it is making one."""
    if event not in _WATCHED_EVENTS:
        return
    call = _call_by_thread.get(threading.get_ident())
    if call is None:
        return
    socket_or_connection = arguments[0]
    if event == _CONNECT_EVENT:
        call.watch(socket_or_connection)
    else:
        call.watch(socket_or_connection.sock)


@cache
def _install_audit_hook_once() -> None:
    sys.addaudithook(_on_audit_event)


@contextmanager
def deadline(seconds: float) -> Iterator[None]:
    """Shut down the sockets that this thread uses in the block, if the block takes longer than that.

    The block then always raises Overdue, even if it ended well, because a reply that was cut short can look whole.
    """
    _install_audit_hook_once()
    call = _Call()
    _call_by_thread[threading.get_ident()] = call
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
        del _call_by_thread[threading.get_ident()]
        call.release()
    if call.is_cut:
        raise Overdue(f"no whole answer in {seconds:g} s")


def watch(used_socket: socket.socket) -> None:
    """Put a socket that raises no audit event, such as one of a pair, under the deadline of the present block."""
    _call_by_thread[threading.get_ident()].watch(used_socket)


def cut_all() -> None:
    """Cut off every call that is under way, as when the process must end."""
    for call in list(_call_by_thread.values()):
        call.cut()
