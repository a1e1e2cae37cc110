"""Bytes to text, for settings and measurement files alike."""

import codecs

from .errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class NotText(InputError):
    """The bytes are not in the expected encoding."""


def marked_encoding(raw: bytes) -> str | None:
    """The encoding that the bytes themselves give away: by a byte-order mark, or by UTF-16's zero bytes."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    even, odd = raw[:400:2], raw[1:400:2]
    if odd.count(0) > len(odd) / 2 and even.count(0) <= len(even) / 10:
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and odd.count(0) <= len(odd) / 10:
        return "utf-16-be"
    return None


def decode(raw: bytes, encoding: str | None, origin: str, advice: str) -> str:
    encoding = marked_encoding(raw) or encoding or "utf-8"
    try:
        return raw.decode(encoding).lstrip("\ufeff")
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}; {advice}") from None
    except UnicodeError as error:
        line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise NotText(f"{origin}, line {line}: the text is not {encoding}; {advice}") from None
