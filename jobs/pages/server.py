"""Runs the web application in a thread of its own."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from flask import Flask
from waitress import wasyncore
from waitress.server import create_server
from waitress.trigger import trigger

from ...conf import InputError
from ...conf.connections import Health

_THREADS = 12
_LONGEST_HEADERS = 16_384
_LONGEST_FORM = 32_768
_IDLE_SECONDS = 30
_SECONDS_TO_STOP = 5

Sockets = dict[int, Any]  # Waitress keeps what it waits on here, by file descriptor.


@contextmanager
def serving(app: Flask, address: Health) -> Iterator[None]:
    """Serve the application during the block."""
    logging.getLogger("waitress").setLevel(logging.ERROR)
    sockets: Sockets = {}
    server = _listen(app, address, sockets)
    thread = threading.Thread(target=server.run, daemon=True)
    thread.start()
    try:
        yield
    finally:
        server.task_dispatcher.shutdown()
        _close_in_servers_thread(sockets)
        thread.join(_SECONDS_TO_STOP)


def _listen(app: Flask, address: Health, sockets: Sockets) -> Any:
    try:
        return create_server(
            app,
            sockets,
            host=address.host,
            port=address.port,
            threads=_THREADS,
            ident="meshsift",
            max_request_header_size=_LONGEST_HEADERS,
            max_request_body_size=_LONGEST_FORM,
            channel_timeout=_IDLE_SECONDS,
        )
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"cannot listen on {address.host}:{address.port} ({reason}); set health.port to another, or to null"
        ) from None


def _close_in_servers_thread(sockets: Sockets) -> None:
    """Close the port and the browsers' connections. From another thread, the port would stay bound."""
    waker = next(socket for socket in list(sockets.values()) if isinstance(socket, trigger))
    with suppress(OSError):  # The server woke by itself, and has already closed the waker too.
        waker.pull_trigger(lambda: wasyncore.close_all(sockets))
