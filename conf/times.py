"""Times and durations: integer milliseconds inside, text outside."""

import re
from datetime import UTC, date, datetime, timedelta
from typing import Annotated

from pydantic import BeforeValidator, PlainSerializer

from .errors import InputError

SECOND = 1000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
_UNITS = {"d": DAY, "h": HOUR, "m": MINUTE, "min": MINUTE, "s": SECOND}
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def parse_duration(value: object) -> int:
    match = re.fullmatch(r"\s*(\d{1,9}(?:\.\d+)?)\s*(d|h|min|m|s)\s*", str(value))
    if not match:
        raise InputError(f"{value!r} is not a duration; write a number and a unit, such as 90s, 30m, 24h or 3d")
    return round(float(match[1]) * _UNITS[match[2]])


def format_duration(ms: int) -> str:
    unit = next((unit for unit, size in _UNITS.items() if ms % size == 0), "s")
    return f"{ms / _UNITS[unit]:g}{unit}"


def _plain(text: str) -> str:
    return text.strip().removesuffix("UTC").strip()  # as meshsift itself writes times


def parse_time(value: object) -> int:
    """An ISO 8601 time or date. Without an offset it is UTC."""
    try:
        moment = datetime.fromisoformat(value.isoformat() if isinstance(value, date) else _plain(str(value)))
    except ValueError:
        raise InputError(f"{value!r} is not a time; write it like 2016-03-16T12:00Z") from None
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // timedelta(milliseconds=1)


def as_datetime(ms: int) -> datetime:
    return _EPOCH + timedelta(milliseconds=int(ms))


def iso(ms: int) -> str:
    return as_datetime(ms).isoformat(timespec="milliseconds" if ms % SECOND else "seconds").replace("+00:00", "Z")


def now() -> int:
    return parse_time(datetime.now(UTC))


Duration = Annotated[int, BeforeValidator(parse_duration), PlainSerializer(format_duration)]
Time = Annotated[int, BeforeValidator(parse_time), PlainSerializer(iso)]
