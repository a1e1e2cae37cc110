"""Converts times and durations between text and integer milliseconds, which the rest of the code uses."""

import re
from datetime import UTC, date, datetime, timedelta
from typing import Annotated

from pydantic import BeforeValidator, PlainSerializer

from .errors import InputError

SECOND = 1000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
END_OF_TIME = 2**53  # This is later than any other time. JSON and SQLite both still hold it exactly.
_MS_BY_UNIT = {"d": DAY, "h": HOUR, "m": MINUTE, "min": MINUTE, "s": SECOND}  # the largest first
_DURATION = re.compile(r"\s*(?P<number>\d{1,9}(?:\.\d+)?)\s*(?P<unit>d|h|min|m|s)\s*")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def parse_duration(value: object) -> int:
    """Return a duration such as `90s` or `1.5h` in milliseconds."""
    match = _DURATION.fullmatch(str(value))
    if not match:
        raise InputError(f"{value!r} is not a duration; write a number and a unit, such as 90s, 30m, 24h or 3d")
    return round(float(match["number"]) * _MS_BY_UNIT[match["unit"]])


def format_duration(ms: int) -> str:
    """Write a duration in the largest unit that divides it, such as `90m`, or else in fractions of a second."""
    for unit, unit_ms in _MS_BY_UNIT.items():
        if ms % unit_ms == 0:
            return f"{ms // unit_ms}{unit}"
    return f"{ms / SECOND:.3f}".rstrip("0") + "s"


def _as_iso_text(value: object) -> str:
    """Return a date, a datetime or text as ISO 8601 text. A trailing `UTC`, which meshsift itself prints, is cut."""
    if isinstance(value, date):
        return value.isoformat()
    return str(value).strip().removesuffix("UTC").strip()


def parse_time(value: object) -> int:
    """Return an ISO 8601 time or date as milliseconds since 1970. A time without an offset is read as UTC."""
    try:
        moment = datetime.fromisoformat(_as_iso_text(value))
    except ValueError:
        raise InputError(f"{value!r} is not a time; write it like 2016-03-16T12:00Z") from None
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=UTC)
    return (moment - _EPOCH) // timedelta(milliseconds=1)


def as_datetime(ms: int) -> datetime:
    """Return milliseconds since 1970 as a datetime in UTC."""
    return _EPOCH + timedelta(milliseconds=int(ms))


def iso(ms: int) -> str:
    """Write a time like `2016-03-16T12:00:00Z`, with milliseconds only if it has any."""
    precision = "milliseconds" if ms % SECOND else "seconds"
    return as_datetime(ms).isoformat(timespec=precision).replace("+00:00", "Z")


def now() -> int:
    """Return the clock's time in milliseconds since 1970."""
    return parse_time(datetime.now(UTC))


# These are types for settings, which are read from text, held as milliseconds and dumped as text again.
Duration = Annotated[int, BeforeValidator(parse_duration), PlainSerializer(format_duration)]
Time = Annotated[int, BeforeValidator(parse_time), PlainSerializer(iso)]
