"""Reads a packed stream whose length is not known, and refuses one that is too long without holding it in memory."""

import io
from collections.abc import Callable
from typing import Protocol

_PIECE = 1 << 20  # bytes read at once
_TAKEN_ON_TRUST = 32 << 20  # bytes; a longer stream is measured before it is kept


class TooLong(ValueError):
    """A stream has more bytes than its limit."""


class Readable(Protocol):
    def read(self, size: int, /) -> bytes: ...


def read_up_to(limit: int, stream: Readable) -> bytes:
    """Return all of a stream that can be read only once. Raise TooLong as soon as it has given over `limit` bytes."""
    buffer = io.BytesIO()
    while piece := stream.read(_PIECE):
        buffer.write(piece)
        if buffer.tell() > limit:
            raise TooLong
    return buffer.getvalue()


def _require_at_most(limit: int, stream: Readable) -> None:
    """Read a stream without keeping any of it, and raise TooLong as soon as it has given over `limit` bytes."""
    length = 0
    while piece := stream.read(_PIECE):
        length += len(piece)
        if length > limit:
            raise TooLong


def unpack_up_to(limit: int, open_stream: Callable[[], Readable]) -> bytes:
    """Return all of the stream that `open_stream` gives anew at each call, or raise TooLong.

    A long stream is unpacked twice, first only to measure it. So a refusal takes little memory, whatever the limit.
    """
    try:
        return read_up_to(min(limit, _TAKEN_ON_TRUST), open_stream())
    except TooLong:
        if limit <= _TAKEN_ON_TRUST:
            raise
    _require_at_most(limit, open_stream())
    return read_up_to(limit, open_stream())
