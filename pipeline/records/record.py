"""What intervals, incidents and standing problems have in common."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

from ...conf import InputError
from ...conf.times import iso, parse_time
from . import wording
from .encoding import Json, field_names, known_fields, optional_text
from .vocabulary import ClosedReason, Status

SCHEMA_VERSION = 1
WINDOW = ("referent_start", "subject_start", "subject_end")  # An interval's scores were measured between these.
TIME_FIELDS = (
    "start",
    "end",
    "detected_at",
    "updated_at",
    "spell_start",
    "since",
    "marked_at",
    "silent_since",
    *WINDOW,
)
# Records share few times, since most are those of ticks.
_parse_stored_time = lru_cache(maxsize=4096)(parse_time)


@dataclass(frozen=True, kw_only=True)
class Record:
    """A finding, with the same fields in JSON lines, in the index and in SQLite.

    Times are ms since the epoch here, and ISO 8601 once stored. `copying.replace` makes a changed copy.
    """

    id: str
    schema_version: int = SCHEMA_VERSION
    status: Status = Status.OPEN
    start: int
    end: int  # This is the latest time that was affected.
    detected_at: int  # This tick opened it.
    updated_at: int  # This tick was the last to change it.
    closed_reason: ClosedReason | None = None
    severity: int = 0
    summary: str = ""

    @property
    def is_open(self) -> bool:
        return self.status == _OPEN

    @property
    def lasted(self) -> str:
        """Its length in words, such as "3 h"."""
        return wording.lasted(self.start, self.end)

    def to_json(self) -> Json:
        """Return the stored form. A subclass goes on to convert its own enums and parts."""
        values = vars(self)
        stored = {name: values[name] for name in field_names(type(self))}
        for name in TIME_FIELDS:
            if stored.get(name) is not None:
                stored[name] = iso(stored[name])
        stored["status"] = str(self.status)
        stored["closed_reason"] = optional_text(self.closed_reason)
        return stored

    @classmethod
    def from_json(cls, stored: Json) -> Self:
        """Read a record that this release or an earlier one stored. A field that it lacks gets its default."""
        if stored["schema_version"] > SCHEMA_VERSION:
            raise InputError(f"the stored results have schema version {stored['schema_version']}; upgrade meshsift")
        return cls(**cls._decoded_fields(stored))

    @classmethod
    def _decoded_fields(cls, stored: Json) -> Json:
        """Return the arguments for the constructor. A subclass goes on to convert its own enums and parts."""
        values = known_fields(cls, stored)
        for name in TIME_FIELDS:
            if values.get(name) is not None:
                values[name] = _parse_stored_time(values[name])
        values["status"] = Status.read(stored.get("status", Status.OPEN))
        values["closed_reason"] = ClosedReason.read_optional(stored.get("closed_reason"))
        return values


# A tick asks `is_open` a million times, and looking a member up on its enum is slow.
_OPEN = Status.OPEN
