"""What the fields of an incident or a standing problem show of its marks. `mark_fields` works them out."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Self

from ...conf.times import iso, parse_time
from .encoding import Json, optional_text
from .vocabulary import Cause, Ruling


class MarkField(StrEnum):
    """The fields of an incident that operators set."""

    ACKNOWLEDGED = "acknowledged"
    JUDGED = "judged"


@dataclass(frozen=True, kw_only=True)
class Mark:
    """Who said something, when in ms, and with what note."""

    by: str
    at: int
    note: str = ""

    def to_json(self) -> Json:
        return {"by": self.by, "at": iso(self.at), "note": self.note}


@dataclass(frozen=True, kw_only=True)
class Acknowledgement(Mark):
    """An operator has seen the incident's present spell."""

    severity: int  # The incident had this severity then.
    earlier: list["Acknowledgement"] = field(default_factory=list)  # These came before it in the same spell.

    def to_json(self) -> Json:
        return super().to_json() | {"severity": self.severity} | _earlier_to_json(self.earlier)

    @classmethod
    def from_json(cls, stored: Json) -> Self:
        return cls(
            by=stored["by"],
            at=parse_time(stored["at"]),
            note=stored["note"],
            severity=stored["severity"],
            earlier=[cls.from_json(mark) for mark in stored.get("earlier", ())],
        )


@dataclass(frozen=True, kw_only=True)
class Judgement(Mark):
    """An operator says whether the incident was real, and may say what its true cause and place were."""

    verdict: Ruling
    cause: Cause | None = None
    place: str | None = None  # This is a site, a host, a hop or an AS, or else "link" or "archive".
    earlier: list["Judgement"] = field(default_factory=list)

    def to_json(self) -> Json:
        said = {"verdict": str(self.verdict), "cause": optional_text(self.cause), "place": self.place}
        return super().to_json() | said | _earlier_to_json(self.earlier)

    @classmethod
    def from_json(cls, stored: Json) -> Self:
        return cls(
            by=stored["by"],
            at=parse_time(stored["at"]),
            note=stored["note"],
            verdict=Ruling.read(stored["verdict"]),
            cause=Cause.read_optional(stored.get("cause")),
            place=stored.get("place"),
            earlier=[cls.from_json(mark) for mark in stored.get("earlier", ())],
        )


@dataclass(frozen=True, kw_only=True)
class Acceptance(Mark):
    """An operator takes a standing problem off the list, until it gets worse than it was."""

    measured: float | None  # The problem had this level then.
    earlier: list["Acceptance"] = field(default_factory=list)  # These came since it was last listed again.

    def to_json(self) -> Json:
        return super().to_json() | {"measured": self.measured} | _earlier_to_json(self.earlier)

    @classmethod
    def from_json(cls, stored: Json) -> Self:
        return cls(
            by=stored["by"],
            at=parse_time(stored["at"]),
            note=stored["note"],
            measured=stored["measured"],
            earlier=[cls.from_json(mark) for mark in stored.get("earlier", ())],
        )


def _earlier_to_json(earlier: Sequence[Mark]) -> Json:
    """Return the field `earlier`, which is left out where there are none."""
    if not earlier:
        return {}
    return {"earlier": [mark.to_json() for mark in earlier]}
