"""How the values in records are written as JSON, and read back."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any, Protocol, Self, TypeVar

from ...conf.times import iso, parse_time

Json = dict[str, Any]
Part = TypeVar("Part")
_FIELD_NAMES: dict[type, tuple[str, ...]] = {}  # They are kept, since `dataclasses.fields` is slow.


class Writable(Protocol):
    def to_json(self) -> Json: ...


def rounded(value: float) -> float:
    """Round to six significant digits, which is all that float32 measurements hold."""
    return float(f"{value:.6g}")


def optional_iso(time: int | None) -> str | None:
    """Write a time in ms as ISO 8601, or None as null."""
    return None if time is None else iso(time)


def optional_time(text: str | None) -> int | None:
    """Read an ISO 8601 time as ms, or a null as None."""
    return None if text is None else parse_time(text)


def optional_text(word: str | None) -> str | None:
    """Write an enum's member as plain text, or None as null."""
    return None if word is None else str(word)


def optional_json(part: Writable | None) -> Json | None:
    """Write a part of a record or an answer, or None as null."""
    return part.to_json() if part else None


def optional_part(from_json: Callable[[Json], Part], stored: Json | None) -> Part | None:
    """Read a part of a record, or a null as None."""
    return from_json(stored) if stored else None


def field_names(kind: type) -> tuple[str, ...]:
    """Return the names of a dataclass's fields, in their order."""
    if kind not in _FIELD_NAMES:
        _FIELD_NAMES[kind] = tuple(field.name for field in fields(kind))
    return _FIELD_NAMES[kind]


def known_fields(kind: type, stored: Json) -> Json:
    """Return the entries that are fields of this dataclass. Another release may have stored more, or fewer."""
    return {name: stored[name] for name in field_names(kind) if name in stored}


class PlainPart:
    """A base for dataclasses whose fields are all plain JSON values, and are stored under their own names."""

    def to_json(self) -> Json:
        return dict(vars(self))

    @classmethod
    def from_json(cls, stored: Json) -> Self:
        try:
            return cls(**stored)  # A page decodes a hundred thousand parts, and nearly all have just these fields.
        except TypeError:
            return cls(**known_fields(cls, stored))
