"""Turns the bytes of a settings file or a measurement file into text."""

import codecs

from .errors import InputError

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_ENCODING_BY_MARK = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BYTE_ORDER_MARK = "\ufeff"
_BYTES_INSPECTED = 400


class NotText(InputError):
    """The bytes are not in the expected encoding."""


def _mostly_zero(raw: bytes) -> bool:
    return raw.count(0) > len(raw) / 2


def _seldom_zero(raw: bytes) -> bool:
    return raw.count(0) <= len(raw) / 10


def evident_encoding(raw: bytes) -> str | None:
    """Return the encoding that the bytes themselves reveal, or None if they reveal none.

    A byte-order mark names it. Without one, UTF-16 still shows: every second byte of Latin text is zero.
    """
    for mark, encoding in _ENCODING_BY_MARK.items():
        if raw.startswith(mark):
            return encoding
    even_bytes = raw[0:_BYTES_INSPECTED:2]
    odd_bytes = raw[1:_BYTES_INSPECTED:2]
    if _mostly_zero(odd_bytes) and _seldom_zero(even_bytes):
        return "utf-16-le"
    if _mostly_zero(even_bytes) and _seldom_zero(odd_bytes):
        return "utf-16-be"
    return None


def decode(raw: bytes, encoding: str | None, origin: str, advice: str) -> str:
    """Return the bytes as text, in the encoding that they reveal, or else in the given one, or else in UTF-8.

    `origin` names the file in an error's message, and `advice` ends that message.
    """
    encoding = evident_encoding(raw) or encoding or "utf-8"
    try:
        return raw.decode(encoding).lstrip(_BYTE_ORDER_MARK)
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}; {advice}") from None
    except UnicodeError as error:
        first_bad_byte = getattr(error, "start", 0)
        line = raw.count(b"\n", 0, first_bad_byte) + 1
        raise NotText(f"{origin}, line {line}: the text is not {encoding}; {advice}") from None
