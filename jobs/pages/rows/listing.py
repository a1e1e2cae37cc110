"""What all lists and rows have in common."""

from dataclasses import dataclass, field
from typing import Generic, TypeVar

from ....pipeline.records import wording
from ....pipeline.records.record import Record
from ..json_form import called

MOST_LISTED = 200
Row = TypeVar("Row")


@dataclass(frozen=True)
class Listing(Generic[Row]):
    """The first rows of a list, and how long the whole list is."""

    rows: list[Row]
    total: int = field(metadata=called("of"))


@dataclass(frozen=True)
class Basics:
    """The cells that an incident, an interval and a standing problem all have."""

    id: str
    start: int
    end: int
    is_open: bool = field(metadata=called("open"))
    summary: str
    severity: int
    band: str
    lasted: str


def basics_of(record: Record) -> Basics:
    return Basics(
        id=record.id,
        start=record.start,
        end=record.end,
        is_open=record.is_open,
        summary=record.summary,
        severity=record.severity,
        band=wording.severity_name(record.severity),
        lasted=record.lasted + wording.ending(record.closed_reason),
    )
