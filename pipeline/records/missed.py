"""A fault that an operator knows of, and that no incident told of."""

from dataclasses import dataclass
from typing import Self, final

from ...conf.times import iso, parse_time
from .encoding import Json
from .record import SCHEMA_VERSION


@final
@dataclass(frozen=True, kw_only=True)
class MissedFault:
    """Where and when a fault was missed, and who said so. Times are in ms."""

    id: str
    place: str  # This is a site or a host.
    peer: str | None  # If it is given, only the links between it and `place` had the fault.
    metric: str | None
    start: int
    end: int
    by: str
    at: int
    note: str

    def to_json(self) -> Json:
        return {
            "id": self.id,
            "schema_version": SCHEMA_VERSION,
            "place": self.place,
            "peer": self.peer,
            "metric": self.metric,
            "start": iso(self.start),
            "end": iso(self.end),
            "by": self.by,
            "at": iso(self.at),
            "note": self.note,
        }

    @classmethod
    def from_json(cls, stored: Json) -> Self:
        return cls(
            id=stored["id"],
            place=stored["place"],
            peer=stored["peer"],
            metric=stored["metric"],
            start=parse_time(stored["start"]),
            end=parse_time(stored["end"]),
            by=stored["by"],
            at=parse_time(stored["at"]),
            note=stored["note"],
        )
