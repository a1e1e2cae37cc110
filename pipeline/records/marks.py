"""What operators have said of an incident or a standing problem."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Self

from ...conf.times import iso, parse_time
from .encoding import Json
from .vocabulary import Ruling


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
        stored = super().to_json() | {"severity": self.severity}
        if self.earlier:
            stored["earlier"] = [mark.to_json() for mark in self.earlier]
        return stored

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
    """An operator says whether the incident was real."""

    verdict: Ruling

    def to_json(self) -> Json:
        return super().to_json() | {"verdict": str(self.verdict)}

    @classmethod
    def from_json(cls, stored: Json) -> Self:
        verdict = Ruling.read(stored["verdict"])
        return cls(by=stored["by"], at=parse_time(stored["at"]), note=stored["note"], verdict=verdict)


@dataclass(frozen=True, kw_only=True)
class Acceptance(Mark):
    """An operator takes a standing problem off the list, until it gets worse than it was."""

    measured: float | None  # The problem had this level then.

    def to_json(self) -> Json:
        return super().to_json() | {"measured": self.measured}

    @classmethod
    def from_json(cls, stored: Json) -> Self:
        return cls(by=stored["by"], at=parse_time(stored["at"]), note=stored["note"], measured=stored["measured"])
